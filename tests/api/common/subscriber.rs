//! The `tracing` feature, with a subscriber that is foreign code. `tests/console` has the real one.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use abortable_mutex::RwLock;
use tracing::field::Field;
use tracing::{Event, Subscriber};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::CONSTRUCTORS;
use crate::task::Task;

struct OnEvent<F>(F);

impl<S: Subscriber, F: Fn(&Event<'_>) + 'static> Layer<S> for OnEvent<F> {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        self.0(event);
    }
}

/// Has `on_event` hear this thread's events, until the result is dropped.
fn subscribe(on_event: impl Fn(&Event<'_>) + Send + Sync + 'static) -> impl Sized {
    // With one dispatcher, tracing would cache what a thread that has none is interested in.
    let other = tracing::Dispatch::new(tracing_subscriber::registry());
    (
        tracing::subscriber::set_default(tracing_subscriber::registry().with(OnEvent(on_event))),
        other,
    )
}

#[test]
fn a_subscriber_that_panics_at_any_event_leaves_the_lock_free() {
    for (new, fatal) in (0..6).flat_map(|fatal| CONSTRUCTORS.map(|new| (new, fatal))) {
        let (mutex, task, count) = (new(()), Task::new(), Arc::new(AtomicUsize::new(0)));
        let _default = subscribe(move |_| assert_ne!(count.fetch_add(1, SeqCst), fatal));
        crate::panic_of(|| {
            let guard = mutex.try_lock();
            let waiter = task.queue(mutex.lock());
            drop(guard);
            drop(task.finish(waiter));
        });
        assert!(mutex.try_lock().is_ok());
    }
}

/// Has a reader, a writer that waits and downgrades, and a reader that waits. That is 15 events.
fn read_and_write(lock: &RwLock<()>) {
    let task = Task::new();
    let guard = lock.try_read();
    let (writer, reader) = (task.queue(lock.write()), task.queue(lock.read()));
    drop(guard);
    let _guards = (task.finish(writer).downgrade(), task.finish(reader));
}

#[test]
fn so_does_one_that_panics_at_any_event_of_a_reader_writer_lock() {
    for (new, fatal) in (0..15).flat_map(|it| [RwLock::new, RwLock::barging].map(|new| (new, it))) {
        let (lock, count) = (new(()), AtomicUsize::new(0));
        let _default = subscribe(move |_| assert_ne!(count.fetch_add(1, SeqCst), fatal));
        crate::panic_of(|| read_and_write(&lock));
        assert!(lock.try_write().is_ok());
    }
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn so_does_one_that_panics_as_a_timed_read_gets_in_at_its_deadline() {
    for fatal in 0..3 {
        let (lock, task, count) = (RwLock::barging(()), Task::new(), AtomicUsize::new(0));
        // The writer loses a race, so the lock is saved for it, and the read has to queue.
        let holder = lock.try_write();
        let mut writer = task.queue(lock.write());
        drop(holder);
        let barger = lock.try_write();
        assert!(task.poll(&mut writer).is_pending());
        drop(barger);
        let default = subscribe(move |_| assert_ne!(count.fetch_add(1, SeqCst), fatal));
        let mut read = Box::pin(lock.read_timeout(std::time::Duration::ZERO));
        crate::panic_of(|| (0..2).find(|_| task.poll(&mut read).is_ready()));
        drop(read);
        drop((default, writer));

        let (holder, next) = (lock.try_write().unwrap(), Task::new());
        let _writer = next.queue(lock.write());
        drop(holder);
        assert_eq!(next.wakes(), 1);
    }
}

#[test]
fn a_reader_writer_lock_reports_tokios_attributes_and_no_reader_that_it_did_not_count() {
    let (lock, (send, fields)) = (RwLock::with_max_readers((), 3), std::sync::mpsc::channel());
    let deaf = tracing_subscriber::registry().with(LevelFilter::OFF);
    let unseen = tracing::subscriber::with_default(deaf, || lock.try_read());
    let _default = subscribe(move |event| {
        if event.metadata().target() == "runtime::resource::state_update" {
            let mut text = Vec::new();
            event.record(&mut |field: &Field, value: &dyn std::fmt::Debug| {
                text.push(format!("{field}={value:?}"));
            });
            send.send(text.join(" ")).unwrap();
        }
    });
    drop((lock.try_read(), unseen));
    read_and_write(&lock);
    let [add, sub] =
        ["add", "sub"].map(|op| format!("current_readers=1 current_readers.op={op:?}"));
    let [locks, unlocks] =
        [true, false].map(|it| format!("write_locked={it} write_locked.op=\"override\""));
    let start = ["max_readers=3", "write_locked=false", "current_readers=0"].map(String::from);
    let rest =
        [&add, &sub, &add, &sub, &locks, &unlocks, &add, &add, &sub, &sub].map(String::clone);
    assert_eq!(fields.try_iter().collect::<Vec<_>>(), [&start[..], &rest].concat());
}
