//! The time and memory of one call of `diagnostics::stalls`, as the number of stuck mutexes grows.
//!
//! `cargo bench --features diagnostics --bench looks`

use std::sync::Arc;
use std::time::{Duration, Instant};

use abortable_mutex::Mutex;
use abortable_mutex::diagnostics::stalls;
use futures::future::join_all;
use helpers::heap;
use tokio::runtime::Builder;
use tokio::task::coop::unconstrained;
use tokio::time::sleep;

#[global_allocator]
static ALLOCATOR: heap::Counting = heap::Counting;

const ROUNDS: usize = 15;

/// Given how many mutexes are to be stuck, and one of them, says which others its holder waits for.
type Shape = fn(usize, usize) -> Vec<usize>;

const SHAPES: [(&str, Shape); 3] = [
    ("ring", |count, mine| vec![(mine + 1) % count]),
    ("chain", |_, mine| vec![mine + 1]),
    ("an index and its keys", |count, mine| if mine == 0 { (1..count).collect() } else { vec![0] }),
];

/// Spawns a holder for each mutex, and returns once all of them are stuck.
async fn jam(count: usize, shape: Shape) {
    // The last is the end of the chain. Its holder waits for no mutex.
    let mutexes: Arc<[Mutex<()>]> = (0..=count).map(|_| Mutex::new(())).collect();
    for mine in 0..=count {
        let mutexes = Arc::clone(&mutexes);
        tokio::spawn(unconstrained(async move {
            let _guard = mutexes[mine].lock().await;
            sleep(Duration::from_secs(1)).await;
            if mine < count {
                join_all(shape(count, mine).into_iter().map(|other| mutexes[other].lock())).await;
            }
            std::future::pending::<()>().await;
        }));
    }
    sleep(Duration::from_secs(2)).await;
}

fn print_row(name: &str, count: usize) {
    let mut found = Vec::new();
    let kept = heap::growth(|| found = stalls(Duration::ZERO));
    assert_eq!(found.len(), count);
    let lines: usize = found.iter().map(|stall| stall.to_string().lines().count()).sum();
    let mut times = [(); ROUNDS].map(|()| {
        let start = Instant::now();
        drop(stalls(Duration::ZERO));
        start.elapsed()
    });
    times.sort();
    println!("| {name} | {count} | {:.2?} | {} kB | {lines} |", times[ROUNDS / 2], kept / 1000);
}

fn main() {
    println!("| One look | stuck mutexes | median time | size of the result | lines of text |");
    println!("|---|---|---|---|---|");
    for (name, shape) in SHAPES {
        for count in [1_000, 10_000] {
            let runtime = Builder::new_current_thread().enable_time().start_paused(true).build();
            let runtime = runtime.expect("a runtime");
            runtime.block_on(jam(count, shape));
            print_row(name, count);
        }
    }
}
