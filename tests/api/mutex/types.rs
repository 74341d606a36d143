//! Auto traits and sizes. What must not compile is in `tests/api/compile_fail.md`.

use std::cell::Cell;
use std::marker::{PhantomData, PhantomPinned};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;

use abortable_mutex as ours;
use futures::future::FusedFuture;
use tokio::sync as tokios;

pub type SyncOnly = std::sync::MutexGuard<'static, u8>;

/// Tells which traits a type has, even one with no name: an inherent method wins where its bound
/// holds.
pub struct Probe<T: ?Sized>(pub PhantomData<T>);

macro_rules! probes {
    ($($method:ident: $trait:ident),+) => {
        pub trait Otherwise {
            $(fn $method(&self) -> bool { false })+
        }
        impl<T: ?Sized> Otherwise for Probe<T> {}
        $(impl<T: ?Sized + $trait> Probe<T> {
            pub fn $method(&self) -> bool { true }
        })+
    };
}

probes!(send: Send, sync: Sync, unpin: Unpin, unwind: UnwindSafe, ref_unwind: RefUnwindSafe);

macro_rules! auto_traits {
    (of $probe:expr) => {{
        let it = $probe;
        [it.send(), it.sync(), it.unpin(), it.unwind(), it.ref_unwind()]
    }};
    ($type:ty) => { auto_traits!(of Probe::<$type>(PhantomData)) };
}
pub(crate) use auto_traits;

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
    assert_eq!(auto_traits!(Cell<u8>), [true, false, true, true, false], "the probe works");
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

/// Checks that a future is fused, shows its name, and panics if polled again.
#[track_caller]
pub fn finishes_once<F: FusedFuture + std::fmt::Debug>(future: F, name: &str) {
    let (task, mut future) = (crate::task::Task::new(), Box::pin(future));
    assert_eq!(format!("{future:?}"), format!("{name} {{ .. }}"));
    assert!(!future.is_terminated());
    task.finish(&mut future);
    assert!(future.is_terminated());
    let message = crate::panic_of(|| task.poll(&mut future));
    assert_eq!(message, "lock future polled after it completed");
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

#[test]
fn the_select_of_the_futures_crate_takes_every_wait() {
    let locks = [(); 4].map(|()| std::sync::Arc::new(ours::RwLock::new(())));
    let (mut read, mut write) = (locks[0].read(), locks[1].write());
    let mut owned = (locks[2].clone().read_owned(), locks[3].clone().write_owned());
    let mut served = 0;
    futures::executor::block_on(async {
        loop {
            futures::select! {
                _ = read => served += 1,
                _ = write => served += 1,
                _ = &mut owned.0 => served += 1,
                _ = &mut owned.1 => served += 1,
                complete => break,
            }
        }
        #[cfg(feature = "std")]
        futures::select! {
            guard = ours::LockMap::new().lock(1) => assert_eq!(guard.key(), &1),
            guard = ours::LockMap::new().lock_shared(1) => assert_eq!(guard.key(), &1),
        }
    });
    assert_eq!(served, 4);
}
