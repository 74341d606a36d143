//! Random programs that nest and drop locks, against a plain search.

use std::collections::BTreeSet;

use abortable_mutex::Mutex;
use abortable_mutex::diagnostics::lock_order;

use super::nest;
use crate::turn;

/// How many locks are alive at a time.
const PLACES: usize = 10;

#[derive(Clone, Copy)]
pub(super) enum Step {
    Nest {
        outer: usize,
        inner: usize,
    },
    /// Drops the lock in this place, and makes another.
    Replace(usize),
}

/// Most of its steps keep to one order, which is not that of the places.
pub(super) fn program(seed: u64) -> Vec<Step> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut places: Vec<usize> = (0..PLACES).collect();
    random.shuffle(&mut places);
    let step = |_| {
        let low = random.usize(..PLACES - 1);
        let high = random.usize(low + 1..PLACES);
        match random.u32(..100) {
            0..20 => Step::Replace(places[random.usize(..PLACES)]),
            20..24 => Step::Nest { outer: places[high], inner: places[low] },
            _ => Step::Nest { outer: places[low], inner: places[high] },
        }
    };
    (0..100).map(step).collect()
}

/// Each lock is named by a number of its own. `after` is given the index of each step.
pub(super) fn run(steps: &[Step], mut after: impl FnMut(usize)) {
    let new = |number: usize| Mutex::new(()).named(number);
    let mut locks: Vec<_> = (0..PLACES).map(new).collect();
    for (index, &step) in steps.iter().enumerate() {
        match step {
            Step::Nest { outer, inner } => nest(&locks[outer], &locks[inner]),
            Step::Replace(place) => locks[place] = new(PLACES + index),
        }
        after(index);
    }
}

/// After each step, the edges that have been on a cycle of live locks so far, by the locks' names.
/// The edges of the lock `ignored` do not count.
pub(super) fn expected(steps: &[Step], ignored: Option<usize>) -> Vec<BTreeSet<[usize; 2]>> {
    let mut names: Vec<usize> = (0..PLACES).collect();
    let mut edges: BTreeSet<[usize; 2]> = BTreeSet::new();
    let mut on_cycles = BTreeSet::new();
    let mut history = Vec::new();
    for (index, &step) in steps.iter().enumerate() {
        match step {
            Step::Nest { outer, inner } => _ = edges.insert([names[outer], names[inner]]),
            Step::Replace(place) => names[place] = PLACES + index,
        }
        edges.retain(|edge| edge.iter().all(|&it| names.contains(&it) && Some(it) != ignored));
        on_cycles.extend(edges.iter().filter(|[from, to]| leads(&edges, *to, *from)));
        history.push(on_cycles.clone());
    }
    history
}

fn leads(edges: &BTreeSet<[usize; 2]>, start: usize, end: usize) -> bool {
    let mut reached = vec![start];
    let mut next = 0;
    while let Some(&lock) = reached.get(next) {
        for &[_, to] in edges.range([lock, 0]..[lock + 1, 0]) {
            if !reached.contains(&to) {
                reached.push(to);
            }
        }
        next += 1;
    }
    reached.contains(&end)
}

#[test]
fn a_handle_finds_a_cycle_exactly_if_its_locks_were_all_alive_when_it_closed() {
    let _turn = turn();
    let mut with_cycles = 0;
    let seeds = if cfg!(miri) { 1 } else { 150 };
    for seed in 0..seeds {
        let steps = program(seed);
        let without_0 =
            lock_order().ignoring(|it| [it.name(), it.asked_name()].contains(&Some("0")));
        let checks =
            [(lock_order(), expected(&steps, None)), (without_0, expected(&steps, Some(0)))];
        let check = |index: usize| {
            for (order, expected) in &checks {
                let found = order.inversions();
                assert_eq!(found.is_empty(), expected[index].is_empty(), "{seed} at {index}");
                for edge in found.iter().flat_map(|inversion| inversion.edges()) {
                    let names = [edge.name(), edge.asked_name()];
                    let names = names.map(|name| name.unwrap().parse().unwrap());
                    assert!(expected[index].contains(&names), "{seed} at {index}");
                }
            }
        };
        run(&steps, check);
        check(steps.len() - 1);
        with_cycles += u64::from(!checks[0].0.inversions().is_empty());
    }
    assert!(cfg!(miri) || (10..seeds - 10).contains(&with_cycles), "{with_cycles}");
}
