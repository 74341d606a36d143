//! A stand-in for a database that has no transactions. Each call takes a millisecond, and may fail.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Duration;

use tokio::time::sleep;

pub type Id = u32;

const LATENCY: Duration = Duration::from_millis(1);

/// The store did not answer. A write that fails in this way may still have taken effect.
#[derive(Debug)]
pub struct StoreFailed;

pub struct Store {
    balances: Mutex<HashMap<Id, u64>>,
    should_fail: Mutex<Box<dyn FnMut() -> bool + Send>>,
}

impl Store {
    pub fn new(balances: impl IntoIterator<Item = (Id, u64)>) -> Self {
        let balances = Mutex::new(balances.into_iter().collect());
        Self { balances, should_fail: Mutex::new(Box::new(|| false)) }
    }

    pub async fn read(&self, id: Id) -> Result<Option<u64>, StoreFailed> {
        self.answer().await?;
        Ok(self.balances.lock().unwrap().get(&id).copied())
    }

    pub async fn write(&self, id: Id, balance: u64) -> Result<(), StoreFailed> {
        self.balances.lock().unwrap().insert(id, balance);
        self.answer().await
    }

    /// From now on, each call fails if `should_fail` says so.
    pub fn fail_when(&self, should_fail: impl FnMut() -> bool + Send + 'static) {
        *self.should_fail.lock().unwrap() = Box::new(should_fail);
    }

    pub fn total(&self) -> u64 {
        self.balances.lock().unwrap().values().sum()
    }

    async fn answer(&self) -> Result<(), StoreFailed> {
        sleep(LATENCY).await;
        let mut should_fail = self.should_fail.lock().unwrap();
        if should_fail() { Err(StoreFailed) } else { Ok(()) }
    }
}
