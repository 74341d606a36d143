//! One program, compiled against this crate and against tokio, must give the same results.

macro_rules! drop_in {
    ($name:ident, $($path:ident)::+) => {
        mod $name {
            use std::sync::Arc;

            use $($path)::+::{
                MappedMutexGuard, Mutex, MutexGuard, OwnedMappedMutexGuard, OwnedMutexGuard,
                TryLockError,
            };

            #[tokio::test]
            async fn construction() {
                static SHARED: Mutex<u8> = Mutex::const_new(1);
                assert_eq!(*SHARED.lock().await, 1);
                assert_eq!(Mutex::<u8>::default().into_inner(), 0);
                let mut mutex = Mutex::from(2);
                *mutex.get_mut() += 1;
                assert_eq!(mutex.into_inner(), 3);
            }

            #[tokio::test]
            async fn unsized_data() {
                let mutex: Arc<Mutex<[u8]>> = Arc::new(Mutex::new([1, 2]));
                mutex.lock().await[0] = 3;
                Arc::clone(&mutex).lock_owned().await[1] = 4;
                assert_eq!(*mutex.try_lock_owned().unwrap(), [3, 4]);
            }

            #[test]
            fn formatting() {
                let mutex = Arc::new(Mutex::new("a"));
                assert_eq!(format!("{mutex:?}"), r#"Mutex { data: "a" }"#);
                let guard = mutex.try_lock().unwrap();
                assert_eq!(format!("{mutex:?}"), "Mutex { data: <locked> }");
                assert_eq!(format!("{guard:?} {guard:>2}"), r#""a"  a"#);

                let error: TryLockError = Arc::clone(&mutex).try_lock_owned().unwrap_err();
                let error: &dyn std::error::Error = &error;
                assert_eq!(format!("{error:?}: {error}"), "TryLockError(()): operation would block");

                let guard = MutexGuard::map(guard, |all| all);
                assert_eq!(format!("{guard:?} {guard}"), r#""a" a"#);
                drop(guard);
                let guard = mutex.try_lock_owned().unwrap();
                assert_eq!(format!("{guard:?} {guard}"), r#""a" a"#);
                let guard = OwnedMutexGuard::map(guard, |all| all);
                assert_eq!(format!("{guard:?} {guard}"), r#""a" a"#);
            }

            /// Narrows a guard twice, by `map` and then by `try_map`.
            macro_rules! narrows {
                ($mutex:ident, $lock:expr, $whole:ident, $part:ident) => {
                    let guard = $lock.await;
                    let held: &Mutex<_> = $whole::mutex(&guard);
                    assert!(std::ptr::eq(held, &*$mutex));
                    let mut part = $part::map($whole::map(guard, |all| &mut all.1), |p| &mut p.0);
                    *part += 10;
                    assert!($mutex.try_lock().is_err());
                    drop(part);

                    let guard = $whole::try_map($lock.await, |_| None::<&mut u8>).unwrap_err();
                    let part = $whole::try_map(guard, |all| Some(&mut all.1)).unwrap();
                    let part = $part::try_map(part, |_| None::<&mut u8>).unwrap_err();
                    let mut part = $part::try_map(part, |pair| Some(&mut pair.1)).unwrap();
                    *part += 20;
                    assert!($mutex.try_lock().is_err());
                    drop(part);
                    assert_eq!(*$mutex.try_lock().unwrap(), (1, (12, 23)));
                };
            }

            #[tokio::test]
            async fn mapping() {
                let mutex = Arc::new(Mutex::new((1, (2, 3))));
                narrows!(mutex, mutex.lock(), MutexGuard, MappedMutexGuard);
            }

            #[tokio::test]
            async fn owned_mapping() {
                let mutex = Arc::new(Mutex::new((1, (2, 3))));
                narrows!(mutex, mutex.clone().lock_owned(), OwnedMutexGuard, OwnedMappedMutexGuard);
                assert_eq!(Arc::strong_count(&mutex), 1);
            }

            #[test]
            fn a_panic_in_map_unlocks() {
                let mutex = Mutex::new(0);
                let guard = mutex.try_lock().unwrap();
                crate::panic_of(|| MutexGuard::map::<u8, _>(guard, |_| panic!("in map")));
                assert!(mutex.try_lock().is_ok());
            }

            #[test]
            fn the_data_may_borrow_from_something_that_is_dropped_first() {
                let mutex;
                let text = String::from("a");
                mutex = Mutex::new(&text);
                assert_eq!(*mutex.try_lock().unwrap(), "a");
            }
        }
    };
}

drop_in!(this_crate, abortable_mutex);
drop_in!(tokios, tokio::sync);
