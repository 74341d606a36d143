//! The text of an inversion.

use abortable_mutex::Mutex;
use abortable_mutex::diagnostics::lock_order;

use super::{NEST, cycles, mutexes, named, nest};
use crate::{at, turn};

/// The lines of the text, without any backtrace.
fn without_backtraces(text: &str) -> Vec<&str> {
    let is_frame = |line: &str| line.starts_with("      ") || line.ends_with("first reached in:");
    let (steps, help) = text.split_at(text.find("  help:").unwrap());
    steps.lines().filter(|line| !is_frame(line)).chain(help.lines()).collect()
}

#[test]
fn it_lists_a_pair_of_lines_once_and_ends_with_the_line_to_ignore() {
    let _turn = turn();
    let (order, locks) = (lock_order(), mutexes(30));
    (0..30).for_each(|index| nest(&locks[index], &locks[(index + 1) % 30]));
    let inversion = &order.inversions()[0];
    let (text, edge) = (inversion.to_string(), &inversion.edges()[0]);
    let lines = without_backtraces(&text);
    assert_eq!(lines[0], "lock order: 30 locks are taken in a cycle, which can deadlock");
    assert!(lines[1].ends_with(&format!("\"0\" at {}", edge.held_at())), "{text}");
    assert!(lines[2].ends_with(&format!("\"1\" at {}", edge.asked_at())), "{text}");
    assert!(lines[3].contains("\"1\" and asked for") && lines[3].ends_with("\"2\""), "{text}");
    assert_eq!(lines[6], "    other pairs of locks at the same lines: 26");
    assert_eq!(lines.len(), 11, "{text}");
    let file = edge.held_at().file();
    assert!(text.ends_with(&format!(" ABORTABLE_MUTEX_IGNORE={file}:{}", NEST[0])), "{text}");
}

#[test]
fn its_order_does_not_depend_on_which_path_ran_first() {
    let _turn = turn();
    let paths: [fn(&[Mutex<()>; 3]); 4] = [
        |[a, b, _]| drop((a.blocking_lock(), b.blocking_lock())),
        |[a, _, c]| drop((c.blocking_lock(), a.blocking_lock())),
        |[_, b, c]| drop((b.blocking_lock(), c.blocking_lock())),
        |[a, b, _]| drop((b.blocking_lock(), a.blocking_lock())),
    ];
    let first = line!() - 5;
    let mut random = fastrand::Rng::with_seed(1);
    // One cycle is listed step by step, and several by their lines.
    for expected in [&[0, 2, 1][..], &[0, 1, 2, 3]] {
        for _ in 0..10 {
            let (order, locks) = (lock_order(), named(["a", "b", "c"]));
            let mut paths = paths[..expected.len()].to_vec();
            random.shuffle(&mut paths);
            paths.iter().for_each(|path| path(&locks));
            let lines: Vec<_> = expected.iter().map(|offset| [first + offset; 2]).collect();
            assert_eq!(cycles(&order), [lines]);
        }
    }
}

#[test]
fn a_name_stays_on_its_line_and_a_lock_without_one_is_known_by_where_it_was_made() {
    let _turn = turn();
    let (order, [a], (b, made)) = (lock_order(), named(["a\n\x1b[2J"]), at!(Mutex::new(())));
    nest(&a, &b);
    drop((b.blocking_lock(), a.blocking_lock()));
    let text = order.inversions()[0].to_string();
    assert!(text.contains(r#""a\n\u{1b}[2J""#) && !text.contains('\x1b'), "{text}");
    assert_eq!(text.matches("(made at ").count(), 1, "{text}");
    assert!(text.contains(&format!("(made at {}:{made}:", file!())), "{text}");
}
