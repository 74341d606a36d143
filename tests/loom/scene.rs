//! Builds a queue, lets loom run its actors against each other, and checks what is left.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use loom::thread;

use crate::actor::{Actor, Pointer, Role, Shared, leave};
use crate::knob::knob;
use crate::observe::Caller;
use crate::raw::{Held, Order, Wait};
use crate::sys::without_leaks;

const MAX_OVERTAKES: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lock {
    Fifo,
    Barging,
    /// Barging, and the first waiter has lost a race.
    Starving,
    /// Barging, and overtaken so often that a newcomer gives way.
    Overtaken,
}

impl Lock {
    pub fn make(self) -> Shared {
        Shared::new(if self == Self::Fifo { Order::Fifo } else { Order::Barging })
    }
}

/// What goes on at the head of the queue.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Head {
    /// A holder that came by the fast path unlocks, as one of the threads.
    Unlocks,
    /// The same, for a holder that queued, and so has a node on the heap.
    UnlocksNode,
    /// The holder unlocks after the threads have ended.
    Holds,
    /// The holder unlocked before the threads started.
    HasUnlocked,
}

/// Explores the scene within `preemptions`, and then serves whoever still waits.
pub fn explore(lock: Lock, head: Head, roles: &[Role], preemptions: Option<usize>) {
    model(lock, head, roles, preemptions, |lock, head, roles| {
        #[expect(clippy::arc_with_non_send_sync, reason = "loom's threads are one real thread")]
        let shared = Arc::new(lock.make());
        let (mut holder, actors) = stage(&shared, lock, head, roles);
        let (mut active, mut actors): (Vec<_>, _) =
            actors.into_iter().partition(|a| a.role.is_active());
        active.iter().for_each(|actor| _ = actor.take_wake());
        let act = |mut actor: Actor<_>| {
            actor.act();
            actor
        };
        // Threads are what a model costs, so this one works too.
        let unlocker = holder.take_if(|_| head != Head::Holds);
        let here = if unlocker.is_none() { active.pop() } else { None };
        let threads: Vec<_> = active.into_iter().map(|a| thread::spawn(move || act(a))).collect();
        unlocker.into_iter().for_each(leave);
        actors.extend(here.map(act));
        actors.extend(threads.into_iter().map(|thread| thread.join().unwrap()));
        if let Some(held) = holder {
            leave(held);
        }

        // Only a wake brings a poll, and each wake is for an abort or a turn.
        for _ in 0..2 * roles.len() {
            actors.iter_mut().filter(|actor| actor.take_wake()).for_each(Actor::poll);
        }
        assert!(actors.iter().all(|actor| !actor.waiting), "a waiter was never woken");
        assert!(Held::<_>::try_take(&*shared, Caller).is_some(), "the lock is stranded");
    });
}

/// Explores the scene with each thread dropping all that it has, so that any of them may be the
/// one that drops the queue.
pub fn explore_last_arc(lock: Lock, head: Head, roles: &[Role], preemptions: Option<usize>) {
    model(lock, head, roles, preemptions, |lock, head, roles| {
        let (holder, mut actors) = stage(&loom::sync::Arc::new(lock.make()), lock, head, roles);
        let here = holder.is_none().then(|| actors.pop()).flatten();
        let start = |mut actor: Actor<_>| thread::spawn(move || actor.act());
        let threads: Vec<_> = actors.into_iter().map(start).collect();
        holder.into_iter().for_each(leave);
        here.into_iter().for_each(|mut actor| actor.act());
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
}

pub fn model(
    lock: Lock,
    head: Head,
    roles: &[Role],
    preemptions: Option<usize>,
    execution: fn(Lock, Head, &[Role]),
) {
    // The test harness shows this only for a failure, whose scene is then the last line.
    println!("{lock:?}, {head:?}, {roles:?}");
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = preemptions.map(|bound| bound + knob("EXTRA_PREEMPTIONS", 0));
    let roles = roles.to_vec();
    builder.check(move || without_leaks(|| execution(lock, head, &roles)));
}

pub fn stage<H: Pointer>(
    shared: &H,
    lock: Lock,
    head: Head,
    roles: &[Role],
) -> (Option<Held<H>>, Vec<Actor<H>>) {
    // One hand-off makes the first use of `TAIL` and the sentinel, as `sys` needs.
    let cx = &mut Context::from_waker(Waker::noop());
    let first = Held::<_>::try_take(shared.clone(), Caller);
    let mut second = Wait::new(shared.clone(), Caller);
    assert!(second.poll(cx).is_pending());
    drop(first);
    let Poll::Ready(mut holder) = second.poll(cx) else { panic!("no turn") };
    if head != Head::UnlocksNode {
        drop(holder);
        holder = Held::<_>::try_take(shared.clone(), Caller).expect("a free lock");
    }

    let queue = |(&role, place)| Actor::queue(role, place, shared.clone());
    let mut actors: Vec<_> = roles.iter().zip(1..).map(queue).collect();
    if lock == Lock::Starving {
        drop(holder);
        holder = Held::<_>::try_take(shared.clone(), Caller).expect("an open gate");
        actors.iter_mut().filter(|actor| actor.take_wake()).for_each(Actor::poll);
    }
    if lock == Lock::Overtaken {
        for _ in 0..MAX_OVERTAKES {
            drop(holder);
            holder = Held::<_>::try_take(shared.clone(), Caller).expect("an open gate");
        }
    }
    shared.enter(0);
    actors.iter_mut().rev().for_each(Actor::prepare);
    if head == Head::HasUnlocked {
        leave(holder);
        return (None, actors);
    }
    (Some(holder), actors)
}
