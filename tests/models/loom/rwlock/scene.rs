//! Lines up readers and writers, lets loom run them against each other, and checks what is left.

use std::sync::Arc;

use crate::limits::READS_PER_OVERTAKE;

use super::actor::Does::*;
use super::actor::Role::{self, *};
use super::actor::{Actor, BACK, Lock, Shared};
use crate::executor::{BUDGET, Budget};
use crate::loads::SHOWS_HIDDEN_LOADS;
use crate::objects::cells;
use crate::race::{model, race};
use crate::spin::LOOKS;
use crate::tally::note;

#[derive(Debug)]
pub struct Scene {
    pub lock: Lock,
    /// In the order of their first polls.
    pub roles: Vec<Role>,
    /// What every poll in the threads finds.
    pub budget: Budget,
    /// How long a spin is.
    pub looks: usize,
    /// Whether a aborted node lies just behind the first role.
    pub has_dead_node: bool,
    /// One more check of the actors, as the threads have left them.
    pub outcome: fn(&[Actor]),
}

/// A scene with no budget, no spin and no aborted node.
pub fn scene(lock: Lock, roles: &[Role]) -> Scene {
    Scene {
        lock,
        roles: roles.to_vec(),
        budget: Budget::Absent,
        looks: 0,

        has_dead_node: false,
        outcome: |_| {},
    }
}

impl Scene {
    /// Explores the scene within `preemptions`, and then serves whoever still waits.
    pub fn explore(self, preemptions: usize) {
        SHOWS_HIDDEN_LOADS.set(true);
        model(self, Some(preemptions), |scene| {
            let shared = Shared::new(scene.lock);
            let Some(actors) = scene.stage(&shared) else { return };
            let mut actors = scene.play(actors);
            (scene.outcome)(&actors);
            scene.serve(&shared, &mut actors);
            scene.check_idle(&shared);
        });
        SHOWS_HIDDEN_LOADS.set(false);
    }

    /// Returns an actor for each role, or `None` if this execution has no aborted node to offer.
    fn stage(&self, shared: &Arc<Shared>) -> Option<Vec<Actor>> {
        // This makes the first use of each of the lock's words, as `sys` needs.

        let mut early = [R(Stays), W(Stays), W(Stays)].map(|role| Actor::new(role, 0, shared));
        early[..2].iter_mut().for_each(Actor::leave);
        for _ in 0..if self.lock == Lock::Gated { READS_PER_OVERTAKE - 1 } else { 1 } {
            Actor::new(R(Arrives), BACK, shared).act();
        }
        early[2].leave();

        let mut ahead = matches!(self.roles[0], Q(_)).then(|| Actor::new(W(Stays), 0, shared));
        let mut actors = vec![Actor::new(self.roles[0], 0, shared)];
        if let Some(ahead) = &mut ahead {
            ahead.leave();
            actors[0].poll();
        }
        if self.has_dead_node && !leaves_dead_node(shared) {
            return None;
        }
        let rest = self.roles.iter().enumerate().skip(1);
        actors.extend(rest.map(|(place, &role)| Actor::new(role, place, shared)));
        actors.iter_mut().rev().filter(|it| it.role.does() == HasLeft).for_each(Actor::leave);
        Some(actors)
    }

    /// Races the actors, and returns them in the order of their places.
    fn play(&self, actors: Vec<Actor>) -> Vec<Actor> {
        let (mut threads, mut rest) = (Vec::<Vec<Actor>>::new(), Vec::new());
        for actor in actors {
            match actor.role.does() {
                Stays | HasLeft => rest.push(actor),
                Follows => threads.last_mut().expect("a thread to follow").push(actor),
                _ => threads.push(vec![actor]),
            }
        }
        threads.iter().flatten().for_each(|actor| _ = actor.alarm.take());

        let run = |mut actors: Vec<Actor>| {
            actors.iter_mut().for_each(Actor::act);
            actors
        };
        let first = threads.remove(0);
        let before = (BUDGET.replace(self.budget), LOOKS.replace(self.looks));
        let others = threads.into_iter().map(|actors| move || run(actors));
        let others = race(others, || rest.extend(run(first)));
        BUDGET.set(before.0);
        LOOKS.set(before.1);
        rest.extend(others.into_iter().flatten());
        rest.sort_by_key(|actor| actor.place);
        rest
    }

    /// Unlocks for one holder at a time. Before each, everyone who can come in has to.
    fn serve(&self, shared: &Shared, actors: &mut [Actor]) {
        let is_fifo = self.lock.is_fifo();
        loop {
            // A FIFO lock has admitted them already, so that no poll depends on another.
            for _ in 0..if is_fifo { 1 } else { 2 * actors.len() } {
                actors.iter_mut().rev().filter(|it| it.alarm.take()).for_each(Actor::poll);
            }
            if let Some(first) = actors.iter().find(|actor| actor.waits()) {
                let may_be_next = |it: &&Actor| it.waits() && (!is_fifo || it.place == first.place);
                let mut next = actors.iter().filter(may_be_next);
                assert!(next.any(|it| !shared.has_room(it.role.writes())), "a wake was lost");
            }
            let Some(holder) = actors.iter_mut().find(|actor| actor.holds()) else { return };
            holder.leave();
        }
    }

    /// The lock takes a writer, and then just as many readers as it has room for.
    fn check_idle(&self, shared: &Arc<Shared>) {
        let mut writer = Actor::new(W(Tries), BACK, shared);
        writer.act();
        assert!(writer.has_entered, "the lock is stranded");
        let readers = if let Lock::Capped(readers) = self.lock { readers } else { 1 };
        let readers: Vec<_> = (0..readers).map(|_| Actor::new(R(Stays), 0, shared)).collect();
        assert!(readers.iter().all(Actor::holds), "a reader is kept out");
    }
}

/// Has two waiters cancel at once. Nothing else leaves a aborted node in a FIFO lock's queue.
fn leaves_dead_node(shared: &Arc<Shared>) -> bool {
    let before = cells();
    let [mut first, mut second] = [1, 2].map(|place| Actor::new(W(Leaves), place, shared));
    race([move || second.act()], || first.act());
    (cells() > before).then(|| note("a aborted node stays")).is_some()
}
