//! The environment variables. Each test runs one of the `programs` in a process of its own.
#![cfg(not(miri))]

use std::env;
use std::process::Command;

use super::options::SET_UP;
use super::random;

const MODE: &str = "ABORTABLE_MUTEX_LOCK_ORDER";
const IGNORE: &str = "ABORTABLE_MUTEX_IGNORE";
const FAILED_CHECK: i32 = 66;

#[cfg(feature = "tokio")]
#[path = "../../../examples/echo/main.rs"]
mod echo;

mod programs {
    use std::time::Duration;
    use std::{env, thread};

    use abortable_mutex::diagnostics::lock_order;
    use abortable_mutex::{LockMap, Mutex};
    use futures::executor::block_on;

    use crate::order::{growth, mutexes, named, names, nest, options, random};
    use crate::{heap, turn};

    /// Each is a test that the harness runs only when it is asked for by name.
    macro_rules! programs {
        ($($(#[$attribute:meta])* fn $name:ident() $body:block)*) => {$(
            #[test]
            #[ignore = "another test runs it"]
            $(#[$attribute])*
            fn $name() {
                let _turn = turn();
                $body
            }
        )*};
    }

    #[inline(never)]
    fn pay_in(a: &Mutex<()>, b: &Mutex<()>) {
        let _a = a.blocking_lock();
        let _b = b.blocking_lock();
    }

    #[inline(never)]
    fn pay_out(a: &Mutex<()>, b: &Mutex<()>) {
        nest(b, a);
        // Without this, an optimizer would leave no frame for the function.
        std::hint::black_box(());
    }

    programs! {
        fn one_order() {
            let [a, b] = named(["a", "b"]);
            pay_in(&a, &b);
            nest(&a, &b);
        }

        fn lock_at_exit() {
            struct Flush;
            impl Drop for Flush {
                fn drop(&mut self) {
                    drop(Mutex::new(()).try_lock());
                }
            }
            thread_local!(static FLUSH: Flush = const { Flush });
            FLUSH.with(|_| drop(Mutex::new(()).blocking_lock()));
        }

        fn two_inversions_many_times() {
            let [a, b] = named(["a", "b"]);
            for _ in 0..50 {
                let [c, d, e, f] = named(["c", "d", "e", "f"]);
                for (one, other) in [(&a, &b), (&c, &d)] {
                    pay_in(one, other);
                    pay_out(one, other);
                }
                // The lines that close this one have been in a report already.
                drop((e.blocking_lock(), f.blocking_lock()));
                pay_out(&e, &f);
            }
        }

        fn two_cycles_at_once() {
            let [a, b, c] = named(["a", "b", "c"]);
            nest(&b, &a);
            nest(&c, &a);
            let _a = a.blocking_lock();
            drop(b.blocking_lock());
            drop(c.blocking_lock());
        }

        fn set_up_and_serve() {
            options::set_up_and_serve(&named(["a", "b", "c"]));
        }

        fn with_a_handle() {
            let order = lock_order();
            options::set_up_and_serve(&named(["a", "b", "c"]));
            println!("found {:?}", names(&order));
        }

        fn memory_kept() {
            let locks = mutexes(1_000);
            locks.iter().for_each(|lock| drop(lock.blocking_lock()));
            let kept = heap::growth(|| locks.windows(2).for_each(|it| nest(&it[0], &it[1])));
            println!("kept {kept} bytes");
        }

        fn linear_work() {
            let [short, long] = [500, 4_000].map(growth::cost_of_a_chain);
            assert!(long < 12 * short, "{short} and {long} bytes");
            let [few, many] = [10, 3_000].map(growth::cost_of_a_key_between_hubs);
            assert!(many < 2 * few, "{few} and {many} bytes");
        }

        fn transfers_in_any_order() {
            let (locks, mut random) = (mutexes(3_000), fastrand::Rng::with_seed(1));
            let transfers = 3 * locks.len();
            let bytes = heap::allocated(|| {
                for _ in 0..transfers {
                    let from = random.usize(..locks.len());
                    let to = (from + random.usize(1..locks.len())) % locks.len();
                    nest(&locks[from], &locks[to]);
                }
            });
            // A search of all the edges for each transfer would take far more.
            assert!(bytes < 10_000 * transfers, "{bytes} bytes");
        }

        fn random_steps() {
            let seed = env::var("SEED").map_or(0, |seed| seed.parse().unwrap());
            random::run(&random::program(seed), |index| println!("done {index}"));
        }

        fn deadlock() {
            if env::var_os(super::MODE).is_none() {
                return;
            }
            let map = LockMap::with_key_names(u32::to_string);
            let barrier = std::sync::Arc::new(std::sync::Barrier::new(3));
            for key in 0..3 {
                let (map, barrier) = (map.clone(), barrier.clone());
                thread::spawn(move || {
                    let _own = block_on(map.lock(key));
                    barrier.wait();
                    let _next = block_on(map.lock((key + 1) % 3));
                });
            }
            // The check ends the process long before this does.
            thread::sleep(Duration::from_secs(60));
        }

        #[cfg(feature = "tokio")]
        fn echo() {
            super::echo::main();
        }
    }
}

#[derive(Debug)]
struct Outcome {
    status: i32,
    stdout: String,
    stderr: String,
}

impl Outcome {
    /// For each report, the names of the locks that its steps held.
    fn reports(&self) -> Vec<Vec<&str>> {
        let reports = self.stderr.split("lock order: ").filter(|text| text.contains("help:"));
        reports.map(held_names).collect()
    }
}

fn held_names(report: &str) -> Vec<&str> {
    let steps = report.lines().filter(|line| line.contains(" held "));
    steps.map(|line| line.split('"').nth(1).unwrap()).collect()
}

fn run(program: &str, variables: &[(&str, &str)]) -> Outcome {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--ignored", "--exact", &format!("order::environment::programs::{program}")]);
    // The harness captures what a program prints, unless the test has to read that.
    if ["with_a_handle", "memory_kept", "random_steps"].contains(&program) {
        command.arg("--nocapture");
    }
    for name in [MODE, IGNORE, "RUST_BACKTRACE", "RUST_LIB_BACKTRACE", "RUST_TEST_NOCAPTURE"] {
        command.env_remove(name);
    }
    let output = command.envs(variables.iter().copied()).output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert!(stdout.contains("running 1 test"), "{stdout}{stderr}");
    Outcome { status: output.status.code().unwrap(), stdout, stderr }
}

fn set_up_lines(file: &str) -> String {
    SET_UP.map(|line| format!("{file}:{line}")).join(",")
}

#[test]
fn nothing_is_recorded_unless_it_is_asked_for() {
    for variables in [&[][..], &[(MODE, "")], &[(MODE, "Off")], &[(IGNORE, "a.rs")]] {
        assert!(run("memory_kept", variables).stdout.contains("kept 0 bytes"));
        let outcome = run("two_inversions_many_times", variables);
        assert_eq!((outcome.status, &*outcome.stderr), (0, ""));
    }
    assert!(!run("memory_kept", &[(MODE, "print")]).stdout.contains("kept 0 bytes"));
}

#[test]
fn print_writes_each_inversion_once_and_lets_the_test_pass() {
    for mode in ["print", " PRINT\n"] {
        let outcome = run("two_inversions_many_times", &[(MODE, mode)]);
        assert_eq!(outcome.reports(), [["a", "b"], ["e", "f"]], "{outcome:?}");
        assert_eq!(outcome.status, 0);
        assert!(!outcome.stderr.contains("first reached"));
    }
}

#[test]
fn print_shows_every_step_of_cycles_that_share_locks() {
    let outcome = run("set_up_and_serve", &[(MODE, "print")]);
    for line in SET_UP.iter().flat_map(|line| [*line, line + 4]) {
        assert!(outcome.stderr.contains(&format!("options.rs:{line}:")), "{}", outcome.stderr);
    }
}

#[test]
fn exit_fails_at_the_first_inversion_and_passes_without_one() {
    let outcome = run("two_inversions_many_times", &[(MODE, "Exit ")]);
    assert_eq!((outcome.status, outcome.reports()), (FAILED_CHECK, vec![vec!["a", "b"]]));
    let outcome = run("one_order", &[(MODE, "exit")]);
    assert_eq!((outcome.status, &*outcome.stderr), (0, ""));
}

#[test]
fn a_deadlock_that_does_strike_is_reported_too() {
    let outcome = run("deadlock", &[(MODE, "exit")]);
    assert_eq!((outcome.status, outcome.reports()), (FAILED_CHECK, vec![vec!["0", "1", "2"]]));
}

#[test]
fn ignored_lines_are_matched_by_the_end_of_the_path_however_it_is_typed() {
    let with_columns = SET_UP.map(|line| format!(" options.rs : {line}:3 ,")).concat();
    let files = ["options.rs", "Order\\OPTIONS.RS", "./tests/diagnostics/order/options.rs"];
    for list in files.map(set_up_lines).iter().chain([&with_columns]) {
        let outcome = run("set_up_and_serve", &[(MODE, "print"), (IGNORE, list)]);
        assert_eq!(outcome.reports(), [["a", "b", "c"]], "{list}: {outcome:?}");
        assert!(!outcome.stderr.contains("is not like"), "{outcome:?}");
    }
    for (list, status) in [("options.rs", 0), ("tions.rs,other/options.rs", FAILED_CHECK)] {
        assert_eq!(run("set_up_and_serve", &[(MODE, "exit"), (IGNORE, list)]).status, status);
    }
}

#[test]
fn a_line_is_ignored_whether_it_holds_or_asks() {
    for line in super::NEST {
        let list = format!("order/mod.rs:{line}");
        assert_eq!(run("two_inversions_many_times", &[(MODE, "exit"), (IGNORE, &list)]).status, 0);
    }
}

#[test]
fn ignoring_the_line_that_ends_each_report_leads_past_the_set_up_to_the_bug() {
    let mut list = String::new();
    for line in SET_UP {
        let stderr = run("set_up_and_serve", &[(MODE, "exit"), (IGNORE, &list)]).stderr;
        let (_, entry) = stderr.trim_end().rsplit_once(&format!("{IGNORE}=")).unwrap();
        assert!(entry.ends_with(&format!("options.rs:{line}")), "{stderr}");
        list = format!("{list},{entry}");
    }
    let outcome = run("set_up_and_serve", &[(MODE, "exit"), (IGNORE, &list)]);
    assert_eq!(outcome.reports(), [["a", "b", "c"]]);
}

#[test]
fn the_cycles_that_one_guard_closes_make_one_report() {
    let outcome = run("two_cycles_at_once", &[(MODE, "print")]);
    assert_eq!(outcome.reports(), [["a", "a", "b", "c"]], "{outcome:?}");
}

#[test]
fn a_handle_leaves_out_the_ignored_lines_too() {
    let outcome = run("with_a_handle", &[(IGNORE, &set_up_lines("options.rs"))]);
    assert!(outcome.stdout.contains(r#"found ["a>b b>c c>a"]"#), "{outcome:?}");
}

#[test]
fn a_mode_that_is_not_understood_is_named_and_fails_the_run() {
    let outcome = run("one_order", &[(MODE, "ex\nti")]);
    assert!(outcome.stderr.contains(&format!(r#"{MODE} is "ex\nti""#)), "{outcome:?}");
    assert_eq!(outcome.status, FAILED_CHECK);
}

#[test]
fn a_destructor_may_take_a_lock_while_such_a_run_fails() {
    assert_eq!(run("lock_at_exit", &[(MODE, "exti")]).status, FAILED_CHECK);
}

#[test]
fn an_entry_that_is_not_understood_is_named_and_the_rest_still_count() {
    let bad = ["a.rs:x", "a.rs:0", "a.rs:", "a.rs:1-9", "12", "src", "a.rs b.rs", "a.rs:1;b.rs:2"];
    let list = format!("{},options.rs", bad.join(","));
    let outcome = run("set_up_and_serve", &[(MODE, "exit"), (IGNORE, &list)]);
    assert_eq!((outcome.status, outcome.stderr.lines().count()), (0, bad.len()), "{outcome:?}");
    assert!(bad.iter().all(|entry| outcome.stderr.contains(&format!("{IGNORE} has {entry:?}"))));
}

#[test]
fn a_backtrace_shows_who_called_a_helper() {
    let variables = [(MODE, "exit"), ("RUST_BACKTRACE", "1")];
    let stderr = run("two_inversions_many_times", &variables).stderr;
    let [_, first, second] = stderr.split("a task held").collect::<Vec<_>>()[..] else {
        panic!("{stderr}");
    };
    assert!(first.contains("programs::pay_in") && !first.contains("pay_out"), "{stderr}");
    assert!(second.contains("programs::pay_out") && !second.contains("pay_in"), "{stderr}");
    assert!(!stderr.contains("abortable_mutex::") && !stderr.contains(" std::"), "{stderr}");
}

#[test]
fn checking_each_edge_as_it_comes_takes_linear_work() {
    let outcome = run("linear_work", &[(MODE, "exit")]);
    assert_eq!(outcome.status, 0, "{outcome:?}");
    let outcome = run("transfers_in_any_order", &[(MODE, "print")]);
    assert_eq!((outcome.status, outcome.reports().len()), (0, 1), "{outcome:?}");
}

#[test]
fn a_random_program_ends_at_the_step_that_closes_its_first_cycle() {
    for seed in 0..100 {
        let expected = random::expected(&random::program(seed), None);
        let sound_steps = expected.iter().take_while(|edges| edges.is_empty()).count();
        let outcome = run("random_steps", &[(MODE, "exit"), ("SEED", &seed.to_string())]);
        assert_eq!(outcome.stdout.matches("done ").count(), sound_steps, "{seed}");
        assert_eq!(outcome.status == 0, sound_steps == expected.len(), "{seed}");
    }
}

#[cfg(feature = "tokio")]
#[test]
fn the_echo_names_its_cycle_of_three_once_the_set_up_is_ignored() {
    let outcome = run("echo", &[(MODE, "exit")]);
    assert!(outcome.stderr.contains("setup.rs"), "{outcome:?}");
    let outcome = run("echo", &[(MODE, "print"), (IGNORE, "setup.rs")]);
    assert_eq!((outcome.status, outcome.reports()), (0, vec![vec!["router", "routes", "host"]]));
}
