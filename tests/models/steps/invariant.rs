//! The paper's invariant, I1 to I13, as it carries over to this design: the [`Ghost`] compared with
//! what is really in memory. I12 is about line 5, which does not exist here.

use crate::ghost::{Ghost, Line};
use crate::packing::Value::*;
use crate::packing::{BARGING, FREE, SENTINEL};

impl Ghost {
    /// `asleep` says whether an actor is at line 4 with its go flag down.
    pub fn check(&self, asleep: impl Fn(usize) -> bool) {
        let nodes = self.first.into_iter().chain(self.queue.iter().map(|process| process.mynode));
        let nodes: Vec<usize> = nodes.collect();
        // SAFETY: the queue outlives the ghost's last check.
        let tail = self.tail.map(|tail| unsafe { &*tail }.peek() & !BARGING);
        assert!(tail.is_none_or(|tail| tail == nodes.last().copied().unwrap_or(FREE)), "I1");

        let on_heap = nodes.iter().filter(|&&node| node != SENTINEL).count();
        assert_eq!(self.live_nodes, on_heap + self.outside.len() + self.joining, "I4");
        assert!((1..nodes.len()).all(|i| !nodes[..i].contains(&nodes[i])), "nodes are distinct");
        if !nodes.contains(&SENTINEL) && !self.resetting {
            assert_eq!(self.read(SENTINEL), Nil, "I6: the sentinel is ready to join");
        }
        assert!(self.outside.iter().all(|&(node, _)| self.read(node) == Nil), "I8");

        let holds = self.queue.first().is_some_and(|process| process.line == Line::Holding);
        match self.first {
            Some(_) if self.gate.is_some() => self.check_gate(),
            Some(first) => assert!(self.read(first) == Token && !holds, "I9"),
            None => assert!(holds || self.queue.is_empty(), "I9"),
        }
        for (index, process) in self.queue.iter().enumerate() {
            assert!(index == 0 || process.line != Line::Holding, "I10");
            let pred = index.checked_sub(1).map(|i| self.queue[i].mynode).or(self.first);
            match (process.line, self.read(process.mynode)) {
                (Line::Aborted { kept: false }, Gone(node))
                | (Line::Aborted { kept: true }, Kept(node)) => assert_eq!(Some(node), pred, "I3"),
                (Line::Aborted { .. }, _) | (_, Token | Gone(_) | Kept(_)) => panic!("I7"),
                (_, Flag { id, hops: 0 }) => {
                    let next = self.queue.get(index + 1).expect("I13");
                    assert_eq!(next.flag, Some(id), "I7");
                    assert!(matches!(next.line, Line::Waiting | Line::Forwarding(_)), "I13");
                }
                _ => {}
            }
            if process.line == Line::Waiting && !process.reserved && asleep(process.owner) {
                self.check_sleeper(index);
            }
        }
    }

    /// I11: a sleeper's flag is in someone's hand, or in a node ahead. It has passed no more nodes
    /// than it has hops, and each of their owners has begun an abort.
    fn check_sleeper(&self, index: usize) {
        let flag = self.queue[index].flag.expect("I11");
        if self.in_hand.iter().any(|&(_, id)| id == flag) {
            return;
        }
        for (passed, process) in self.queue[..index].iter().rev().enumerate() {
            match self.read(process.mynode) {
                Flag { id, hops } if id == flag => return assert!(passed <= hops, "Forward"),
                _ => assert!(process.line != Line::Waiting || process.returned, "Forward"),
            }
        }
        let at_gate =
            matches!(self.read(SENTINEL), Flag { id, hops } if id == flag && index <= hops);
        assert!(self.gate.is_some() && at_gate, "I11");
    }
}
