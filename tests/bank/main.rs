//! The `bank` example, on both kinds of mutex, and a second server that borrows its client.

#[path = "../../examples/bank/bank.rs"]
mod bank;
#[path = "../../examples/bank/clients.rs"]
mod clients;
#[path = "../../examples/bank/server.rs"]
mod server;
#[path = "../../examples/bank/store.rs"]
mod store;
mod tower;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use abortable_mutex::RobustMutex;
use helpers::{ms, pairs};
use tokio::net::TcpListener;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

use bank::{Bank, Error};
use clients::{HUNG_UP, count, crowd, send, status};
use store::{Id, Store};

const LONG: Duration = Duration::from_secs(600);
const MONEY: u64 = 1_000;
const PAYEES: Id = if cfg!(miri) { 4 } else { 400 };

const OK: &str = "200 OK";
const FAILED: &str = "502 Bad Gateway";
const LATE: &str = "503 Service Unavailable";

/// Banks in which account 0 has all the money, and the accounts 1 to `PAYEES` are empty.
fn banks() -> [(Arc<Bank>, Arc<Store>); 2] {
    [RobustMutex::new, RobustMutex::barging].map(|new_mutex| {
        let payees = (1..=PAYEES).map(|id| (id, 0));
        let store = Arc::new(Store::new(payees.chain([(0, MONEY)])));
        (Arc::new(Bank::new(Arc::clone(&store), new_mutex)), store)
    })
}

/// Makes the store fail at the calls with these numbers, counted from 1.
fn fail_calls(store: &Store, failing: &'static [u32]) {
    let mut calls = 0;
    store.fail_when(move || {
        calls += 1;
        failing.contains(&calls)
    });
}

/// The shortest time that one of 20 transfers takes. The bank serves at most one in that time.
async fn time_of_a_transfer(bank: &Bank) -> Duration {
    let mut shortest = Duration::MAX;
    for _ in 0..20 {
        let start = Instant::now();
        bank.transfer(0, 1, 0, LONG).await.unwrap();
        shortest = shortest.min(start.elapsed());
    }
    shortest
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[cfg_attr(miri, ignore)]
async fn at_twice_its_capacity_it_loses_nothing_and_afterwards_serves_everyone() -> io::Result<()> {
    for (bank, store) in banks() {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let address = listener.local_addr()?;
        let shutdown = CancellationToken::new();
        let server = tokio::spawn(server::serve(listener, Arc::clone(&bank), shutdown.clone()));

        let each = time_of_a_transfer(&bank).await;
        let patience = (10 * each).as_millis();
        let mut random = fastrand::Rng::with_seed(1);
        store.fail_when(move || random.u8(..25) == 0);
        // Each request pays an account of its own, which shows whether it took effect.
        let requests = (1..=PAYEES).map(|id| format!("POST /transfer/0/{id}/1/within/{patience}"));
        let endings = crowd(address, requests, each / 2).await?;

        store.fail_when(|| false);
        for _ in 0..20 {
            for request in ["POST /transfer/0/1/0", "GET /balance/0"] {
                let request = format!("{request}/within/{}", LONG.as_millis());
                assert_eq!(status(send(address, &request).await?).await?, OK);
            }
        }
        shutdown.cancel();
        server.await??;

        let (counts, rollbacks) = (count(&endings), bank.rollbacks.load(Relaxed));
        println!("{each:?} for each transfer, {rollbacks} rolled back, {counts:?}");
        assert!(counts.keys().eq(&[OK, FAILED, LATE, HUNG_UP]) && rollbacks > 0);
        let mut since_first_late = endings.iter().skip_while(|ending| *ending != LATE);
        assert!(since_first_late.any(|ending| ending == OK));

        assert_eq!(store.total(), MONEY);
        let balances = futures::future::join_all((1..=PAYEES).map(|id| store.read(id))).await;
        for (ending, balance) in endings.iter().zip(balances) {
            let balance = balance.unwrap().unwrap();
            match ending.as_str() {
                OK => assert_eq!(balance, 1),
                HUNG_UP => assert!(balance <= 1),
                _ => assert_eq!(balance, 0, "after {ending}"),
            }
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_request_that_is_refused_or_late_marks_nothing() {
    for (bank, store) in banks() {
        assert_eq!(bank.transfer(0, 0, 1, LONG).await, Err(Error::SameAccount));
        assert_eq!(bank.transfer(0, PAYEES + 1, 1, LONG).await, Err(Error::NotFound));
        assert_eq!(bank.transfer(0, 1, MONEY + 1, LONG).await, Err(Error::NotEnoughMoney));
        assert_eq!(bank.balance(PAYEES + 1, LONG).await, Err(Error::NotFound));
        let two = tokio::join!(bank.transfer(0, 1, 1, ms(1)), bank.transfer(0, 2, 1, ms(1)));
        assert_eq!(two, (Ok(()), Err(Error::Busy)));
        assert_eq!(bank.balance(0, LONG).await, Ok(MONEY - 1));
        assert_eq!((bank.rollbacks.load(Relaxed), store.total()), (0, MONEY));
    }
}

#[tokio::test(start_paused = true)]
async fn a_transfer_finishes_wherever_its_client_hangs_up() {
    // Two reads and then two writes, each of which takes a millisecond.
    for patience in 0..4 {
        for (bank, store) in banks() {
            assert!(timeout(ms(patience), bank.transfer(0, 1, 30, LONG)).await.is_err());
            bank.repair().await.unwrap();
            assert_eq!(store.read(1).await.unwrap(), Some(30));
            assert_eq!((bank.rollbacks.load(Relaxed), store.total()), (0, MONEY));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_transfer_that_fails_once_it_has_written_is_rolled_back_once() {
    let cases: [(&[u32], usize); 4] = [(&[1], 0), (&[2], 0), (&[3], 1), (&[4], 1)];
    for ((failing, rollbacks), kind) in pairs(cases, [0, 1]) {
        let (bank, store) = &banks()[kind];
        fail_calls(store, failing);
        assert_eq!(bank.transfer(0, 1, 30, LONG).await, Err(Error::StoreFailed));
        assert_eq!(store.total(), if failing == [3] { MONEY - 30 } else { MONEY });

        // Both find the same mark, and only one of them may roll the transfer back.
        let later = tokio::join!(bank.transfer(0, 2, 1, LONG), bank.transfer(0, 3, 1, LONG));
        assert_eq!(later, (Ok(()), Ok(())));
        assert_eq!(bank.balance(0, LONG).await, Ok(MONEY - 2));
        assert_eq!((bank.rollbacks.load(Relaxed), store.total()), (rollbacks, MONEY));
    }
}

#[tokio::test(start_paused = true)]
async fn a_rollback_that_fails_or_is_cancelled_is_tried_again() {
    for (bank, store) in banks() {
        // The transfer's last write fails, and so does the first write of the rollback.
        fail_calls(&store, &[4, 5]);
        assert_eq!(bank.transfer(0, 1, 30, LONG).await, Err(Error::StoreFailed));
        assert_eq!(bank.balance(1, LONG).await, Err(Error::StoreFailed));
        assert!(timeout(ms(0), bank.balance(1, LONG)).await.is_err());
        assert_eq!(store.total(), MONEY + 30);
        assert_eq!(bank.balance(1, LONG).await, Ok(0));
        assert_eq!((bank.rollbacks.load(Relaxed), store.total()), (1, MONEY));
    }
}
