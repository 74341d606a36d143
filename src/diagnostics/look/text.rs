//! The text of a stall. It fits on a screen, since calls are grouped by line and the groups capped.

use alloc::vec::Vec;
use core::fmt::{self, Display, Formatter};

use super::stall::{Call, Manner, Stall, Verdict};
use crate::diagnostics::books::Party;

/// How many groups of waiters, and of the steps in a cycle, the text lists.
const GROUPS: usize = 4;

impl Display for Verdict {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::SlowHolder => "slow holder",
            Self::Futurelock => "futurelock",
            Self::Deadlock => "deadlock",
        })
    }
}

impl Display for Party {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Task(id) => write!(f, "task {id}"),
            Self::Thread(id) => write!(f, "{id:?}"),
        }
    }
}

impl Display for Call {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.location)?;
        if let Some(party) = self.party {
            write!(f, " in {party}")?;
        }
        match self.manner {
            Manner::GaveUp => write!(f, ", which gave up after {:.1?}", self.age),
            _ => write!(f, ", for {:.1?}", self.age),
        }
    }
}

impl Display for Stall {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { verdict, mutex, age, cause, .. } = self;
        write!(f, "{verdict}: ")?;
        if !self.is_cause() {
            write!(f, "mutex {mutex} has been held for {age:.1?}")?;
            if let Some(holder) = &self.holder {
                write!(f, " at {}", holder.location)?;
            }
            return write!(f, "; the cause is mutex {cause}");
        }
        let help = self.write_finding(f)?;
        if let Some(holder) = &self.holder {
            writeln!(f, "  holder: {holder} or more")?;
        }
        self.write_waiters(f)?;
        self.write_give_ups(f)?;
        if self.effects > 0 {
            writeln!(f, "  other mutexes stuck because of this: {}", self.effects)?;
        }
        write!(f, "  help: {help}")
    }
}

impl Stall {
    /// Writes the headline and what was seen, and returns the advice.
    fn write_finding(&self, f: &mut Formatter<'_>) -> Result<&'static str, fmt::Error> {
        let (mutex, age, blamed) = (self.mutex, self.age, self.blamed()[0].location);
        match (self.verdict, self.blamed().len() / 2) {
            (Verdict::SlowHolder, _) => {
                writeln!(f, "mutex {mutex} has been held for {age:.1?}")?;
                writeln!(f, "  the guard taken at {blamed} is still held")?;
                Ok("find what that code is waiting for, or drop the guard sooner")
            }
            (Verdict::Futurelock, _) => {
                writeln!(f, "mutex {mutex} has waited {age:.1?} for a future to take it")?;
                writeln!(f, "  the lock was passed or offered to the future made at {blamed}")?;
                Ok(
                    "keep polling that future, drop it, or spawn it; or look for what blocks its thread",
                )
            }
            (Verdict::Deadlock, 1) => {
                write!(f, "one task both holds and waits for mutex {mutex}, ")?;
                writeln!(f, "but this may be concurrent branches or a moved guard")?;
                self.write_cycle(f)?;
                Ok("lock only once, and keep polling any future that has a guard.\n        \
                    If the guard's holder is in fact still running, this is only a slow holder")
            }
            (Verdict::Deadlock, tasks) => {
                writeln!(
                    f,
                    "{tasks} tasks wait for each other, and mutex {mutex} has been held for {age:.1?}"
                )?;
                self.write_cycle(f)?;
                Ok("take the locks in one fixed order.\n        \
                    If a guard's holder is in fact still running, this is only a slow holder")
            }
        }
    }

    fn write_cycle(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let holders = self.blamed().iter().step_by(2);
        let waits = self.blamed().iter().skip(1).step_by(2);
        let steps = waits.zip(holders.cycle().skip(1));
        let (groups, others) = group(steps, |(wait, next)| (wait.location, next.location));
        for ((wait, next), alike) in groups {
            let (Some(waiter), Some(holder)) = (wait.party, next.party) else { continue };
            let doing = if wait.manner == Manner::Retrying { "retrying" } else { "waiting" };
            writeln!(f, "  {waiter} was seen {doing} at {}", wait.location)?;
            match wait.manner {
                Manner::AwaitingSection => write!(f, "    for a section that runs as {holder}")?,
                _ => write!(f, "    for a mutex that {holder} locked at {}", next.location)?,
            }
            writeln!(f, "{}", Alike(alike))?;
        }
        if others > 0 {
            writeln!(f, "  and {others} more in the cycle, at other lines")?;
        }
        Ok(())
    }

    fn write_waiters(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (groups, others) = group(self.waiters.iter(), |waiter| waiter.location);
        for (first, alike) in groups {
            writeln!(f, "  waiter: {first}{}", Alike(alike))?;
        }
        if others > 0 {
            writeln!(f, "  and {others} more waiting at other lines")?;
        }
        Ok(())
    }

    fn write_give_ups(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut others = self.given_up;
        for (location, count) in &self.given_up_at {
            writeln!(f, "  gave up: {count} at {location}")?;
            others -= count;
        }
        if others > 0 {
            writeln!(f, "  gave up: {others} at other lines")?;
        }
        Ok(())
    }
}

/// The first item of each of the first few keys, with how many more have that key. Also counts the
/// items of all further keys.
fn group<T, K: PartialEq>(
    items: impl Iterator<Item = T>,
    key: impl Fn(&T) -> K,
) -> (Vec<(T, usize)>, usize) {
    let (mut groups, mut others) = (Vec::<(T, usize)>::new(), 0);
    for item in items {
        match groups.iter().position(|(first, _)| key(first) == key(&item)) {
            Some(index) => groups[index].1 += 1,
            None if groups.len() < GROUPS => groups.push((item, 0)),
            None => others += 1,
        }
    }
    (groups, others)
}

/// The end of a group's line.
struct Alike(usize);

impl Display for Alike {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.0 {
            0 => Ok(()),
            more => write!(f, " (and {more} more like it)"),
        }
    }
}
