//! Lookups and transfers.
//!
//! A transfer is two writes to a store, which a `transaction` could not undo. So it runs to
//! completion, and a client that hangs up cannot stop it halfway. The store still can, by failing.
//! That marks the mutex, and the next request rolls the transfer back.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use abortable_mutex::{
    InspectGuard, OwnedInspectGuard, OwnedRobustGuard, RobustGuard, RobustMutex,
};
use tokio::time::{Instant, timeout_at};

use crate::store::{Id, Store, StoreFailed};

/// How much longer than its patience a request waits for an answer, in case the store hangs.
const GRACE: Duration = Duration::from_secs(30);

pub struct Bank {
    books: Arc<RobustMutex<Books>>,
    /// How many transfers have been rolled back.
    pub rollbacks: AtomicUsize,
}

pub struct Books {
    store: Arc<Store>,
    /// The balances that the latest transfer found, which a rollback puts back.
    before: Vec<(Id, u64)>,
}

#[derive(Debug, PartialEq)]
pub enum Error {
    NotFound,
    SameAccount,
    NotEnoughMoney,
    /// The request's turn came too late, so it did not start.
    Busy,
    StoreFailed,
    /// The only error after which a transfer may still take effect.
    NoAnswer,
}

impl From<StoreFailed> for Error {
    fn from(_: StoreFailed) -> Self {
        Self::StoreFailed
    }
}

impl Bank {
    pub fn new(store: Arc<Store>, new_mutex: fn(Books) -> RobustMutex<Books>) -> Self {
        let books = Arc::new(new_mutex(Books { store, before: Vec::new() }));
        Self { books, rollbacks: AtomicUsize::new(0) }
    }

    pub async fn balance(&self, id: Id, patience: Duration) -> Result<u64, Error> {
        self.run(patience, move |books| balance(books, id)).await
    }

    pub async fn transfer(
        &self,
        from: Id,
        to: Id,
        amount: u64,
        patience: Duration,
    ) -> Result<(), Error> {
        if from == to {
            return Err(Error::SameAccount);
        }
        self.run(patience, move |books| transfer(books, from, to, amount)).await
    }

    /// Waits for the section in progress, and rolls back a transfer that was left half done.
    pub async fn repair(&self) -> Result<(), StoreFailed> {
        let books = self.books.lock_for_repair().await;
        // Another request may have rolled it back already.
        if InspectGuard::interruption(&books).is_none() {
            return Ok(());
        }
        // If this is cut short too, the mutex stays marked and the next request tries again.
        let books = InspectGuard::begin(books);
        for &(id, balance) in &books.before {
            books.store.write(id, balance).await?;
        }
        self.rollbacks.fetch_add(1, Relaxed);
        RobustGuard::finish(books);
        Ok(())
    }

    /// Runs `section` on books that are in order, if its turn comes within `patience`.
    async fn run<F, Fut, R>(&self, patience: Duration, section: F) -> Result<R, Error>
    where
        F: FnOnce(OwnedInspectGuard<Books>) -> Fut + Copy + Send + 'static,
        Fut: Future<Output = Result<R, Error>> + Send,
        R: Send + 'static,
    {
        let start_by = Instant::now() + patience;
        let unless_late = move |books| async move {
            if Instant::now() > start_by {
                return Err(Error::Busy);
            }
            section(books).await
        };
        let attempts = async {
            loop {
                match Arc::clone(&self.books).run_to_completion(unless_late).await {
                    Ok(result) => return result,
                    Err(_interrupted) => self.repair().await?,
                }
            }
        };
        timeout_at(start_by + GRACE, attempts).await.map_err(|_| Error::NoAnswer)?
    }
}

async fn balance(books: OwnedInspectGuard<Books>, id: Id) -> Result<u64, Error> {
    books.store.read(id).await?.ok_or(Error::NotFound)
}

async fn transfer(
    books: OwnedInspectGuard<Books>,
    from: Id,
    to: Id,
    amount: u64,
) -> Result<(), Error> {
    // Nothing has changed yet, so leaving here marks nothing.
    let payer_had = books.store.read(from).await?.ok_or(Error::NotFound)?;
    let payee_had = books.store.read(to).await?.ok_or(Error::NotFound)?;
    let left = payer_had.checked_sub(amount).ok_or(Error::NotEnoughMoney)?;

    // Leaving from here on marks the mutex.
    let mut books = OwnedInspectGuard::begin(books);
    books.before = vec![(from, payer_had), (to, payee_had)];
    books.store.write(from, left).await?;
    books.store.write(to, payee_had + amount).await?;
    OwnedRobustGuard::finish(books);
    Ok(())
}
