//! The debugging guide's filter, for a subscriber that locks. It is checked here because tokio has
//! events of its own only with `--cfg tokio_unstable`.

use abortable_mutex::{Mutex, RwLock};
use tracing::{Event, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

static EVENTS: Mutex<u32> = Mutex::new(0);
static LEVEL: RwLock<u32> = RwLock::new(0);

struct Locking;

impl<S: Subscriber> Layer<S> for Locking {
    fn on_new_span(&self, _: &tracing::span::Attributes<'_>, _: &tracing::Id, _: Context<'_, S>) {
        drop((EVENTS.blocking_lock(), LEVEL.blocking_read()));
    }

    fn on_event(&self, _: &Event<'_>, _: Context<'_, S>) {
        *EVENTS.blocking_lock() += 1 + *LEVEL.blocking_read();
    }
}

/// Becomes the global subscriber, since tracing shields only the others from their own events.
pub fn check() {
    let guide = include_str!("../../../docs/debugging.md");
    let (_, rest) = guide.split_once("let filter: Targets = \"").expect("the guide has a filter");
    let filter: Targets = rest.split('"').next().unwrap().parse().unwrap();
    let subscriber = tracing_subscriber::registry().with(Locking.with_filter(filter));
    tracing::subscriber::set_global_default(subscriber).unwrap();
    tracing::trace!(target: "service", "heard");
    assert_eq!(*EVENTS.blocking_lock(), 1);
    println!("the guide's filter works");
}
