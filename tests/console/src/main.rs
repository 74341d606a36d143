//! Asks the real console-subscriber, through its API on loopback, what it knows of our locks.
//!
//! Given a number of seconds, it first keeps a mutex stuck for that long, to look at in
//! tokio-console.

mod filter;

use std::collections::HashMap;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use abortable_mutex::{Mutex, RwLock};
use console_api::async_ops::AsyncOp;
use console_api::field::{Name, Value};
use console_api::instrument::instrument_client::InstrumentClient;
use console_api::instrument::{InstrumentRequest, Update};
use console_api::resources::Resource;
use console_api::{Field, async_ops, resources};
use tokio::time::{sleep, timeout};
use tonic::Streaming;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

const PATIENCE: Duration = Duration::from_secs(60);

/// What a console would show, by the console's own ids.
#[derive(Debug, Default)]
struct View {
    resources: HashMap<u64, Resource>,
    resource_stats: HashMap<u64, resources::Stats>,
    operations: HashMap<u64, AsyncOp>,
    operation_stats: HashMap<u64, async_ops::Stats>,
    /// tokio's id for each task.
    tasks: HashMap<u64, String>,
}

/// One lock in the view.
#[derive(Debug, Default, PartialEq)]
struct Row {
    /// By the holder of a mutex, or by a writer.
    locked: bool,
    /// How many there are, and how many there may be.
    readers: Option<(u64, u64)>,
    waiting: Vec<String>,
    dropped: bool,
}

fn field<'a>(mut fields: impl Iterator<Item = &'a Field>, name: &str) -> Option<&'a Value> {
    fields.find(|field| field.name == Some(Name::StrName(name.into())))?.value.as_ref()
}

impl View {
    fn apply(&mut self, update: Update) {
        for task in update.task_update.unwrap_or_default().new_tasks {
            if let Some(Value::U64Val(id)) = field(task.fields.iter(), "task.id") {
                self.tasks.insert(task.id.unwrap().id, id.to_string());
            }
        }
        let resources = update.resource_update.unwrap_or_default();
        self.resources
            .extend(resources.new_resources.into_iter().map(|it| (it.id.unwrap().id, it)));
        self.resource_stats.extend(resources.stats_update);
        let operations = update.async_op_update.unwrap_or_default();
        self.operations
            .extend(operations.new_async_ops.into_iter().map(|it| (it.id.unwrap().id, it)));
        self.operation_stats.extend(operations.stats_update);
    }

    fn mutexes(&self) -> impl Iterator<Item = (&u64, &Resource)> {
        self.resources.iter().filter(|(_, resource)| resource.concrete_type == "Mutex")
    }

    /// The lock that was made on `line` of this file.
    fn row(&self, line: u32) -> Option<Row> {
        let rwlocks = self.resources.iter().filter(|(_, it)| it.concrete_type == "RwLock");
        let (id, _) = self.mutexes().chain(rwlocks).find(|(_, resource)| {
            resource.location.as_ref().is_some_and(|at| (at.file(), at.line()) == (file!(), line))
        })?;
        let stats = self.resource_stats.get(id)?;
        let attribute =
            |name| field(stats.attributes.iter().filter_map(|it| it.field.as_ref()), name);
        let locked = attribute("locked").or(attribute("write_locked"))?;
        let number = |name| match *attribute(name)? {
            Value::U64Val(number) => Some(number),
            Value::I64Val(number) => number.try_into().ok(),
            _ => None,
        };
        let readers = number("current_readers").zip(number("max_readers"));
        let mut waiting: Vec<String> = (self.operations.iter())
            .filter(|(_, operation)| operation.resource_id.unwrap().id == *id)
            .filter_map(|(id, _)| self.operation_stats.get(id).filter(|it| it.dropped_at.is_none()))
            .filter_map(|stats| self.tasks.get(&stats.task_id?.id).cloned())
            .collect();
        waiting.sort();
        let dropped = stats.dropped_at.is_some();
        Some(Row { locked: *locked == Value::BoolVal(true), readers, waiting, dropped })
    }

    async fn comes_to(&mut self, updates: &mut Streaming<Update>, line: u32, expected: Row) {
        let follow = async {
            while self.row(line).as_ref() != Some(&expected) {
                self.apply(updates.message().await.unwrap().unwrap());
            }
        };
        let in_time = timeout(PATIENCE, follow).await.is_ok();
        assert!(in_time, "expected {expected:?}, and saw {:?} in {self:#?}", self.row(line));
        println!("the lock of line {line}: {expected:?}");
    }
}

#[tokio::main]
async fn main() {
    // A process has only one global subscriber.
    if std::env::args().any(|arg| arg == "filter") {
        return std::thread::spawn(filter::check).join().unwrap();
    }
    let mut filter = std::process::Command::new(std::env::current_exe().unwrap());
    assert!(filter.arg("filter").status().unwrap().success());

    let pause = std::env::args().nth(1).map_or(0, |seconds| seconds.parse().unwrap());
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let layer = console_subscriber::ConsoleLayer::builder().server_addr(address);
    let layer = layer.publish_interval(Duration::from_millis(100)).spawn();
    // This is the filter that console-subscriber's README gives.
    let filter: Targets = "tokio=trace,runtime=trace".parse().unwrap();
    tracing_subscriber::registry().with(layer).with(filter).init();
    println!("serving at http://{address}");
    let connect = async {
        loop {
            match InstrumentClient::connect(format!("http://{address}")).await {
                Ok(client) => break client,
                Err(_) => sleep(Duration::from_millis(20)).await,
            }
        }
    };
    let mut client = timeout(PATIENCE, connect).await.unwrap();
    let updates = &mut client.watch_updates(InstrumentRequest {}).await.unwrap().into_inner();
    let mut view = View::default();

    let fifo = (Mutex::new(()), line!());
    let barging = (Mutex::barging(()), line!());
    for (mutex, line) in [fifo, barging] {
        let mutex = Arc::new(mutex);
        let guard = mutex.lock().await;
        let mut seat = Arc::clone(&mutex).reserved_seat_owned();
        let plain = tokio::spawn(Arc::clone(&mutex).lock_owned());
        let seated = tokio::spawn(async move { drop(seat.lock().await) });
        let mut waiting = vec![plain.id().to_string(), seated.id().to_string()];
        waiting.sort();
        view.comes_to(updates, line, Row { locked: true, waiting, ..Row::default() }).await;
        sleep(Duration::from_secs(pause)).await;

        plain.abort();
        plain.await.unwrap_err();
        let waiting = vec![seated.id().to_string()];
        view.comes_to(updates, line, Row { locked: true, waiting, ..Row::default() }).await;
        drop(guard);
        seated.await.unwrap();
        view.comes_to(updates, line, Row::default()).await;

        let blocking = move || (0..100).for_each(|_| drop(mutex.blocking_lock()));
        tokio::task::spawn_blocking(blocking).await.unwrap();
        view.comes_to(updates, line, Row { dropped: true, ..Row::default() }).await;
    }
    assert_eq!(view.mutexes().count(), 2, "the blocking check should add no mutex of its own");

    let fifo = (RwLock::with_max_readers((), 5), line!(), 5);
    let barging = (RwLock::barging(()), line!(), u64::from(u32::MAX >> 3));
    for (lock, line, most) in [fifo, barging] {
        let lock = Arc::new(lock);
        let row = |current| Row { readers: Some((current, most)), ..Row::default() };
        let readers = (lock.read().await, lock.try_read());
        let writer = tokio::spawn(Arc::clone(&lock).write_owned());
        view.comes_to(updates, line, Row { waiting: vec![writer.id().to_string()], ..row(2) })
            .await;
        drop(readers);
        let guard = writer.await.unwrap();
        let reader = tokio::spawn(Arc::clone(&lock).read_owned());
        let waiting = vec![reader.id().to_string()];
        view.comes_to(updates, line, Row { locked: true, waiting, ..row(0) }).await;
        let readers = (guard.downgrade(), reader.await);
        view.comes_to(updates, line, row(2)).await;
        drop((readers, lock));
        view.comes_to(updates, line, Row { dropped: true, ..row(0) }).await;
    }

    // tokio's own has the same attributes.
    let (lock, line) = (tokio::sync::RwLock::with_max_readers((), 5), line!());
    let _reader = lock.read().await;
    view.comes_to(updates, line, Row { readers: Some((1, 5)), ..Row::default() }).await;
}
