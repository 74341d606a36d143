//! Lookups and transfers. axum drops a handler whose client hangs up, so any await may be the last.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use abortable_mutex::{InspectGuard, RobustGuard};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use crate::locks::{Lease, Lock, Locks};
use crate::store::{Id, Store};

pub struct Bank {
    pub store: Store,
    pub locks: Locks,
    pub shutdown: CancellationToken,
    /// How many times an account has been rolled back.
    pub repairs: AtomicUsize,
    /// How long a request waits for its locks.
    patience: Duration,
}

/// Why a request changed nothing.
#[derive(Debug, PartialEq)]
pub enum Refusal {
    NotFound,
    SameAccount,
    NotEnoughMoney,
    Busy,
    ShuttingDown,
}

impl Bank {
    pub fn new(store: Store, new_lock: fn(u64) -> Lock, patience: Duration) -> Self {
        let (locks, shutdown) = (Locks::new(new_lock), CancellationToken::new());
        Self { store, locks, shutdown, repairs: AtomicUsize::new(0), patience }
    }

    pub async fn balance(&self, id: Id) -> Result<u64, Refusal> {
        let account = self.locks.lease(id);
        let _guard = self.in_time(self.inspect(&account)).await?;
        self.store.read(id).await.ok_or(Refusal::NotFound)
    }

    pub async fn transfer(&self, from: Id, to: Id, amount: u64) -> Result<(), Refusal> {
        if from == to {
            return Err(Refusal::SameAccount);
        }
        let (payer, payee) = (self.locks.lease(from), self.locks.lease(to));
        let (payer, payee) = self.in_time(self.inspect_both(&payer, &payee)).await?;

        // Nothing has changed yet, so leaving here marks nothing.
        let payer_had = self.store.read(from).await.ok_or(Refusal::NotFound)?;
        let payee_had = self.store.read(to).await.ok_or(Refusal::NotFound)?;
        let left = payer_had.checked_sub(amount).ok_or(Refusal::NotEnoughMoney)?;

        // Leaving from here on marks both locks, and both accounts will be rolled back.
        let (mut payer, mut payee) = (InspectGuard::begin(payer), InspectGuard::begin(payee));
        (*payer, *payee) = (payer_had, payee_had);
        self.store.write(from, left).await;
        self.store.write(to, payee_had + amount).await;
        RobustGuard::finish(payer);
        RobustGuard::finish(payee);
        Ok(())
    }

    /// Rolls back the accounts that no request has come to since they were marked.
    pub async fn repair_all(&self) {
        for id in self.locks.ids() {
            self.repair(&self.locks.lease(id)).await;
        }
    }

    /// Waits for locks, until the deadline or the shutdown.
    async fn in_time<G>(&self, locking: impl Future<Output = G>) -> Result<G, Refusal> {
        let waited = self.shutdown.run_until_cancelled(timeout(self.patience, locking)).await;
        waited.ok_or(Refusal::ShuttingDown)?.map_err(|_| Refusal::Busy)
    }

    /// Locks the lower id first, so that opposite transfers cannot deadlock.
    async fn inspect_both<'a>(
        &self,
        one: &'a Lease<'_>,
        other: &'a Lease<'_>,
    ) -> (InspectGuard<'a, u64>, InspectGuard<'a, u64>) {
        if one.id < other.id {
            (self.inspect(one).await, self.inspect(other).await)
        } else {
            let other = self.inspect(other).await;
            (self.inspect(one).await, other)
        }
    }

    async fn inspect<'a>(&self, account: &'a Lease<'_>) -> InspectGuard<'a, u64> {
        loop {
            match account.lock.inspect().await {
                Ok(guard) => return guard,
                Err(_interrupted) => self.repair(account).await,
            }
        }
    }

    async fn repair(&self, account: &Lease<'_>) {
        let had = account.lock.lock_for_repair().await;
        // Another request may have repaired the account, and a transfer changed it, since we asked.
        if InspectGuard::interruption(&had).is_some() {
            let had = InspectGuard::begin(had);
            self.repairs.fetch_add(1, Relaxed);
            self.store.write(account.id, *had).await;
            RobustGuard::finish(had);
        }
    }
}
