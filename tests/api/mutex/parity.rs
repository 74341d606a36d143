//! Programs that are compiled against this crate and against tokio, and give the same results.
//!
//! The differences that remain are in `docs/migrating.md`, and shown here and in
//! `tests/api/compile_fail.md`.

macro_rules! drop_in {
    ($name:ident, $($path:ident)::+) => {
        mod $name {
            use crate::prelude::{Arc, Debug, panic_of};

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

                // The data may be unsized, or borrow from something that is dropped first.
                let mutex: Arc<Mutex<[u8]>> = Arc::new(Mutex::new([1, 2]));
                mutex.lock().await[0] = 3;
                Arc::clone(&mutex).lock_owned().await[1] = 4;
                assert_eq!(*mutex.try_lock_owned().unwrap(), [3, 4]);
                let mutex;
                let text = String::from("a");
                mutex = Mutex::new(&text);
                assert_eq!(*mutex.try_lock().unwrap(), "a");
            }

            #[test]
            fn formatting_and_each_guard_as_impl_drop() {
                #[expect(drop_bounds)]
                fn holds(mutex: &Mutex<&str>, guard: impl Drop + Debug + std::fmt::Display) {
                    assert_eq!(format!("{mutex:?}"), "Mutex { data: <locked> }");
                    assert_eq!(format!("{guard:?} {guard} {guard:>2}"), r#""a" a  a"#);
                    assert!(mutex.try_lock().is_err());
                    drop(guard);
                    assert!(mutex.try_lock().is_ok());
                    assert_eq!(format!("{mutex:?}"), r#"Mutex { data: "a" }"#);
                }
                let mutex = Arc::new(Mutex::new("a"));
                let owned = || Arc::clone(&mutex).try_lock_owned();
                holds(&mutex, mutex.try_lock().unwrap());
                holds(&mutex, owned().unwrap());
                holds(&mutex, MutexGuard::map(mutex.try_lock().unwrap(), |all| all));
                holds(&mutex, OwnedMutexGuard::map(owned().unwrap(), |all| all));

                let error: TryLockError = (owned(), owned()).1.unwrap_err();
                let error: &dyn std::error::Error = &error;
                assert_eq!(format!("{error:?}: {error}"), "TryLockError(()): operation would block");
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
                *mutex.lock().await = (1, (2, 3));
                narrows!(mutex, mutex.clone().lock_owned(), OwnedMutexGuard, OwnedMappedMutexGuard);
                assert_eq!(Arc::strong_count(&mutex), 1);
                let guard = mutex.try_lock().unwrap();
                panic_of(|| MutexGuard::map::<u8, _>(guard, |_| panic!("in map")));
                assert!(mutex.try_lock().is_ok());
            }

            #[cfg(feature = "tokio")]
            #[test]
            fn either_try_lock_error_carries_the_other() {
                use tokio::sync::RwLock;

                macro_rules! sums_with {
                    ($error:ty) => {{
                        fn sum(a: &Mutex<u8>, b: &RwLock<u8>) -> Result<u8, $error> {
                            Ok(*a.try_lock()? + *b.try_read()?)
                        }
                        let (a, b) = (Mutex::new(1), RwLock::new(2));
                        let error = || sum(&a, &b).unwrap_err().to_string();
                        assert_eq!(sum(&a, &b).unwrap(), 3);
                        let writer = b.try_write().unwrap();
                        assert_eq!(error(), "operation would block");
                        drop(writer);
                        let _guard = a.try_lock().unwrap();
                        assert_eq!(error(), "operation would block");
                    }};
                }
                sums_with!(TryLockError);
                sums_with!(tokio::sync::TryLockError);
            }

            #[tokio::test]
            async fn a_task_may_lock_data_whose_type_has_a_lifetime() {
                let call: Box<dyn Fn(&str) -> usize + Send> = Box::new(str::len);
                let mutex = Arc::new(Mutex::new((call, vec!["abc"])));
                let task = tokio::spawn(async move {
                    mutex.lock().await.1.push("de");
                    let guard = mutex.lock_owned().await;
                    let guard = OwnedMutexGuard::map(guard, |all| all);
                    tokio::task::yield_now().await;
                    guard.1.iter().map(|text| guard.0(text)).sum::<usize>()
                });
                assert_eq!(task.await.unwrap(), 5);
            }

            #[test]
            fn the_methods_are_values_of_the_same_shape() {
                let mutexes = [1, 2].map(Mutex::new).map(Arc::new);
                let guards = mutexes.clone().map(Mutex::lock_owned);
                let guards = futures::executor::block_on(futures::future::join_all(guards));
                assert_eq!(guards.iter().map(|guard| **guard).sum::<u8>(), 3);
                assert!(mutexes.map(Mutex::try_lock_owned).iter().all(Result::is_err));
            }
        }
    };
}

drop_in!(this_crate, abortable_mutex);
drop_in!(tokios, tokio::sync);
