//! The `tracing` feature, with a subscriber that is foreign code. `tests/console` has the real one.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::CONSTRUCTORS;
use crate::task::Task;

struct OnEvent<F>(F);

impl<S: Subscriber, F: Fn() + 'static> Layer<S> for OnEvent<F> {
    fn on_event(&self, _: &Event<'_>, _: Context<'_, S>) {
        self.0();
    }
}

#[test]
fn a_subscriber_that_panics_at_any_event_leaves_the_lock_free() {
    for (new, fatal) in (0..6).flat_map(|fatal| CONSTRUCTORS.map(|new| (new, fatal))) {
        let (mutex, task, count) = (new(()), Task::new(), Arc::new(AtomicUsize::new(0)));
        let layer = OnEvent(move || assert_ne!(count.fetch_add(1, SeqCst), fatal));
        // With one dispatcher, tracing would cache what a thread that has none is interested in.
        let _other = tracing::Dispatch::new(tracing_subscriber::registry());
        let _default = tracing::subscriber::set_default(tracing_subscriber::registry().with(layer));
        crate::panic_of(|| {
            let guard = mutex.try_lock();
            let waiter = task.queue(mutex.lock());
            drop(guard);
            drop(task.finish(waiter));
        });
        assert!(mutex.try_lock().is_ok());
    }
}
