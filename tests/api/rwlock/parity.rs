//! Programs that are compiled against this crate and against tokio, and give the same results.

/// Checks `$map` and `$try_map` of the guard that `$take` gives. They narrow it to a
/// slice, and the lock has the room `$before` while they pick, and `$after` from then on.
macro_rules! narrows {
    ($lock:ident, $take:expr, $guard:ident::{$map:ident, $try_map:ident},
     $before:ident -> $after:ident $(, $mut:tt)?) => {{
        let part = $guard::$map::<_, [u8]>($take, |all| {
            assert_eq!(room(&$lock), $before);
            &$($mut)? all[1..]
        });
        assert_eq!((&*part, room(&$lock)), (&[2, 3][..], $after));
        drop(part);

        let whole = $guard::$try_map::<_, [u8]>($take, |_| None).unwrap_err();
        assert_eq!((&*whole, room(&$lock)), (&[1, 2, 3], $before));
        let part = $guard::$try_map(whole, |all| Some(&$($mut)? all[2..])).unwrap();
        assert_eq!((&*part, room(&$lock)), (&[3][..], $after));
        drop(part);

        let map = || $guard::$map::<_, u8>($take, |_| panic!("in map"));
        assert_eq!(panic_of(map), "in map");
        let try_map = || $guard::$try_map::<_, u8>($take, |_| panic!("in try_map"));
        assert_eq!(panic_of(try_map), "in try_map");
        assert_eq!((room(&$lock), Arc::strong_count(&$lock)), (FREE, 1));
    }};
}

macro_rules! drop_in {
    ($name:ident, $($path:ident)::+) => {
        mod $name {
            use std::sync::Arc;

            use $($path)::+::{
                OwnedRwLockMappedWriteGuard as OwnedPart, OwnedRwLockReadGuard as OwnedReader,
                OwnedRwLockWriteGuard as OwnedWriter, RwLock, RwLockMappedWriteGuard as Part,
                RwLockReadGuard as Reader, RwLockWriteGuard as Writer, TryLockError,
            };

            use crate::panic_of;
            use crate::rwlock::{FREE, SHARED, SHUT};

            fn room<T: ?Sized>(lock: &RwLock<T>) -> [bool; 2] {
                let can_read = lock.try_read().is_ok();
                [can_read, lock.try_write().is_ok()]
            }

            #[tokio::test]
            async fn construction() {
                static SHARED: RwLock<u8> = RwLock::const_new(1);
                assert_eq!(*SHARED.read().await, 1);
                assert_eq!(RwLock::<u8>::default().into_inner(), 0);
                let mut lock = RwLock::from(2);
                *lock.get_mut() += 1;
                assert_eq!(lock.into_inner(), 3);
            }

            #[test]
            fn a_limit_on_readers() {
                static LIMITED: RwLock<u8> = RwLock::const_with_max_readers(0, 2);
                for lock in [&LIMITED, &RwLock::with_max_readers(0, 2)] {
                    assert_eq!(room(lock), FREE);
                    let _first = lock.try_write().unwrap().downgrade();
                    assert_eq!(room(lock), SHARED);
                    let _second = lock.try_read().unwrap();
                    assert_eq!(room(lock), SHUT);
                }
            }

            #[test]
            fn too_high_a_limit() {
                const MOST: u32 = u32::MAX >> 3;
                assert_eq!(room(&RwLock::with_max_readers((), MOST)), FREE);
                assert_eq!(room(&RwLock::const_with_max_readers((), MOST)), FREE);
                assert_eq!(
                    panic_of(|| RwLock::with_max_readers((), MOST + 1)),
                    "a RwLock may not be created with more than 536870911 readers"
                );
                assert_eq!(
                    panic_of(|| RwLock::const_with_max_readers((), MOST + 1)),
                    "assertion failed: max_reads <= MAX_READS"
                );
            }

            #[tokio::test]
            async fn every_way_to_take_unsized_data() {
                let lock: Arc<RwLock<[u8]>> = Arc::new(RwLock::new([0; 4]));
                lock.write().await[0] = 1;
                lock.clone().write_owned().await[1] = 2;
                lock.try_write().unwrap()[2] = 3;
                lock.clone().try_write_owned().unwrap()[3] = 4;
                let borrowed = [lock.read().await, lock.try_read().unwrap()];
                let owned = [lock.clone().read_owned().await, lock.clone().try_read_owned().unwrap()];
                assert_eq!([borrowed[0][0], borrowed[1][1], owned[0][2], owned[1][3]], [1, 2, 3, 4]);
                assert!(lock.clone().try_write_owned().is_err());
                drop((borrowed, owned));
                let _writer = lock.write().await;
                assert!(lock.clone().try_read_owned().is_err());
            }

            #[test]
            fn formatting() {
                let lock = Arc::new(RwLock::new("a"));
                let (open, shut) = (r#"RwLock { data: "a" }"#, "RwLock { data: <locked> }");
                macro_rules! shows {
                    ($guard:expr, $expected:expr) => {{
                        let guard = $guard;
                        assert_eq!(format!("{guard:>4?} {guard:>2}"), format!("{0:>4?}  a", "a"));
                        assert_eq!(format!("{lock:?}"), $expected);
                    }};
                }
                shows!(lock.try_read().unwrap(), open);
                shows!(lock.clone().try_read_owned().unwrap(), open);
                shows!(lock.try_write().unwrap(), shut);
                shows!(lock.clone().try_write_owned().unwrap(), shut);
                shows!(Writer::into_mapped(lock.try_write().unwrap()), shut);
                shows!(OwnedWriter::into_mapped(lock.clone().try_write_owned().unwrap()), shut);
                assert_eq!(format!("{lock:#?}"), "RwLock {\n    data: \"a\",\n}");

                let _reader = lock.try_read().unwrap();
                let error: TryLockError = lock.try_write().unwrap_err();
                assert_eq!(format!("{error:?}: {error}"), "TryLockError(()): operation would block");
            }

            #[test]
            fn borrowed_guards_narrow_and_a_panic_there_unlocks() {
                let lock = Arc::new(RwLock::new([1, 2, 3]));
                let write = || lock.try_write().unwrap();
                narrows!(lock, lock.try_read().unwrap(), Reader::{map, try_map}, SHARED -> SHARED);
                narrows!(lock, write(), Writer::{map, try_map}, SHUT -> SHUT, mut);
                narrows!(lock, write(), Writer::{downgrade_map, try_downgrade_map}, SHUT -> SHARED);
                narrows!(lock, Writer::into_mapped(write()), Part::{map, try_map}, SHUT -> SHUT, mut);
            }

            #[test]
            fn owned_guards_narrow_and_a_panic_there_unlocks() {
                let lock = Arc::new(RwLock::new([1, 2, 3]));
                let read = || lock.clone().try_read_owned().unwrap();
                let write = || lock.clone().try_write_owned().unwrap();
                let part = || OwnedWriter::into_mapped(write());
                narrows!(lock, read(), OwnedReader::{map, try_map}, SHARED -> SHARED);
                narrows!(lock, write(), OwnedWriter::{map, try_map}, SHUT -> SHUT, mut);
                narrows!(lock, write(), OwnedWriter::{downgrade_map, try_downgrade_map}, SHUT -> SHARED);
                narrows!(lock, part(), OwnedPart::{map, try_map}, SHUT -> SHUT, mut);
            }

            #[test]
            fn what_a_guard_writes_is_there_after_a_downgrade_or_an_unlock() {
                let lock = Arc::new(RwLock::new((0, 0)));
                let write = || lock.clone().try_write_owned().unwrap();
                *Writer::map(lock.try_write().unwrap(), |pair| &mut pair.0) += 1;
                *OwnedWriter::map(write(), |pair| &mut pair.1) += 2;
                let mut writer = write();
                writer.0 += 10;
                let reader: OwnedReader<(u8, u8)> = writer.downgrade();
                assert_eq!((*reader, room(&lock)), ((11, 2), SHARED));
                drop(reader);
                let reader: Reader<'_, (u8, u8)> = lock.try_write().unwrap().downgrade();
                assert_eq!((*reader, room(&lock)), ((11, 2), SHARED));
            }

            #[test]
            fn an_owned_guard_names_its_lock_and_keeps_it_alive() {
                let lock = Arc::new(RwLock::new((1, 2)));
                let weak = Arc::downgrade(&lock);
                let is_it = |lock: &Arc<RwLock<(u8, u8)>>| Arc::as_ptr(lock) == weak.as_ptr();
                let part: OwnedPart<(u8, u8), u8> =
                    OwnedWriter::map(lock.clone().try_write_owned().unwrap(), |pair| &mut pair.0);
                assert!(is_it(OwnedPart::rwlock(&part)));
                drop(part);
                let writer = lock.try_write_owned().unwrap();
                assert!(is_it(OwnedWriter::rwlock(&writer)));
                let reader = OwnedWriter::downgrade_map(writer, |pair| &pair.1);
                assert!(is_it(OwnedReader::rwlock(&reader)));
                assert_eq!((*reader, weak.strong_count()), (2, 1));
                drop(reader);
                assert_eq!(weak.strong_count(), 0);
            }

            #[test]
            fn guards_are_covariant_in_their_borrow_and_readers_also_in_their_data() {
                type Text = &'static str;
                fn reader<'a>(it: Reader<'static, Text>) -> Reader<'a, &'a str> { it }
                fn owned<'a>(it: OwnedReader<Text>) -> OwnedReader<Text, &'a str> { it }
                fn writer<'a>(it: Writer<'static, Text>) -> Writer<'a, Text> { it }
                fn part<'a>(it: Part<'static, Text>) -> Part<'a, Text> { it }

                static LOCK: RwLock<Text> = RwLock::const_new("a");
                assert_eq!(*reader(LOCK.try_read().unwrap()), "a");
                assert_eq!(*owned(Arc::new(RwLock::new("a")).try_read_owned().unwrap()), "a");
                assert_eq!(*writer(LOCK.try_write().unwrap()), "a");
                assert_eq!(*part(Writer::into_mapped(LOCK.try_write().unwrap())), "a");
            }

            #[test]
            fn the_data_may_borrow_from_something_that_is_dropped_first() {
                let (lock, shared);
                let text = String::from("a");
                (lock, shared) = (RwLock::new(&text), Arc::new(RwLock::new(&text)));
                assert_eq!(*Reader::map(lock.try_read().unwrap(), |text| &text[..]), *"a");
                assert_eq!(**shared.clone().try_write_owned().unwrap().downgrade(), "a");
            }

            #[test]
            fn each_guard_may_be_returned_as_impl_drop() {
                #[expect(drop_bounds)]
                fn holds(lock: &RwLock<u8>, guard: impl Drop) {
                    assert!(lock.try_write().is_err());
                    drop(guard);
                    assert_eq!(room(lock), FREE);
                }
                let lock = Arc::new(RwLock::new(0));
                let owned = || lock.clone().try_write_owned().unwrap();
                holds(&lock, lock.try_read().unwrap());
                holds(&lock, lock.try_write().unwrap());
                holds(&lock, Writer::into_mapped(lock.try_write().unwrap()));
                holds(&lock, owned());
                holds(&lock, owned().downgrade());
                holds(&lock, OwnedWriter::into_mapped(owned()));
            }

            #[tokio::test]
            async fn a_task_may_hold_each_guard_of_data_whose_type_has_a_lifetime() {
                let call: Box<dyn Fn(&str) -> usize + Send + Sync> = Box::new(str::len);
                let lock = Arc::new(RwLock::new((call, vec!["abc"])));
                let task = tokio::spawn(async move {
                    macro_rules! held {
                        ($guard:expr) => {{
                            let guard = $guard;
                            tokio::task::yield_now().await;
                            guard.0(guard.1[0])
                        }};
                    }
                    held!(lock.read().await)
                        + held!(lock.write().await)
                        + held!(Writer::map(lock.write().await, |all| all))
                        + held!(OwnedReader::map(lock.clone().read_owned().await, |all| all))
                        + held!(lock.clone().write_owned().await)
                        + held!(OwnedWriter::map(lock.clone().write_owned().await, |all| all))
                });
                assert_eq!(task.await.unwrap(), 18);
            }

            #[tokio::test]
            async fn the_methods_are_values_of_the_same_shape() {
                let locks = [1, 2].map(RwLock::new).map(Arc::new);
                let readers = futures::future::join_all(locks.each_ref().map(|it| &**it).map(RwLock::read));
                assert_eq!(readers.await.iter().map(|guard| **guard).sum::<u8>(), 3);
                let _writers = futures::future::join_all(locks.clone().map(RwLock::write_owned)).await;
                assert!(locks.map(RwLock::try_read_owned).iter().all(Result::is_err));
            }

            #[cfg(feature = "tokio")]
            #[tokio::test]
            async fn a_wait_spends_one_unit_of_budget_and_a_try_or_a_downgrade_none() {
                use helpers::{budget::spent, task::Task};

                let (lock, task) = (Arc::new(RwLock::new(())), Task::new());
                assert_eq!(spent(|| drop(task.finish(Box::pin(lock.read())))).await, 1);
                assert_eq!(spent(|| drop(task.finish(Box::pin(lock.write())))).await, 1);
                let (read, write) = (lock.clone().read_owned(), lock.clone().write_owned());
                assert_eq!(spent(|| drop(task.finish(Box::pin(read)))).await, 1);
                assert_eq!(spent(|| drop(task.finish(Box::pin(write)))).await, 1);
                let no_wait = || drop((lock.try_write().unwrap().downgrade(), lock.try_read()));
                assert_eq!(spent(no_wait).await, 0);
            }

            #[cfg(feature = "tokio")]
            #[tokio::test(flavor = "multi_thread", worker_threads = 1)]
            async fn blocking_panics_in_async_code_and_works_outside_it() {
                let lock = RwLock::new(0);
                let expected = panic_of(|| drop(tokio::sync::Mutex::new(()).blocking_lock()));
                assert_eq!(panic_of(|| lock.blocking_read()), expected);
                assert_eq!(panic_of(|| lock.blocking_write()), expected);
                tokio::task::block_in_place(|| *lock.blocking_write() += 1);
                assert_eq!(tokio::task::block_in_place(|| *lock.blocking_read()), 1);
            }
        }
    };
}

drop_in!(this_crate, abortable_mutex);
drop_in!(tokios, tokio::sync);

#[test]
fn a_limit_of_no_readers_panics_as_with_tokio() {
    use abortable_mutex::RwLock as Ours;
    use tokio::sync::RwLock as Tokios;

    let ours = [Ours::with_max_readers, Ours::const_with_max_readers];
    let tokios = [Tokios::with_max_readers, Tokios::const_with_max_readers];
    for (ours, tokios) in ours.into_iter().zip(tokios) {
        let message = crate::panic_of(|| ours((), 0));
        assert!(message.contains("a RwLock may not be created with 0 readers"));
        assert_eq!(message, crate::panic_of(|| tokios((), 0)));
    }
}
