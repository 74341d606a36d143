//! A stand-in for a database without transactions. Each call takes a millisecond.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Duration;

use tokio::time::sleep;

pub type Id = u32;

const LATENCY: Duration = Duration::from_millis(1);

pub struct Store(Mutex<HashMap<Id, u64>>);

impl Store {
    pub fn new(balances: impl IntoIterator<Item = (Id, u64)>) -> Self {
        Self(Mutex::new(balances.into_iter().collect()))
    }

    pub async fn read(&self, id: Id) -> Option<u64> {
        sleep(LATENCY).await;
        self.0.lock().unwrap().get(&id).copied()
    }

    /// The write takes effect even if the caller does not wait for the reply.
    pub async fn write(&self, id: Id, balance: u64) {
        self.0.lock().unwrap().insert(id, balance);
        sleep(LATENCY).await;
    }

    pub fn total(&self) -> u64 {
        self.0.lock().unwrap().values().sum()
    }
}
