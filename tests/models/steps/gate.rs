//! The ghost's part for a barging queue: who holds the gate, and how many races the head has lost.

use crate::ghost::{Actor, Ghost, Line};
use crate::packing::Value::{self, *};
use crate::packing::{SENTINEL, is_owed, is_starving};
use crate::raw::Fairness;
use crate::sys::{Operation, Step};
use crate::tally::note;

/// How many races the head may lose before the lock is saved for it.
const LOST_RACES: usize = 1;

#[derive(Debug, Default)]
pub struct Gate {
    holder: Option<usize>,
    /// For each actor: how often, in its current attempt, an unlock woke it to an open gate.
    offers: [usize; 6],
}

impl Ghost {
    pub fn new(order: Fairness) -> Self {
        let gate = (order == Fairness::Barging).then(Gate::default);
        Self { first: gate.as_ref().map(|_| SENTINEL), gate, ..Self::default() }
    }

    /// A new attempt starts the count of lost races anew. So does a new waker, whose slot may go
    /// in just as an unlock is about to save the lock for the old one.
    pub fn forget_races(&mut self, actor: usize) {
        if let Some(gate) = &mut self.gate {
            gate.offers[actor] = 0;
        }
    }

    /// A runner that finds an open gate and an empty mailbox passes the turn on. The head's owner
    /// was not there to race, even if its next attempt has begun, so it has lost nothing.
    pub fn step_on_mailbox(&mut self, step: Step) {
        if (Value::unpack(step.old), Value::unpack(step.new)) == (Nil, Gone(SENTINEL)) {
            self.forget_races(self.queue[0].owner);
        }
    }

    /// `None` for a step that the gate takes as any node would.
    pub fn step_on_gate(&mut self, actor: Actor, step: Step) -> Option<&'static str> {
        self.check_turn(actor, step);
        let gate = self.gate.as_mut()?;
        let (old, new) = (Value::unpack(step.old), Value::unpack(step.new));
        match (old, new) {
            _ if old == new && step.access != Operation::Swap => Some("no news"),
            (Open | Token, Flag { id, .. }) => {
                assert!(gate.holder.replace(actor.id).is_none() && is_starving(step.new), "Token");
                let head = self.process(actor, 0);
                head.flag = Some(id);
                let owner = head.owner;
                self.makers.insert(id, owner);
                Some("gate taken by a starving head's flag")
            }
            (Open | Token, _) => {
                assert!(gate.holder.replace(actor.id).is_none() && new == Nil, "Token");
                Some(self.take_gate(actor, step.access, old))
            }
            (_, Open | Token) => {
                assert_eq!(gate.holder.take(), Some(actor.id), "Token");
                assert!(new == Open || is_starving(step.old), "Saved");
                Some(self.release_gate(actor, step.access, old, new))
            }
            (Flag { .. }, Flag { hops: 0, .. }) => {
                self.forget_races(actor.id);
                None
            }
            _ => None,
        }
    }

    /// A turn that a head has earned stays in the gate until some head has the lock.
    fn check_turn(&self, actor: Actor, step: Step) {
        let Some(gate) = &self.gate else { return };
        let (old, new) = (Value::unpack(step.old), Value::unpack(step.new));
        if !is_starving(step.old) && !is_owed(step.old) {
            return;
        }
        match (is_starving(step.old), is_starving(step.new), is_owed(step.new)) {
            (true, _, true) => note("turn passed on"),
            (false, true, _) => note("turn inherited"),
            (false, _, true) if old == Open && new == Nil => note("turn kept by a barger"),
            (_, false, false) if new != Token => {
                let head = self.queue.first();
                let head_wins = old == Open && head.is_some_and(|head| head.owner == actor.id);
                // An unlock does not retry if the head writes to the gate just before it.
                let is_unlock = gate.holder == Some(actor.id);
                // A seat keeps the turn for its next attempt.
                let is_seat = actor.has_seat || head.is_some_and(|head| head.reserved);
                assert!(head_wins || is_unlock || is_seat, "an earned turn was lost");
            }
            _ => {}
        }
    }

    fn take_gate(&mut self, actor: Actor, access: Operation, old: Value) -> &'static str {
        if access == Operation::Swap {
            self.process(actor, 0).line = Line::Aborting;
            return "line 9 takes the gate";
        }
        if old == Open {
            return "open gate taken";
        }
        assert_eq!(self.queue[0].owner, actor.id, "Saved");
        "saved gate taken"
    }

    fn release_gate(
        &mut self,
        actor: Actor,
        access: Operation,
        old: Value,
        new: Value,
    ) -> &'static str {
        self.take_out(actor, old);
        match (old, new) {
            (_, Token) => "gate saved",
            (Nil, _) if access == Operation::Store => {
                self.process(actor, 0).line = Line::Aborting;
                "gate opened by the head"
            }
            (Flag { id, .. }, _) if access == Operation::Swap => {
                // A slot that has moved may be older than its waiter's attempt.
                let woken = self.makers[&id];
                let head = self.queue.iter().find(|process| process.line == Line::Waiting);
                if head.is_some_and(|head| head.owner == woken && head.flag == Some(id)) {
                    let offers = &mut self.gate.as_mut().expect("a gate").offers[woken];
                    *offers += 1;
                    assert!(*offers <= LOST_RACES, "the head has lost too many races");
                }
                "gate offered"
            }
            (Nil, _) => "gate opened",
            _ => panic!("a flag was overwritten"),
        }
    }

    /// I9 for a barging queue, and the Saved invariant.
    pub fn check_gate(&self) {
        let (Some(gate), Some(_)) = (&self.gate, self.sentinel) else { return };
        let value = self.read(SENTINEL);
        assert_eq!(matches!(value, Open | Token), gate.holder.is_none(), "I9");
        let head = self
            .queue
            .first()
            .filter(|head| matches!(head.line, Line::Waiting | Line::Forwarding(_)));
        match value {
            Token => assert!(head.is_some(), "Saved"),
            Flag { id, hops: 0 } => assert_eq!(head.expect("I13").flag, Some(id), "I7"),
            Open | Nil | Flag { .. } => {}
            _ => panic!("I7"),
        }
    }
}
