//! The paper's invariant, I1 to I13, as it carries over to this design.
//!
//! [`Ghost`] is the paper's `A` and `Q`. It moves on with each step that the real code takes, and
//! [`Ghost::check`] compares it with what is really in memory. A process's `mynode` and `pred` are
//! private, so they are checked where they show: in the word that a step touches, and in what
//! line 10 writes. I12 is about line 5, which does not exist here.

use crate::sys::{Access, AtomicPtr, Purpose, Step};

// How `src/raw/word.rs` packs values.
const FREE: usize = 1;
const SENTINEL: usize = 0;
const NIL: usize = 0;
const TOKEN: usize = 1;
const GONE: usize = 2;
const KEPT: usize = 3;
const TAG: usize = 3;

fn is_flag(value: usize) -> bool {
    value != NIL && value & TAG == 0
}

/// Where a queued process is in the paper's text.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Line {
    /// Lines 3 to 6, or about to run line 9.
    Trying,
    /// Line 7.
    Holding,
    /// Line 10.
    Aborting,
    /// Lines 11 and 1, with `GONE` or `KEPT` for its mark.
    Aborted(usize),
}

#[derive(Debug)]
struct Process {
    mynode: usize,
    line: Line,
    /// The actor that joined.
    owner: usize,
    /// Whether other actors may take its steps.
    reserved: bool,
    /// The flag that it last put in its predecessor's node.
    flag: usize,
}

/// What the scheduler knows of the actor that takes a step.
#[derive(Clone, Copy, Default)]
pub struct Actor {
    pub id: usize,
    pub reserved: bool,
    /// Inside a poll, as opposed to an abort, a drop or an unlock.
    pub polling: bool,
}

#[derive(Debug, Default)]
pub struct Ghost {
    tail: Option<*const AtomicPtr<()>>,
    sentinel: Option<*const AtomicPtr<()>>,
    /// `a_0`, which is freed when `q_1` finds the token in it.
    first: Option<usize>,
    queue: Vec<Process>,
    /// Kept nodes that were spliced out, with their owners.
    outside: Vec<(usize, usize)>,
    /// The sentinel has left the queue and is about to be reset.
    resetting: bool,
    /// Nodes that were made for line 2 and are not in `TAIL` yet.
    joining: usize,
    live_nodes: usize,
    /// Lines 8 and 11: who has taken whose flag out, and has yet to raise it.
    raising: Vec<(usize, usize)>,
    /// How often each kind of step was seen, so that a test can tell that it was reached.
    pub seen: Vec<&'static str>,
}

impl Ghost {
    pub fn node(&mut self, made: bool) {
        if made {
            self.joining += 1;
            self.live_nodes += 1;
        } else {
            self.live_nodes -= 1;
        }
    }

    pub fn raised(&mut self, actor: usize) {
        self.raising.retain(|&(by, _)| by != actor);
    }

    pub fn step(&mut self, actor: Actor, step: Step) {
        // SAFETY: the step has just used the word.
        let kind = match unsafe { &*step.word }.purpose {
            Purpose::Mailbox => return,
            Purpose::Tail => self.step_on_tail(actor, step),
            Purpose::Node => self.step_on_node(actor, step.word.expose_provenance(), step),
            Purpose::Sentinel => {
                self.sentinel = Some(step.word);
                self.step_on_node(actor, SENTINEL, step)
            }
        };
        if !self.seen.contains(&kind) {
            self.seen.push(kind);
        }
    }

    fn step_on_tail(&mut self, actor: Actor, Step { word, old, new, .. }: Step) -> &'static str {
        self.tail = Some(word);
        if new == old {
            return "a look at TAIL";
        }
        if new == FREE {
            let holder = self.queue.remove(0);
            assert_eq!((holder.line, holder.mynode), (Line::Holding, old), "I2, I10");
            return "fast exit";
        }
        let line = if old == FREE { Line::Holding } else { Line::Trying };
        let (owner, reserved) = (actor.id, actor.reserved);
        self.queue.push(Process { mynode: new, line, owner, reserved, flag: NIL });
        if new == SENTINEL {
            return "fast lock";
        }
        self.joining -= 1;
        if old == FREE { "line 2 on a free lock" } else { "line 2" }
    }

    fn step_on_node(&mut self, actor: Actor, node: usize, step: Step) -> &'static str {
        if step.access == Access::Store {
            assert!(std::mem::take(&mut self.resetting) && node == SENTINEL && step.new == NIL);
            return "sentinel reset";
        }
        if let Some(index) = self.outside.iter().position(|&(outside, _)| outside == node) {
            assert_eq!(self.outside.remove(index).1, actor.id, "I8: only its seat touches it");
            return if step.new == NIL { "line 1, place lost" } else { "retire, spliced out" };
        }
        let owner = self.queue.iter().position(|process| process.mynode == node);
        let swapped = step.access == Access::Swap;
        let reenters = |process: &Process| {
            process.line == Line::Aborted(KEPT) && process.owner == actor.id && actor.polling
        };
        match owner {
            Some(index) if swapped && (step.new != NIL || reenters(&self.queue[index])) => {
                self.step_on_mynode(actor, index, step)
            }
            Some(index) => self.step_on_pred(actor, index + 1, step),
            None => {
                assert_eq!(self.first, Some(node), "I5: a step on a node that is not queued");
                self.step_on_pred(actor, 0, step)
            }
        }
    }

    fn process(&mut self, actor: Actor, index: usize) -> &mut Process {
        let process = self.queue.get_mut(index).expect("I3: the last node has no successor");
        assert!(process.reserved || process.owner == actor.id, "I2, I3: another's word");
        process
    }

    fn step_on_mynode(&mut self, actor: Actor, index: usize, step: Step) -> &'static str {
        if is_flag(step.old) {
            self.raising.push((actor.id, self.queue[index + 1].owner));
        }
        let process = self.process(actor, index);
        let (line, kind) = match (process.line, step.new & TAG) {
            (Line::Holding, TOKEN) => {
                self.first = Some(self.queue.remove(index).mynode);
                return "line 7";
            }
            (Line::Aborting, mark @ (GONE | KEPT)) => (Line::Aborted(mark), "line 10"),
            (Line::Aborted(KEPT), NIL) => (Line::Trying, "line 1, place regained"),
            (Line::Aborted(KEPT), GONE) => (Line::Aborted(GONE), "retire, still queued"),
            other => panic!("no line of the paper does this: {other:?}"),
        };
        process.line = line;
        kind
    }

    fn step_on_pred(&mut self, actor: Actor, index: usize, step: Step) -> &'static str {
        let process = self.process(actor, index);
        assert_eq!(process.line, Line::Trying, "only lines 3, 6 and 9 touch the predecessor");
        let (aborts, wrote) = (step.access == Access::Swap, step.new != step.old);
        if aborts {
            process.line = Line::Aborting;
        } else if step.access == Access::Replace && !wrote {
            return "a lost race";
        } else if wrote && is_flag(step.new) {
            process.flag = step.new;
            return "listen";
        }
        match step.old & TAG {
            TOKEN => {
                process.line = Line::Holding;
                self.resetting = self.first.take() == Some(SENTINEL);
                if aborts { "line 9 finds the token" } else { "line 6 finds the token" }
            }
            GONE => {
                self.queue.remove(index - 1);
                if aborts { "line 9 splices" } else { "line 6 splices" }
            }
            KEPT if wrote => {
                let spliced = self.queue.remove(index - 1);
                self.outside.push((spliced.mynode, spliced.owner));
                if aborts { "line 9 splices a seat" } else { "line 6 splices a seat" }
            }
            _ => "no news",
        }
    }

    fn read(&self, node: usize) -> usize {
        let word = match node {
            SENTINEL => self.sentinel,
            _ => Some(std::ptr::with_exposed_provenance(node)),
        };
        // SAFETY: I4, which `check` has asserted: the node is alive.
        word.map_or(NIL, |word| unsafe { &*word }.peek())
    }

    /// `asleep` says whether an actor is at line 4 with its go flag down.
    pub fn check(&self, asleep: impl Fn(usize) -> bool) {
        let nodes = self.first.into_iter().chain(self.queue.iter().map(|process| process.mynode));
        let nodes: Vec<usize> = nodes.collect();
        // SAFETY: the queue outlives the ghost's last check.
        let tail = self.tail.map_or(FREE, |tail| unsafe { &*tail }.peek());
        assert_eq!(tail, nodes.last().copied().unwrap_or(FREE), "I1");

        let on_heap = nodes.iter().filter(|&&node| node != SENTINEL).count();
        assert_eq!(self.live_nodes, on_heap + self.outside.len() + self.joining, "I4");
        assert!((1..nodes.len()).all(|i| !nodes[..i].contains(&nodes[i])), "nodes are distinct");
        if !nodes.contains(&SENTINEL) && !self.resetting {
            assert_eq!(self.read(SENTINEL), NIL, "I6: the sentinel is ready to join");
        }
        assert!(self.outside.iter().all(|&(node, _)| self.read(node) == NIL), "I8");

        let holds = self.queue.first().is_some_and(|process| process.line == Line::Holding);
        match self.first {
            Some(first) => assert!(self.read(first) == TOKEN && !holds, "I9"),
            None => assert!(holds || self.queue.is_empty(), "I9"),
        }
        for (index, process) in self.queue.iter().enumerate() {
            assert!(index == 0 || process.line != Line::Holding, "I10");
            let pred = index.checked_sub(1).map(|i| self.queue[i].mynode).or(self.first);
            let value = self.read(process.mynode);
            if let Line::Aborted(mark) = process.line {
                assert_eq!(Some(value - mark), pred, "I3, I7");
            } else {
                let successors = self.queue.get(index + 1).map_or(NIL, |next| next.flag);
                assert!(value == NIL || value == successors, "I7");
            }
            let listens = pred.is_some_and(|pred| is_flag(self.read(pred)));
            if process.line != Line::Trying {
                assert!(!listens, "I13");
            } else if !process.reserved && asleep(process.owner) {
                assert!(listens || self.raising.iter().any(|&(_, to)| to == process.owner), "I11");
            }
        }
    }
}
