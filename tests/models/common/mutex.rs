//! The core's generic types, as a mutex has them.

use crate::raw::{self, Attempt, Queue};

pub(crate) type Observed = raw::Observed<Queue>;
pub(crate) type Wait<H> = raw::Wait<H, Attempt>;
pub(crate) type RawGuard<H> = raw::RawGuard<H, Attempt>;
