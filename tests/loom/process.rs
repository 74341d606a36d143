//! Loom maps and unmaps a stack for each thread of each execution. Two tests that do so in one
//! process slow each other by half, so a long test moves to a process of its own.

use std::process::Command;
use std::{env, thread};

const IS_ALONE: &str = "LOOM_TEST_IS_ALONE";

/// Runs `test`, which is the whole of the current test.
pub fn in_own_process(test: impl FnOnce()) {
    let this = thread::current();
    // The harness names a thread after its test, unless it runs them all on the main one.
    let name = this.name().filter(|name| *name != "main" && env::var_os(IS_ALONE).is_none());
    let Some(name) = name else { return test() };

    let program = env::current_exe().unwrap();
    let run = Command::new(program).args(["--exact", name]).env(IS_ALONE, "").output().unwrap();
    let [out, err] = [&run.stdout, &run.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(run.status.success() && out.contains(" 1 passed"), "{out}{err}");
}
