//! The paper's `A` and `Q`, moved on by each step that the real code takes.
//!
//! A process's `mynode` and `pred` are private, so they are checked where they show: in the word
//! that a step touches, and in what line 10 writes.

use std::collections::BTreeMap;

use crate::gate::Gate;
use crate::packing::Value::{self, *};
use crate::packing::{BARGING, FREE, SENTINEL};
use crate::sys::{AtomicPtr, Operation, Purpose, Step};
use crate::tally::note;

/// Where a queued process is in the paper's text.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Line {
    /// Lines 3 to 6, or about to abort.
    Waiting,
    /// Line 7.
    Holding,
    /// It has taken this slot out of its node.
    Forwarding(usize),
    /// Line 10. A `try_lock` may go back to line 9.
    Aborting,
    /// Lines 11 and 1.
    Aborted { kept: bool },
}

#[derive(Debug)]
pub struct Process {
    pub mynode: usize,
    pub line: Line,
    /// The actor that joined.
    pub owner: usize,
    /// Whether other actors may take its steps.
    pub reserved: bool,
    /// Whether line 1 has regained its place.
    pub returned: bool,
    /// The flag that it last registered with.
    pub flag: Option<usize>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Call {
    Poll,
    TryLock,
    /// The drop of a seat that is away.
    Retire,
    /// An abort, a drop or an unlock.
    #[default]
    Leave,
}

/// What the scheduler knows of the actor that takes a step.
#[derive(Clone, Copy, Default)]
pub struct Actor {
    pub id: usize,
    pub has_seat: bool,
    pub reserved: bool,
    pub call: Call,
}

#[derive(Debug, Default)]
pub struct Ghost {
    pub tail: Option<*const AtomicPtr<()>>,
    pub sentinel: Option<*const AtomicPtr<()>>,
    /// `a_0`, which is freed when `q_1` finds the token in it.
    pub first: Option<usize>,
    pub queue: Vec<Process>,
    /// In a barging queue, whose `first` is the sentinel for good.
    pub gate: Option<Gate>,
    /// Kept nodes that were spliced out, with their owners.
    pub outside: Vec<(usize, usize)>,
    /// The sentinel has left the queue and is about to be reset.
    pub resetting: bool,
    /// The latest step was a load that saw the token.
    pub token_seen: bool,
    /// The latest step was a load that saw that this process has gone. It was line 6 if its node is
    /// then freed.
    pub gone_seen: Option<usize>,
    /// Nodes that were made for line 2 and are not in `TAIL` yet.
    pub joining: usize,
    pub live_nodes: usize,
    /// Who has taken which flag out, in a call that has yet to return.
    pub in_hand: Vec<(usize, usize)>,
    /// The owner of the latest flag at each address.
    pub makers: BTreeMap<usize, usize>,
}

impl Ghost {
    pub fn node(&mut self, made: bool) {
        if made {
            self.joining += 1;
            self.live_nodes += 1;
        } else {
            self.live_nodes -= 1;
            if self.token_seen {
                self.take_token();
            }
            if let Some(index) = self.gone_seen.take() {
                self.queue.remove(index);
                note("line 6 splices");
            }
        }
    }

    /// A load that sees the token may be the look before a forwarding, which leaves it to line 9.
    /// It was line 6 if the node is then freed.
    fn take_token(&mut self) {
        assert_eq!(self.queue[0].line, Line::Waiting, "I10");
        (self.queue[0].line, self.first, self.token_seen) = (Line::Holding, None, false);
        note("line 6 finds the token");
    }

    pub fn raised(&mut self, actor: usize) {
        self.in_hand.retain(|&(by, _)| by != actor);
    }

    pub fn step(&mut self, actor: Actor, step: Step) {
        (self.token_seen, self.gone_seen) = (false, None);
        // SAFETY: the step has just used the word.
        let kind = match unsafe { &*step.word }.purpose {
            Purpose::Mailbox => return self.step_on_mailbox(step),
            Purpose::Tail => self.step_on_tail(actor, step),
            Purpose::Node => self.step_on_node(actor, step.word.expose_provenance(), step),
            Purpose::Sentinel => {
                self.sentinel = Some(step.word);
                let on_gate = self.step_on_gate(actor, step);
                on_gate.unwrap_or_else(|| self.step_on_node(actor, SENTINEL, step))
            }
        };
        note(kind);
    }

    pub fn read(&self, node: usize) -> Value {
        let word = match node {
            SENTINEL => self.sentinel,
            _ => Some(std::ptr::with_exposed_provenance(node)),
        };
        // SAFETY: I4, which `check` asserts after every step: a queued node is alive.
        word.map_or(Nil, |word| Value::unpack(unsafe { &*word }.peek()))
    }

    pub fn take_out(&mut self, actor: Actor, value: Value) {
        if let Flag { id, .. } = value {
            self.in_hand.push((actor.id, id));
        }
    }

    pub fn process(&mut self, actor: Actor, index: usize) -> &mut Process {
        let process = self.queue.get_mut(index).expect("I3: the last node has no successor");
        assert!(process.reserved || process.owner == actor.id, "I2, I3: another's word");
        process
    }

    fn step_on_tail(&mut self, actor: Actor, step: Step) -> &'static str {
        let Step { access, word, old, new } = step;
        assert_eq!(new & BARGING != 0, self.gate.is_some(), "the order never changes");
        let (old, new) = (old & !BARGING, new & !BARGING);
        self.tail = Some(word);
        if new == old {
            return "no news";
        }
        if access == Operation::Replace && old != FREE {
            let (line, kind) = match new {
                FREE => (Line::Holding, "fast exit"),
                _ => (Line::Aborting, "unlink"),
            };
            assert_eq!(self.process(actor, self.queue.len() - 1).line, line, "I10");
            self.queue.pop();
            self.take_out(actor, self.read(old));
            return kind;
        }
        let line = if old == FREE { Line::Holding } else { Line::Waiting };
        let (owner, reserved) = (actor.id, actor.reserved);
        self.queue.push(Process {
            mynode: new,
            line,
            owner,
            reserved,
            returned: false,
            flag: None,
        });
        if new == SENTINEL {
            return "fast lock";
        }
        self.joining -= 1;
        if old == FREE { "line 2 on a free lock" } else { "line 2" }
    }

    fn step_on_node(&mut self, actor: Actor, node: usize, step: Step) -> &'static str {
        let (access, old, new) = (step.access, Value::unpack(step.old), Value::unpack(step.new));
        if access == Operation::Store {
            assert_eq!((node, new), (SENTINEL, Nil));
            if !std::mem::take(&mut self.resetting) {
                self.process(actor, 0);
                self.take_token();
            }
            return "sentinel reset";
        }
        if let Some(index) = self.outside.iter().position(|&(outside, _)| outside == node) {
            assert_eq!(self.outside.remove(index).1, actor.id, "I8: only its seat touches it");
            return if new == Nil { "line 1, place lost" } else { "retire, spliced out" };
        }
        let owner = self.queue.iter().position(|process| process.mynode == node);
        let successor = owner.map_or(0, |index| index + 1);
        let acts = |index: usize| {
            self.queue.get(index).is_some_and(|it| it.reserved || it.owner == actor.id)
        };
        if node == SENTINEL && actor.call == Call::TryLock && access == Operation::Load {
            // From outside the queue, which is safe for this node alone.
            if !acts(successor) || self.queue[successor].line != Line::Aborting {
                return "no news";
            }
        }
        assert!(owner.is_some() || self.first == Some(node), "I5: a node that is not queued");
        let by_owner = match (access, old, new) {
            (Operation::Load, Token | Gone(_), _) => false,
            (Operation::Load | Operation::Replace, ..) if old == new => {
                assert!(owner.is_some_and(acts) || acts(successor), "I2, I3: another's word");
                return "no news";
            }
            (Operation::Swap, Kept(_), Nil) => {
                matches!(actor.call, Call::Poll | Call::Retire)
                    && owner.is_some_and(|i| self.queue[i].owner == actor.id)
            }
            (Operation::Swap, _, Nil) | (_, Kept(_), Nil) | (.., Flag { hops: 0, .. }) => false,
            (.., Flag { id, .. }) => {
                self.queue.get(successor).is_none_or(|next| next.line != Line::Forwarding(id))
            }
            _ => true,
        };
        self.take_out(actor, old);
        match by_owner {
            true => self.step_on_mynode(actor, owner.expect("I5"), old, new),
            false => self.step_on_pred(actor, successor, access, old, new),
        }
    }

    fn step_on_mynode(&mut self, actor: Actor, at: usize, old: Value, new: Value) -> &'static str {
        const KEPT: Line = Line::Aborted { kept: true };
        const GONE: Line = Line::Aborted { kept: false };
        let process = self.process(actor, at);
        let kind;
        (process.line, kind) = match (process.line, old, new) {
            (Line::Holding, _, Token) => {
                self.first = Some(self.queue.remove(at).mynode);
                return "line 7";
            }
            (line, Flag { id, .. }, Nil) if process.may_look(line, actor) => {
                (Line::Forwarding(id), "slot taken to forward")
            }
            (Line::Waiting, Nil, Flag { .. }) => (Line::Waiting, "slot handed back"),
            (line, Nil, Trying) if actor.call == Call::TryLock => (line, "try_lock writes trying"),
            (Line::Aborting, Trying, Gone(_)) => (GONE, "try_lock leaves"),
            (Line::Aborting, _, Gone(_)) => (GONE, "line 10"),
            (Line::Aborting, _, Kept(_)) => (KEPT, "line 10"),
            (KEPT, _, Gone(_)) => (GONE, "retire, still queued"),
            (KEPT, _, Nil) => {
                (process.returned, process.flag) = (true, None);
                (Line::Waiting, "line 1, place regained")
            }
            other => panic!("no step does this: {other:?}"),
        };
        if kind == "line 1, place regained" {
            // Whoever is behind was not the head after all.
            (at..self.queue.len()).for_each(|index| self.forget_races(self.queue[index].owner));
        }
        kind
    }

    fn step_on_pred(
        &mut self,
        actor: Actor,
        at: usize,
        access: Operation,
        old: Value,
        new: Value,
    ) -> &'static str {
        let process = self.process(actor, at);
        let withdraws = access == Operation::Swap;
        match (process.line, new) {
            (Line::Forwarding(slot), Flag { id, .. }) if id == slot => {
                process.line = Line::Aborting;
                return "slot forwarded";
            }
            (Line::Waiting, Flag { id, hops: 0 }) => {
                process.flag = Some(id);
                let owner = process.owner;
                self.makers.insert(id, owner);
                return "register";
            }
            (Line::Forwarding(_), Nil) if withdraws => {}
            (line, _) => assert!(process.may_look(line, actor), "{line:?} touches its `pred`"),
        }
        if withdraws {
            process.line = Line::Aborting;
        }
        let [line_6, line_9] = match old {
            Token if withdraws => {
                process.line = Line::Holding;
                self.resetting = self.first.take() == Some(SENTINEL);
                return "line 9 finds the token";
            }
            Token => {
                self.token_seen = true;
                return "no news";
            }
            Gone(_) if withdraws => {
                self.queue.remove(at - 1);
                return "line 9 splices";
            }
            Gone(_) => {
                self.gone_seen = Some(at - 1);
                return "no news";
            }
            Kept(_) => {
                let spliced = self.queue.remove(at - 1);
                self.outside.push((spliced.mynode, spliced.owner));
                ["line 6 splices a seat", "line 9 splices a seat"]
            }
            _ => ["no news", "line 9"],
        };
        if withdraws { line_9 } else { line_6 }
    }
}

impl Process {
    fn may_look(&self, line: Line, actor: Actor) -> bool {
        line == Line::Waiting || (line == Line::Aborting && actor.call == Call::TryLock)
    }
}
