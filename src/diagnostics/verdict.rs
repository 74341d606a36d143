//! Reads the ledgers, and decides which mutexes are stuck and why.

use alloc::collections::VecDeque;
use alloc::vec;
use alloc::vec::Vec;
use core::cmp::Reverse;
use core::time::Duration;
use std::collections::HashMap;

use super::clock::Stamp;
use super::ledger::{Ledger, Party};
use super::shard::shards;
use super::stall::{Call, Stall, Verdict};

/// Lists the mutexes that have had waiters and made no progress for `older_than`, the oldest first.
///
/// This may be called from any thread, even while the runtime is wedged. It reads only the
/// bookkeeping, never a queue or its data. Time is the system's, even where tokio's is paused. On
/// Linux an age may be too high by one tick of the kernel, so keep `older_than` above 20 ms.
///
/// A lock that keeps changing hands is not listed. A barging mutex's queue may stand still even so,
/// and that is a futurelock once a second waiter has been stuck behind the head for as long.
pub fn stalls(older_than: Duration) -> Vec<Stall> {
    let mut stalls = Vec::new();
    let now = Stamp::now();
    for shard in shards() {
        stalls
            .extend(shard.ledgers().filter_map(|(id, ledger)| judge(id, ledger, now, older_than)));
    }
    stalls.sort_by_key(|stall| Reverse(stall.age));

    let waits = waits_by_party(&stalls, older_than);
    for start in 0..stalls.len() {
        if let Some(cycle) = cycle_through(start, &stalls, &waits) {
            (stalls[start].verdict, stalls[start].blamed) = (Verdict::Deadlock, cycle);
        }
    }
    stalls
}

/// The verdict on one mutex, as far as its own ledger tells.
fn judge(mutex: u64, ledger: &Ledger, now: Stamp, older_than: Duration) -> Option<Stall> {
    let is_old = |since: Stamp| since.age(now) >= older_than;
    let (verdict, since, blamed) = match &ledger.holder {
        Some(holder) if is_old(ledger.moved) => (Verdict::SlowHolder, ledger.moved, holder),
        None if is_old(ledger.moved) => (Verdict::Futurelock, ledger.moved, ledger.head()?),
        _ => {
            let offered = ledger.offered.filter(|&at| is_old(at))?;
            ledger.waiters.values().nth(1).filter(|second| is_old(second.since))?;
            (Verdict::Futurelock, offered, ledger.head()?)
        }
    };
    Some(Stall {
        // A futurelock is the same one for as long as the same offer stands.
        identity: (
            mutex,
            ledger.offered.filter(|_| verdict == Verdict::Futurelock).unwrap_or(since),
        ),
        age: since.age(now),
        verdict,
        holder: ledger.holder.as_ref().map(|holder| Call::new(holder, now)),
        waiters: ledger.waiters.values().map(|waiter| Call::new(waiter, now)).collect(),
        blamed: vec![Call::new(blamed, now)],
    })
}

/// For each party, its old waits for a slow holder, each with the index of that stall. The
/// latest comes first, as that is where a task with many futures has stopped.
type Waits = HashMap<Party, Vec<(Call, usize)>>;

fn waits_by_party(stalls: &[Stall], older_than: Duration) -> Waits {
    let mut waits = Waits::new();
    for (index, stall) in stalls.iter().enumerate() {
        for wait in stall.waiters.iter().rev().filter(|wait| wait.age() >= older_than) {
            if let (Verdict::SlowHolder, Some(party)) = (stall.verdict, wait.party) {
                waits.entry(party).or_default().push((*wait, index));
            }
        }
    }
    waits
}

/// The shortest way from the holder of `stalls[start]` back to that mutex: the holder, its wait,
/// the holder of what it waits for, and so on.
fn cycle_through(start: usize, stalls: &[Stall], waits: &Waits) -> Option<Vec<Call>> {
    // For each mutex reached: the one before it, that one's holder, and the holder's wait.
    let mut reached = HashMap::<usize, (usize, Call, Call)>::new();
    let mut frontier = VecDeque::from([start]);
    while !reached.contains_key(&start) {
        let from = frontier.pop_front()?;
        let holder = stalls[from].holder?;
        for &(wait, to) in holder.party.and_then(|party| waits.get(&party)).into_iter().flatten() {
            reached.entry(to).or_insert_with(|| {
                frontier.push_back(to);
                (from, holder, wait)
            });
        }
    }
    let (mut cycle, mut at) = (Vec::new(), start);
    while let Some((from, holder, wait)) = reached.remove(&at) {
        cycle.extend([wait, holder]);
        at = from;
    }
    cycle.reverse();
    Some(cycle)
}
