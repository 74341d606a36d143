//! The removal of a map's entry against arrivals, in the shipped table.
//!
//! A key's lock has models of its own, so here it is a flag that can only be tried. The data has no
//! other protection. Loom therefore reports two who hold a key through different entries, and also
//! a new entry's holder who is not ordered after the old one's.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use helpers::knob::knob;
use loom::cell::UnsafeCell;
use loom::sync::Mutex as ShardLock;
use loom::sync::atomic::{AtomicBool, AtomicUsize};
use loom::thread;

#[path = "../../../src/api/map/shard.rs"]
mod shard;

type Ticket = shard::Ticket<usize, AtomicBool>;

struct World {
    shard: Arc<shard::Shard<usize, AtomicBool>>,
    data: [UnsafeCell<()>; 2],
}

impl World {
    /// The keys collide.
    fn enter(&self, key: usize) -> Ticket {
        self.shard.enter(0, key, || AtomicBool::new(false))
    }

    fn try_hold(&self, ticket: Ticket) {
        if !ticket.swap(true, Acquire) {
            self.finish(ticket);
        }
    }

    fn finish(&self, ticket: Ticket) {
        self.data[*ticket.key()].with_mut(|_| ());
        ticket.store(false, Release);
    }
}

/// The holder of key 0 leaves, while a thread for each of `arrivals` comes and goes.
fn unlock_against(arrivals: [usize; 2]) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(3 + knob("EXTRA_PREEMPTIONS", 0));
    model.check(move || {
        let data = [UnsafeCell::new(()), UnsafeCell::new(())];
        let world = Rc::new(World { shard: shard::Shard::new(), data });
        let holder = world.enter(0);
        holder.store(true, Release);
        let threads = arrivals.map(|key| {
            let world = Rc::clone(&world);
            thread::spawn(move || world.try_hold(world.enter(key)))
        });
        world.finish(holder);
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        assert_eq!((world.shard.len(), Arc::strong_count(&world.shard)), (0, 1), "an entry leaked");
    });
}

#[test]
fn an_unlock_against_two_arrivals() {
    unlock_against([0, 0]);
}

#[test]
fn an_unlock_against_an_arrival_and_a_key_that_collides() {
    unlock_against([0, 1]);
}
