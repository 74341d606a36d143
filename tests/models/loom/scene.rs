//! Builds a queue, lets loom run its actors against each other, and checks what is left.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use crate::actor::{Actor, Pointer, Role, Shared, leave};
use crate::executor::{BUDGET, Budget};
use crate::limits::MAX_OVERTAKES;
use crate::mutex::{RawGuard, Wait};
use crate::observe::Caller;
use crate::race::{model, race};
use crate::raw::Fairness;
use crate::spin::LOOKS;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lock {
    Fifo,
    Barging,
    /// Barging, and the first waiter has lost a race.
    Starving,
    /// Barging, and an earlier waiter has left its turn to the first of these.
    Owed,
    /// Barging, and overtaken so often that a newcomer gives way.
    Overtaken,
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

#[derive(Debug)]
pub struct Scene {
    pub lock: Lock,
    pub head: Head,
    /// From the front of the queue to the back.
    pub roles: Vec<Role>,
    /// What every poll finds once the threads have started.
    pub budget: Budget,
    /// How long a spin is.
    pub looks: usize,
}

/// A scene with no budget and no spin.
pub fn scene(lock: Lock, head: Head, roles: &[Role]) -> Scene {
    Scene { lock, head, roles: roles.to_vec(), budget: Budget::Absent, looks: 0 }
}

/// [`Scene::explore`] for a [`scene`].
pub fn explore(lock: Lock, head: Head, roles: &[Role], preemptions: Option<usize>) {
    scene(lock, head, roles).explore(preemptions);
}

impl Scene {
    /// Explores the scene within `preemptions`, and then serves whoever still waits.
    pub fn explore(self, preemptions: Option<usize>) {
        model(self, preemptions, |scene| {
            let shared = scene.shared(Arc::new);
            let (mut holder, actors) = scene.stage(&shared);
            let (active, mut actors): (Vec<_>, _) =
                actors.into_iter().partition(|actor| actor.role.is_active());
            active.iter().for_each(|actor| _ = actor.take_wake());
            let unlocker = holder.take_if(|_| scene.head != Head::Holds);
            actors.extend(play(unlocker, active, |actor| actor));
            holder.into_iter().for_each(leave);

            // Only a wake brings a poll, and each wake is for an abort, a turn or the budget.
            for _ in 0..(2 + usize::from(scene.budget == Budget::Spent)) * scene.roles.len() {
                actors.iter_mut().filter(|actor| actor.take_wake()).for_each(Actor::poll);
            }
            assert!(actors.iter().all(|actor| !actor.waiting), "a waiter was never woken");
            assert!(RawGuard::try_take(&*shared, Caller).is_some(), "the lock is stranded");
        });
    }

    /// Explores the scene with each thread dropping all that it has, so that any of them may be the
    /// one that drops the queue.
    pub fn explore_last_arc(self, preemptions: Option<usize>) {
        model(self, preemptions, |scene| {
            let (holder, actors) = scene.stage(&scene.shared(loom::sync::Arc::new));
            play(holder, actors, drop);
        });
    }

    /// A new lock behind a `pointer`.
    pub fn shared<H: Pointer>(&self, pointer: fn(Shared) -> H) -> H {
        pointer(Shared::new(if self.lock == Lock::Fifo {
            Fairness::Fifo
        } else {
            Fairness::Barging
        }))
    }

    /// Returns the holder, if there is one when the threads start, and an actor for each role.
    pub fn stage<H: Pointer>(&self, shared: &H) -> (Option<RawGuard<H>>, Vec<Actor<H>>) {
        let &Self { lock, head, ref roles, .. } = self;
        BUDGET.set(Budget::Absent);
        LOOKS.set(0);

        // One hand-off makes the first use of `TAIL` and the sentinel, as `sys` needs.
        let cx = &mut Context::from_waker(Waker::noop());
        let first = RawGuard::try_take(shared.clone(), Caller);
        let mut second = Wait::new(shared.clone(), Caller);
        assert!(second.poll(cx).is_pending());
        drop(first);
        let Poll::Ready(mut holder) = second.poll(cx) else { panic!("no turn") };
        if head != Head::UnlocksNode {
            drop(holder);
            holder = RawGuard::try_take(shared.clone(), Caller).expect("a free lock");
        }

        if lock == Lock::Owed {
            let mut loser = Wait::<H>::new(shared.clone(), Caller);
            assert!(loser.poll(cx).is_pending());
            drop(holder);
            holder = RawGuard::try_take(shared.clone(), Caller).expect("an open gate");
        }

        let queue = |(&role, place)| Actor::queue(role, place, shared.clone());
        let mut actors: Vec<_> = roles.iter().zip(1..).map(queue).collect();
        if lock == Lock::Starving {
            drop(holder);
            holder = RawGuard::try_take(shared.clone(), Caller).expect("an open gate");
            actors.iter_mut().filter(|actor| actor.take_wake()).for_each(Actor::poll);
        }
        if lock == Lock::Overtaken {
            for _ in 0..MAX_OVERTAKES {
                drop(holder);
                holder = RawGuard::try_take(shared.clone(), Caller).expect("an open gate");
            }
        }
        shared.enter(0);
        actors.iter_mut().rev().for_each(Actor::prepare);
        let mut holder = Some(holder);
        holder.take_if(|_| head == Head::HasUnlocked).into_iter().for_each(leave);
        BUDGET.set(self.budget);
        LOOKS.set(self.looks);
        (holder, actors)
    }
}

/// Races the unlock and the actors. Each actor goes to `end` in its own thread.
fn play<H: Pointer, T: 'static>(
    unlocker: Option<RawGuard<H>>,
    mut actors: Vec<Actor<H>>,
    end: fn(Actor<H>) -> T,
) -> Vec<T> {
    let act = move |mut actor: Actor<H>| {
        actor.act();
        end(actor)
    };
    let (last, mut ended) = (if unlocker.is_none() { actors.pop() } else { None }, None);
    let others = race(actors.into_iter().map(|actor| move || act(actor)), || {
        unlocker.into_iter().for_each(leave);
        ended = last.map(act);
    });
    ended.into_iter().chain(others).collect()
}
