//! Whole programs on real executors, and the exact rules that their bounds come from.
//!
//! Every bound is a count of sections or polls. A program that starves a wait runs out of rounds
//! and fails.

// Too long for Miri: it spends whole budgets for each way to wait.
#[cfg(all(feature = "tokio", not(miri)))]
mod budget;
mod deadlines;
#[cfg(all(feature = "tokio", not(miri)))]
mod deferred_wakes;
mod fan_out;
mod giving_way;
mod limits;
mod neighbours;
mod polls;
mod table;
mod tries;
mod ways;
mod world;

use std::time::Duration;

use abortable_mutex::{Mutex, RobustMutex, RwLock};
use helpers::{OVERTAKES, READS_PER_OVERTAKE, SEATS, cancelled, task};

/// A timeout that no test reaches.
#[cfg(feature = "std")]
const HOUR: Duration = Duration::from_secs(3_600);

/// A timeout that ends at the timer's next tick.
const MOMENT: Duration = Duration::from_micros(200);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Fifo,
    Barging,
}

const KINDS: [Kind; 2] = [Kind::Fifo, Kind::Barging];

impl Kind {
    fn mutex<T>(self, data: T) -> Mutex<T> {
        match self {
            Self::Fifo => Mutex::new(data),
            Self::Barging => Mutex::barging(data),
        }
    }

    fn robust<T>(self, data: T) -> RobustMutex<T> {
        match self {
            Self::Fifo => RobustMutex::new(data),
            Self::Barging => RobustMutex::barging(data),
        }
    }

    fn rwlock<T>(self, data: T) -> RwLock<T> {
        match self {
            Self::Fifo => RwLock::new(data),
            Self::Barging => RwLock::barging(data),
        }
    }
}
