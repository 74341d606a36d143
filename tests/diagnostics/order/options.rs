//! The handle's ways to leave edges out, and to fail a test.

use abortable_mutex::Mutex;
use abortable_mutex::diagnostics::{Edge, lock_order};
use helpers::panic_of;

use super::{named, names, nest};
use crate::turn;

/// Nests each pair of the three one way, as set-up code might, and then the other way.
pub(super) fn set_up_and_serve([a, b, c]: &[Mutex<()>; 3]) {
    drop((b.blocking_lock(), a.blocking_lock()));
    drop((c.blocking_lock(), b.blocking_lock()));
    drop((a.blocking_lock(), c.blocking_lock()));

    drop((a.blocking_lock(), b.blocking_lock()));
    drop((b.blocking_lock(), c.blocking_lock()));
    drop((c.blocking_lock(), a.blocking_lock()));
}
pub(super) const SET_UP: [u32; 3] = [line!() - 8, line!() - 7, line!() - 6];

#[test]
fn ignoring_the_set_up_shows_the_cycle_that_it_hid() {
    let _turn = turn();
    let is_set_up = |edge: &Edge| SET_UP.contains(&edge.held_at().line());
    let (whole, traffic) = (lock_order(), lock_order().ignoring(is_set_up));
    set_up_and_serve(&named(["a", "b", "c"]));
    assert_eq!(names(&whole), ["a>b a>c b>a b>c c>a c>b"]);
    assert_eq!(whole.inversions()[0].to_string().matches("a task held").count(), 6);
    assert_eq!(names(&traffic), ["a>b b>c c>a"]);
    assert_eq!(names(&whole.ignoring(is_set_up)), ["a>b b>c c>a"]);
}

fn joins(one: &'static str, other: &'static str) -> impl Fn(&Edge) -> bool {
    move |edge| {
        let names = [edge.name(), edge.asked_name()];
        names.contains(&Some(one)) && names.contains(&Some(other))
    }
}

#[test]
fn ignoring_one_pair_by_name_leaves_another_at_the_same_lines() {
    let _turn = turn();
    for is_dropped in [false, true] {
        let order = lock_order();
        let [a, b, c] = named(["a", "b", "c"]);
        for other in [&b, &c] {
            nest(&a, other);
            nest(other, &a);
        }
        if is_dropped {
            drop((a, b, c));
            // Enough other locks come and go for the dropped ones to be swept.
            for _ in 0..30 {
                let [x, y] = named(["x", "y"]);
                nest(&x, &y);
                nest(&y, &x);
            }
        }
        let order = order.ignoring(joins("x", "y"));
        assert_eq!(names(&order), ["a>b a>c b>a c>a"]);
        let order = order.ignoring(joins("a", "b"));
        assert_eq!(names(&order), ["a>c c>a"]);
        order.ignoring(joins("a", "c")).assert_none();
    }
}

#[test]
fn the_assertion_panics_with_every_report() {
    let _turn = turn();
    let (order, [a, b, c, d]) = (lock_order(), named(["a", "b", "c", "d"]));
    nest(&a, &b);
    nest(&c, &d);
    order.assert_none();
    nest(&b, &a);
    drop((d.blocking_lock(), c.blocking_lock()));
    let [one, other] = order.inversions().try_into().unwrap();
    assert_eq!(panic_of(|| order.assert_none()), format!("{one}\n\n{other}"));
}

#[cfg(feature = "tokio")]
#[test]
fn a_test_on_its_own_runtime_does_not_see_another_tests_inversion() {
    use std::sync::Arc;

    use tokio::runtime::Builder;

    let _turn = turn();
    let other_test = || {
        let runtime = Builder::new_current_thread().build().unwrap();
        let [x, y] = named(["x", "y"]);
        runtime.block_on(async {
            drop((x.lock().await, y.lock().await));
            drop((y.lock().await, x.lock().await));
        });
    };
    let runtime = Builder::new_multi_thread().worker_threads(1).build().unwrap();
    runtime.block_on(async {
        let (whole, own) = (lock_order(), lock_order());
        std::thread::spawn(other_test).join().unwrap();
        let own = own.on_this_runtime();
        std::thread::spawn(other_test).join().unwrap();
        assert_eq!(names(&whole), ["x>y y>x"]);
        own.assert_none();

        // Its `block_on`, its tasks and its blocking threads all count.
        let locks = Arc::new(named(["a", "b", "c"]));
        drop((locks[0].lock().await, locks[1].lock().await));
        let same = Arc::clone(&locks);
        let task = async move { drop((same[1].lock().await, same[2].lock().await)) };
        tokio::spawn(task).await.unwrap();
        tokio::task::spawn_blocking(move || nest(&locks[2], &locks[0])).await.unwrap();
        assert_eq!(names(&own), ["a>b b>c c>a"]);
    });
    assert!(panic_of(|| lock_order().on_this_runtime()).contains("runtime"));
}
