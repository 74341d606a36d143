//! The list in which a ledger keeps its waiters. Its gaps show only in rare verdicts and in the
//! heap, so this calls a copy of it.

#[path = "../../src/diagnostics/books/line.rs"]
mod shipped;

use std::collections::BTreeMap;

use shipped::Line;

use crate::heap::growth;

#[test]
fn it_agrees_with_a_plain_map() {
    let mut random = fastrand::Rng::with_seed(1);
    let (mut line, mut map) = (Line::new(), BTreeMap::new());
    for next in 1..if cfg!(miri) { 50 } else { 3_000_u64 } {
        line.push(next, next);
        map.insert(next, next);
        // The line grows and drains by turns, since a short one is tidied before a gap moves up.
        let most = if next % 200 < 50 { 2 } else { 12 };
        for _ in 0..random.u8(..most) {
            let oldest = map.keys().next().copied().unwrap_or(next);
            let ticket = random.u64(oldest..=next);
            assert_eq!(line.get_mut(ticket), map.get_mut(&ticket));
            if random.u8(..8) == 0 && !map.contains_key(&ticket) {
                line.insert(ticket, next);
                map.insert(ticket, next);
            } else {
                let mut removed = None;
                line.remove(ticket, |value| removed = Some(*value));
                assert_eq!(removed, map.remove(&ticket));
            }
            assert!(line.values().eq(map.values()));
            assert_eq!((line.len(), line.first_ticket()), (map.len(), map.keys().next().copied()));
        }
    }
}

#[test]
fn a_burst_leaves_little_beside_the_waiter_that_stays_at_either_end() {
    const BURST: u64 = 1_000;
    for stays in [0, BURST] {
        let mut line = Line::new();
        let kept = growth(|| {
            (0..=BURST).for_each(|ticket| line.push(ticket, ticket));
            (0..=BURST).filter(|&it| it != stays).for_each(|ticket| line.remove(ticket, |_| ()));
        });
        assert!(kept < 1_024, "{kept} bytes");
    }
}
