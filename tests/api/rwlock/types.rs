//! Auto traits. What must not compile is in `tests/api/compile_fail.md`.

use std::any::type_name;
use std::cell::Cell;
use std::marker::{PhantomData, PhantomPinned};
use std::rc::Rc;
use std::sync::Arc;

use abortable_mutex as ours;
use tokio::sync as tokios;

use super::{FREE, Lock, locks, room};
use crate::common::types::{Otherwise, SyncOnly, TraitsOf, auto_traits};
use crate::task::Task;

fn result_of<A, T>(_: impl FnOnce(A) -> T) -> TraitsOf<T> {
    TraitsOf(PhantomData)
}

macro_rules! auto_traits_of {
    ($call:expr) => { auto_traits!(of result_of($call)) };
}

/// `Send` and `Sync` have to agree. Of the other three, ours has to have each that tokio's has.
#[track_caller]
fn can_replace(ours: [bool; 5], tokios: [bool; 5], name: &str) {
    assert_eq!(ours[..2], tokios[..2], "{name}");
    assert!(ours.iter().zip(tokios).all(|(&ours, tokios)| ours || !tokios), "{name}: {ours:?}");
}

macro_rules! for_each_data {
    ($check:ident) => {
        for_each_data!($check: u8, str, Cell<u8>, Rc<u8>, SyncOnly, PhantomPinned, &'static mut u8)
    };
    ($check:ident: $($data:ty),+) => {{ $($check!($data);)+ }};
}

#[test]
fn the_lock_and_its_guards_have_tokios_auto_traits() {
    macro_rules! same {
        ($($type:tt)+) => {
            let name = type_name::<tokios::$($type)+>();
            can_replace(auto_traits!(ours::$($type)+), auto_traits!(tokios::$($type)+), name);
        };
    }
    macro_rules! check {
        ($data:ty) => {
            same!(RwLock<$data>);
            same!(RwLockReadGuard<'static, $data>);
            same!(RwLockWriteGuard<'static, $data>);
            same!(RwLockMappedWriteGuard<'static, $data>);
            same!(OwnedRwLockWriteGuard<$data>);
            same!(OwnedRwLockReadGuard<$data, u8>);
            same!(OwnedRwLockReadGuard<u8, $data>);
            same!(OwnedRwLockMappedWriteGuard<$data, u8>);
            same!(OwnedRwLockMappedWriteGuard<u8, $data>);
        };
    }
    for_each_data!(check);
}

#[test]
fn the_futures_have_tokios_auto_traits() {
    macro_rules! futures_of {
        ($lock:ty) => {
            [
                auto_traits_of!(|lock: &'static $lock| lock.read()),
                auto_traits_of!(|lock: &'static $lock| lock.write()),
                auto_traits_of!(|lock: Arc<$lock>| lock.read_owned()),
                auto_traits_of!(|lock: Arc<$lock>| lock.write_owned()),
            ]
        };
    }
    macro_rules! check {
        ($data:ty) => {
            let tokios = futures_of!(tokios::RwLock<$data>);
            for (ours, tokios) in futures_of!(ours::RwLock<$data>).into_iter().zip(tokios) {
                can_replace(ours, tokios, type_name::<$data>());
                assert!(ours[2], "ours are always `Unpin`");
            }
            #[cfg(feature = "tokio")]
            for timed in [
                auto_traits_of!(
                    |lock: &'static ours::RwLock<$data>| lock.read_timeout(crate::ms(1))
                ),
                auto_traits_of!(
                    |lock: &'static ours::RwLock<$data>| lock.write_timeout(crate::ms(1))
                ),
            ] {
                assert_eq!(timed[..2], tokios[0][..2], "{}", type_name::<$data>());
            }
        };
    }
    for_each_data!(check);
    assert_eq!(auto_traits_of!(Cell::<u8>::new), [true, false, true, true, false], "it works");
}

#[test]
fn both_orders_are_const_and_the_same_type() {
    static BOTH: [ours::RwLock<u8>; 2] = [ours::RwLock::new(1), ours::RwLock::barging(2)];
    assert_eq!(format!("{BOTH:?}"), "[RwLock { data: 1 }, RwLock { data: 2 }]");
}

#[test]
fn a_finished_future_keeps_nothing_and_panics_if_polled() {
    fn check(lock: &Lock, mut wait: impl Future + Unpin) {
        let task = Task::new();
        drop(task.finish(&mut wait));
        assert_eq!((room(lock), Arc::strong_count(lock)), (FREE, 1));
        let message = crate::panic_of(|| task.poll(&mut wait));
        assert_eq!(message, "lock future polled after it completed");
    }
    for lock in locks() {
        check(&lock, lock.read());
        check(&lock, lock.write());
        check(&lock, lock.clone().read_owned());
        check(&lock, lock.clone().write_owned());
    }
}
