//! How long a task that retries on a 3 ms timeout waits, among 16 tasks that each hold the lock
//! for 5 ms in a loop. The clock is tokio's paused one, so every run prints the same.
//!
//! Between its tries the task yields. Either seat keeps its place over that, if the waiter behind
//! sleeps. If that waiter's task is polled for something else, only a reserved seat does.
//!
//! `cargo run --example retry`

use std::pin::pin;
use std::sync::Arc;

use abortable_mutex::Mutex;
use tokio::task::JoinSet;
use tokio::time::{Duration, Instant, sleep, timeout};

const RIVALS: usize = 16;
const HOLD: Duration = Duration::from_millis(5);
const PATIENCE: Duration = Duration::from_millis(3);
const TICK: Duration = Duration::from_millis(1);
const GIVE_UP: Duration = Duration::from_secs(2);

/// Starts the rivals on `$mutex`, retries `$lock` until it is served, and says how that went.
macro_rules! retry {
    ($mutex:ident, $lock:expr, $restless:expr) => {{
        let mut rivals = JoinSet::new();
        for mutex in std::iter::repeat_n(Arc::clone(&$mutex), RIVALS) {
            rivals.spawn(async move {
                loop {
                    let mut lock = pin!(mutex.lock());
                    let _guard = loop {
                        tokio::select! {
                            guard = &mut lock => break guard,
                            () = sleep(TICK), if $restless => {}
                        }
                    };
                    sleep(HOLD).await;
                }
            });
        }
        sleep(Duration::from_millis(1)).await;

        let start = Instant::now();
        let outcome = loop {
            if timeout(PATIENCE, $lock).await.is_ok() {
                break format!("served after {:?}", start.elapsed());
            }
            if start.elapsed() > GIVE_UP {
                break format!("not served in {GIVE_UP:?}");
            }
            tokio::task::yield_now().await;
        };
        rivals.shutdown().await;
        outcome
    }};
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() {
    let tokios = Arc::new(tokio::sync::Mutex::new(()));
    let ours = Arc::new(Mutex::new(()));
    let (mut seat, mut reserved) = (ours.seat(), ours.reserved_seat());

    println!("{:<20}{:<26}rivals are also polled for a timer", "retrying through", "rivals sleep");
    macro_rules! row {
        ($name:literal, $mutex:ident, $lock:expr) => {
            let outcomes = [retry!($mutex, $lock, false), retry!($mutex, $lock, true)];
            println!("{:<20}{:<26}{}", $name, outcomes[0], outcomes[1]);
        };
    }
    row!("tokio's lock()", tokios, tokios.lock());
    row!("this lock()", ours, ours.lock());
    row!("a seat", ours, seat.lock());
    row!("a reserved seat", ours, reserved.lock());
}
