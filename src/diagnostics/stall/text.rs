//! The text of a stall. It fits on a screen, since calls are grouped by line and the groups capped.

use alloc::vec::Vec;
use core::fmt::{self, Display, Formatter};

use super::report::{Blamed, Stall, Verdict};
use crate::diagnostics::call::{Activity, Call};
use crate::diagnostics::task::Task;
use crate::sys::{Access, LockKind};

/// How many groups of waiters, and of the steps in a cycle, the text lists.
const GROUPS: usize = 4;
/// The same for readers, any of which may be the one to look at.
const READER_GROUPS: usize = 16;

impl Display for Verdict {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::SlowHolder => "slow holder",
            Self::Futurelock => "futurelock",
            Self::Deadlock => "deadlock",
        })
    }
}

struct Who(Option<Task>);

impl Display for Who {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(task) => task.fmt(f),
            None => f.write_str("some task"),
        }
    }
}

impl Display for Stall {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { verdict, lock, age, .. } = self;
        write!(f, "{verdict}: ")?;
        if let Some(cause) = &self.cause {
            write!(f, "{lock} has been held for {age:.1?}")?;
            if let Some(holder) = self.holders.first() {
                write!(f, " at {}", holder.site)?;
            }
            return write!(f, "{}; the cause is {cause}", lock.origin());
        }
        let help = match verdict {
            Verdict::SlowHolder => self.write_slow_holder(f)?,
            Verdict::Futurelock => self.write_futurelock(f)?,
            Verdict::Deadlock => self.write_deadlock(f)?,
        };
        write_calls(f, &self.holders, READER_GROUPS, "holder", "reading")?;
        write_calls(f, &self.waiters, GROUPS, "waiter", "waiting")?;
        self.write_give_ups(f)?;
        if self.effects > 0 {
            let others = if lock.label.kind == LockKind::Mutex { "mutexes" } else { "locks" };
            writeln!(f, "  other {others} stuck because of this: {}", self.effects)?;
        }
        write!(f, "  help: {help}")
    }
}

/// The first three write the headline and what was seen, and return the advice.
impl Stall {
    fn write_slow_holder(&self, f: &mut Formatter<'_>) -> Result<&'static str, fmt::Error> {
        let (Self { lock, age, .. }, site) = (self, self.blamed()[0].site);
        writeln!(f, "{lock} has been held for {age:.1?}{}", lock.origin())?;
        match self.blamed().len() {
            1 if site.is_formatting() => {
                writeln!(f, "  it is being formatted with `{{:?}}`, which holds it meanwhile")?;
                return Ok("find what prints the lock, and why its data is slow to format");
            }
            1 => writeln!(f, "  the guard taken at {site} is still held")?,
            readers => writeln!(f, "  {readers} read guards are still held")?,
        }
        Ok("find what that code is waiting for, or drop the guard sooner")
    }

    fn write_futurelock(&self, f: &mut Formatter<'_>) -> Result<&'static str, fmt::Error> {
        let (Self { lock, age, .. }, site) = (self, self.blamed()[0].site);
        writeln!(f, "{lock} has waited {age:.1?} for a future to take it{}", lock.origin())?;
        writeln!(f, "  the lock was passed or offered to the future made at {site}")?;
        Ok("keep polling that future, drop it, or spawn it; or look for what blocks its thread")
    }

    fn write_deadlock(&self, f: &mut Formatter<'_>) -> Result<&'static str, fmt::Error> {
        let (Self { lock, age, .. }, origin) = (self, self.lock.origin());
        let help = match self.blamed() {
            [_, _] => {
                write!(f, "one task both holds and waits for {lock}, ")?;
                writeln!(f, "but this may be concurrent branches or a moved guard")?;
                if lock.name().is_none() {
                    writeln!(f, "  the lock was made at {}", self.made_at())?;
                }
                "lock only once, and keep polling any future that has a guard.\n        \
                 If the guard's holder is in fact still running, this is only a slow holder"
            }
            [_, _, writer, _] if writer.activity == Activity::WaitingAhead => {
                writeln!(f, "one task reads {lock} twice, with a writer in between{origin}")?;
                writeln!(
                    f,
                    "  the writer waits for the first read to end, and the second read waits for the writer"
                )?;
                "use the first guard again, or drop it before the second read.\n        \
                 If the first guard's holder is in fact still running, this is only a slow holder"
            }
            calls => {
                write!(f, "{} tasks wait for each other, ", calls.len() / 2)?;
                writeln!(f, "and {lock} has been held for {age:.1?}{origin}")?;
                "take the locks in one fixed order.\n        \
                 If a guard's holder is in fact still running, this is only a slow holder"
            }
        };
        self.write_cycle(f)?;
        Ok(help)
    }

    fn write_cycle(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Blamed { calls, range, named } = &self.blamed;
        // The list has the cycle twice over, so a holder follows even the last wait.
        let steps = range.clone().step_by(2).map(|at| (calls[at + 1], calls[at + 2], at / 2 + 1));
        let (groups, others) = group(steps, GROUPS, |(wait, next, _)| (wait.site, next.site));
        for ((wait, next, pair), alike) in groups {
            let doing = if wait.activity == Activity::Retrying { "retrying" } else { "waiting" };
            writeln!(f, "  {} was seen {doing} at {}", Who(wait.task), wait.site)?;
            let (holder, at) = (Who(next.task), next.site);
            match (wait.activity, next.activity, &named[pair]) {
                (Activity::AwaitingSection, ..) => {
                    write!(f, "    for a section that runs as {holder}")?
                }
                (_, Activity::WaitingAhead, _) => {
                    write!(f, "    behind a writer that {holder} queued at {at}")?
                }
                (.., Some(lock)) => write!(f, "    for {lock}, which {holder} locked at {at}")?,
                _ if at.access == Access::Lock => {
                    write!(f, "    for a mutex that {holder} locked at {at}")?
                }
                _ => write!(f, "    for an rwlock that {holder} locked at {at}")?,
            }
            writeln!(f, "{}", Alike(alike))?;
        }
        if others > 0 {
            writeln!(f, "  and {others} more in the cycle, at other lines")?;
        }
        Ok(())
    }

    fn write_give_ups(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut others = self.given_up;
        for (site, count) in &self.given_up_at {
            writeln!(f, "  gave up: {count} at {site}")?;
            others -= count;
        }
        if others > 0 {
            writeln!(f, "  gave up: {others} at other lines")?;
        }
        Ok(())
    }
}

fn write_calls(
    f: &mut Formatter<'_>,
    calls: &[Call],
    most: usize,
    role: &str,
    doing: &str,
) -> fmt::Result {
    let (groups, others) = group(calls.iter(), most, |call| call.site);
    for (first, alike) in groups {
        writeln!(f, "  {role}: {first}{}", Alike(alike))?;
    }
    if others > 0 {
        writeln!(f, "  and {others} more {doing} at other lines")?;
    }
    Ok(())
}

/// The first item of each of the first `most` keys, with how many more have that key. Also counts
/// the items of all further keys.
fn group<T, K: PartialEq>(
    items: impl Iterator<Item = T>,
    most: usize,
    key: impl Fn(&T) -> K,
) -> (Vec<(T, usize)>, usize) {
    let (mut groups, mut others) = (Vec::<(T, usize)>::new(), 0);
    for item in items {
        match groups.iter().position(|(first, _)| key(first) == key(&item)) {
            Some(index) => groups[index].1 += 1,
            None if groups.len() < most => groups.push((item, 0)),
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
