//! Auto traits and sizes. What must not compile is in `tests/api/compile_fail.md`.

use std::cell::Cell;
use std::marker::PhantomPinned;
use std::rc::Rc;

use abortable_mutex as ours;
use tokio::sync as tokios;

use crate::common::types::{Otherwise, SyncOnly, TraitsOf, auto_traits, finishes_once};

#[test]
fn auto_traits_are_tokios() {
    macro_rules! same {
        ($($type:tt)+) => {
            let (ours, tokios) = (auto_traits!(ours::$($type)+), auto_traits!(tokios::$($type)+));
            assert_eq!(ours, tokios, "{}", std::any::type_name::<ours::$($type)+>());
        };
    }
    macro_rules! for_data {
        ($($data:ty),+) => {$(
            same!(Mutex<$data>);
            same!(MutexGuard<'static, $data>);
            same!(OwnedMutexGuard<$data>);
            same!(MappedMutexGuard<'static, $data>);
            same!(OwnedMappedMutexGuard<$data, u8>);
            same!(OwnedMappedMutexGuard<u8, $data>);
        )+};
    }
    for_data!(u8, Cell<u8>, Rc<u8>, SyncOnly, PhantomPinned, &'static mut u8);
    same!(TryLockError);
    assert_eq!(auto_traits!(Cell<u8>), [true, false, true, true, false], "the check works");
}

#[test]
fn futures_and_seats_are_send_and_sync_for_data_that_is_send_and_always_unpin() {
    macro_rules! check {
        ($data:ty, $expected:expr) => {
            for traits in [
                auto_traits!(ours::Lock<'static, $data>),
                auto_traits!(ours::OwnedLock<$data>),
                auto_traits!(ours::Seat<'static, $data>),
                auto_traits!(ours::OwnedSeat<$data>),
                auto_traits!(ours::SeatLock<'static, 'static, $data>),
                auto_traits!(ours::OwnedSeatLock<'static, $data>),
            ] {
                assert_eq!(traits[..3], $expected);
            }
            for traits in [
                #[cfg(feature = "tokio")]
                auto_traits!(ours::LockTimeout<'static, $data>),
                #[cfg(feature = "tokio")]
                auto_traits!(ours::OwnedLockTimeout<$data>),
                #[cfg(feature = "tokio-util")]
                auto_traits!(ours::OwnedLockUntilCancelled<$data>),
                #[cfg(feature = "tokio-util")]
                auto_traits!(ours::LockUntilCancelled<'_, '_, $data>),
                auto_traits!(ours::RobustMutex<$data>),
            ] {
                assert_eq!(traits[..2], $expected[..2]);
            }
        };
    }
    check!((Cell<u8>, PhantomPinned), [true, true, true]);
    check!(Rc<u8>, [false, false, true]);

    // No feature changes these.
    assert_eq!(auto_traits!(ours::Lock<'static, u8>), [true, true, true, false, false]);
    assert_eq!(auto_traits!(ours::Seat<'static, u8>), [true, true, true, false, false]);
    assert_eq!(auto_traits!(ours::Interrupted), [true; 5]);
    #[cfg(feature = "std")]
    assert_eq!(auto_traits!(ours::LockTimeoutError), [true; 5]);
}

#[test]
fn a_mutex_and_its_guards_are_two_words_and_diagnostics_that_are_off_take_no_room() {
    let two_words = 2 * size_of::<usize>();
    if cfg!(not(any(feature = "diagnostics", feature = "tracing"))) {
        assert_eq!(size_of::<ours::Mutex<()>>(), two_words);
        assert_eq!(size_of::<ours::Lock<'_, u8>>(), 7 * size_of::<usize>());
        #[cfg(feature = "std")]
        assert_eq!(size_of::<ours::LockTimeoutError>(), 0);
    }
    assert_eq!(size_of::<ours::MutexGuard<'_, u8>>(), two_words);
    assert_eq!(size_of::<Option<ours::OwnedMutexGuard<u8>>>(), two_words);
}

#[test]
fn a_finished_future_says_so_and_panics_if_polled() {
    let mutex = std::sync::Arc::new(ours::Mutex::new(()));
    finishes_once(mutex.lock(), "Lock");
    finishes_once(mutex.clone().lock_owned(), "OwnedLock");
    finishes_once(mutex.seat().lock(), "SeatLock");
    finishes_once(mutex.clone().seat_owned().lock(), "OwnedSeatLock");
    assert!(mutex.try_lock().is_ok());
}
