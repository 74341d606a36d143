//! Checks why the compiler refuses a program, which stable rustdoc does not. The programs are the
//! twins in `tests/api/compile_fail.md`, and the docs' blocks that are marked `compile_fail,reason`.

use std::path::Path;
use std::{fs, process::Command};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const PRELUDE: &str = "#![allow(unused, dropping_references)]
    use {abortable_mutex::*, std::{cell::Cell, rc::Rc, sync::Arc}};
    fn any<T>() -> T { loop {} }
    fn leak<'a, T>(value: T) -> &'a mut T { Box::leak(Box::new(value)) }
    fn send(_: impl Send) {}
    fn sync<T: Sync>() {}\n";

/// The text of `path`, or of all that is under it.
fn read(path: &Path) -> String {
    let Ok(entries) = fs::read_dir(path) else { return fs::read_to_string(path).unwrap() };
    entries.map(|entry| read(&entry.unwrap().path())).collect()
}

/// Compiles the programs as one crate, and returns the errors and warnings of each.
fn objections<'a>(programs: impl Iterator<Item = &'a str>) -> Vec<Vec<String>> {
    let project = Path::new(env!("CARGO_TARGET_TMPDIR")).join("compile_fail");
    let manifest = format!(
        "workspace = {{}}\npackage = {{ name = 'cases', edition = '2024' }}\nlib.path = 'cases.rs'
        dependencies = {{ abortable-mutex.path = '{ROOT}', tokio = '1', futures-core = '0.3' }}"
    );
    let (mut source, mut last_lines) = (PRELUDE.to_owned(), Vec::new());
    for (index, program) in programs.enumerate() {
        source += &format!("async fn case_{index}() {{\n{program}}}\n");
        last_lines.push(source.lines().count());
    }
    fs::create_dir_all(&project).unwrap();
    fs::copy(format!("{ROOT}/Cargo.lock"), project.join("Cargo.lock")).unwrap();
    fs::write(project.join("Cargo.toml"), manifest).unwrap();
    fs::write(project.join("cases.rs"), source).unwrap();
    let check = "check --offline --color=never --message-format=short --target-dir=target";
    let run = Command::new(env!("CARGO")).args(check.split(' ')).current_dir(project).output();
    let (run, mut found) = (run.unwrap(), vec![Vec::new(); last_lines.len()]);
    let log = String::from_utf8(run.stderr).unwrap();
    assert!(run.status.success() || log.contains("cases.rs:"), "{log}");
    for (line, message) in
        log.lines().filter_map(|it| it.strip_prefix("cases.rs:")?.split_once(':'))
    {
        found[last_lines.partition_point(|&last| last < line.parse().unwrap())]
            .push(message.into());
    }
    found
}

#[test]
fn each_program_is_refused_for_its_reason_and_its_twin_compiles() {
    let cases = read(&Path::new(ROOT).join("tests/api/compile_fail.md"));
    let blocks: Vec<_> = cases.split("```").filter_map(|it| it.strip_prefix("rust")).collect();
    assert_eq!(objections(blocks.iter().copied()).concat(), [""; 0]);

    let mut refused = Vec::new();
    for (block, line) in blocks.iter().flat_map(|it| it.lines().map(move |line| (it, line))) {
        let Some((code, note)) = line.split_once("//~ ") else { continue };
        let (reason, change) = note.split_once(": ").unwrap();
        let (old, new) = change.split_once(" =>").unwrap();
        refused.push((reason, line, block.replace(line, &code.replace(old, new.trim()))));
    }
    let docs = ["README.md", "docs", "src"].map(|path| read(&Path::new(ROOT).join(path))).concat();
    for block in docs.split("```").filter_map(|it| it.strip_prefix("compile_fail")) {
        let (reason, text) = block.split_once('\n').unwrap();
        let code = text.replace("///", "").replace("//!", "").replace("# ", "");
        refused.push((
            reason.strip_prefix(',').expect("`compile_fail` needs a reason"),
            text,
            code,
        ));
    }
    // The compiler gives no warnings for a crate that has errors, so those programs go apart.
    refused.sort_by_key(|(reason, ..)| *reason == "must");
    let groups = refused.chunk_by(|one, other| (one.0 == "must") == (other.0 == "must"));
    let found = groups.flat_map(|group| objections(group.iter().map(|(.., it)| it.as_str())));
    let wrong = refused.iter().zip(found).filter_map(|((reason, place, _), found)| {
        let is_right = !found.is_empty() && found.iter().all(|it| it.contains(reason));
        (!is_right).then(|| format!("{place}\ngave {found:#?}\n"))
    });
    let wrong: String = wrong.collect();
    assert!(wrong.is_empty() && refused.len() > blocks.len(), "{wrong}");
}
