//! The `bank` example, on both kinds of mutex, and a second server that borrows its client.

#[path = "../examples/bank/bank.rs"]
mod bank;
#[path = "../examples/bank/clients.rs"]
mod clients;
#[path = "../examples/bank/locks.rs"]
mod locks;
#[path = "../examples/bank/server.rs"]
mod server;
#[path = "../examples/bank/store.rs"]
mod store;
mod tower;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use abortable_mutex::RobustMutex;
use helpers::ms;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use bank::{Bank, Refusal};
use clients::{crowd, send, status};
use store::Store;

const LONG: Duration = Duration::from_secs(60);

/// Banks with 100 in each of the accounts 0 to 7.
fn banks(patience: Duration) -> [Arc<Bank>; 2] {
    let store = || Store::new((0..8).map(|id| (id, 100)));
    [RobustMutex::new, RobustMutex::barging].map(|new| Arc::new(Bank::new(store(), new, patience)))
}

async fn start(bank: &Arc<Bank>) -> io::Result<(SocketAddr, JoinHandle<io::Result<()>>)> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    Ok((listener.local_addr()?, tokio::spawn(server::serve(listener, Arc::clone(bank)))))
}

async fn until_locks_number(count: usize, bank: &Bank) {
    let settled = async {
        while bank.locks.ids().len() != count {
            sleep(ms(1)).await;
        }
    };
    timeout(ms(10_000), settled).await.unwrap_or_else(|_| panic!("{:?}", bank.locks.ids()));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[cfg_attr(miri, ignore)]
async fn money_is_conserved_while_clients_hang_up() -> io::Result<()> {
    for bank in banks(ms(20)) {
        let (address, server) = start(&bank).await?;
        let endings = crowd(address, |random| {
            format!("POST /transfer/{}/{}/{}", random.u8(..9), random.u8(..9), random.u8(1..80))
        });
        let endings = endings.await?;
        assert!(endings.contains_key("200 OK") && endings.contains_key("hung up"), "{endings:?}");
        bank.shutdown.cancel();
        server.await??;
        assert_eq!(bank.store.total(), 800);
        // axum may return a moment before it drops the handler of a client that hung up.
        until_locks_number(0, &bank).await;
    }
    Ok(())
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[cfg_attr(miri, ignore)]
async fn requests_that_change_nothing_mark_nothing_and_leave_no_key() -> io::Result<()> {
    for bank in banks(ms(10)) {
        let (address, server) = start(&bank).await?;
        let account = bank.locks.lease(7);
        let busy = account.lock.inspect().await;
        let endings = crowd(address, |random| match (random.u8(..5), random.u8(..6)) {
            (0, id) => format!("GET /balance/{id}"),
            (1, _) => format!("GET /balance/{}", random.u32(8..)),
            (2, id) => format!("POST /transfer/{id}/99/1"),
            (3, id) => format!("POST /transfer/{id}/{}/101", id + 1),
            (_, id) => format!("POST /transfer/{id}/7/1"),
        });
        let endings = endings.await?;
        let expected =
            ["200 OK", "404 Not Found", "409 Conflict", "503 Service Unavailable", "hung up"];
        assert!(endings.keys().eq(expected), "{endings:?}");

        // A mark would keep its key in the map, or have been counted as a repair.
        until_locks_number(1, &bank).await;
        bank.shutdown.cancel();
        drop(busy);
        drop(account);
        server.await??;
        until_locks_number(0, &bank).await;
        assert_eq!(bank.repairs.load(Relaxed), 0);
    }
    Ok(())
}

#[tokio::test]
#[cfg_attr(miri, ignore)]
async fn a_hang_up_or_a_shutdown_ends_a_wait_for_the_second_lock() -> io::Result<()> {
    for bank in banks(LONG) {
        let (address, server) = start(&bank).await?;
        let account = bank.locks.lease(1);
        let busy = account.lock.inspect().await;

        let socket = send(address, "POST /transfer/0/1/5").await?;
        until_locks_number(2, &bank).await;
        drop(socket);
        until_locks_number(1, &bank).await;

        let socket = send(address, "POST /transfer/0/1/5").await?;
        until_locks_number(2, &bank).await;
        bank.shutdown.cancel();
        assert_eq!(timeout(ms(10_000), status(socket)).await??, "503 Service Unavailable");
        drop(busy);
        server.await??;
        assert_eq!((bank.repairs.load(Relaxed), bank.store.read(0).await), (0, Some(100)));
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_transfer_cut_short_at_each_await_is_marked_only_once_it_has_written() {
    // Two reads and then two writes, each of which awaits once.
    for (awaits, marked) in [(1, 0), (2, 0), (3, 2), (4, 2)] {
        for bank in banks(LONG) {
            let mut transfer = Box::pin(bank.transfer(1, 0, 30));
            for _ in 0..awaits {
                assert!(futures::poll!(&mut transfer).is_pending());
                sleep(ms(2)).await;
            }
            drop(transfer);
            assert_eq!(bank.locks.ids().len(), marked);
            assert_eq!(bank.store.total(), if awaits == 3 { 770 } else { 800 });

            // Both find the same mark, and only one of them may roll the account back.
            let later = tokio::join!(bank.transfer(1, 2, 1), bank.transfer(1, 3, 1));
            assert_eq!(later, (Ok(()), Ok(())));
            bank.repair_all().await;
            assert_eq!((bank.balance(0).await, bank.balance(1).await), (Ok(100), Ok(98)));
            assert_eq!((bank.repairs.load(Relaxed), bank.locks.ids()), (marked, vec![]));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_lets_a_transfer_that_has_its_locks_finish() {
    for bank in banks(LONG) {
        let mut transfer = Box::pin(bank.transfer(0, 1, 30));
        assert!(futures::poll!(&mut transfer).is_pending());
        bank.shutdown.cancel();
        assert_eq!(transfer.await, Ok(()));
        assert_eq!(bank.balance(1).await, Err(Refusal::ShuttingDown));
        assert_eq!(bank.store.read(1).await, Some(130));
    }
}
