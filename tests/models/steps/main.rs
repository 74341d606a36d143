//! The shipped core, step by step: compiled here against the `sys` beside this file, which counts
//! each shared-memory operation and lets a scheduler stop before it.

// Miri cannot switch stacks, as the scheduler's coroutines do.
#![cfg(not(miri))]

extern crate alloc;
// Reuses the stacks of the coroutines.
extern crate models as _;

#[allow(dead_code)]
#[path = "../../../src/sys/access.rs"]
mod access;
#[allow(dead_code, unused_imports)]
#[path = "../../../src/raw/mod.rs"]
mod raw;

mod counted;
#[path = "../common/executor.rs"]
pub(crate) mod executor;
mod gate;
mod ghost;
mod invariant;
#[path = "../common/limits.rs"]
mod limits;
#[path = "../common/mutex.rs"]
mod mutex;
#[allow(dead_code, unused_imports)]
#[path = "../../../src/observe/mod.rs"]
mod observe;
mod packing;
mod rwlock;
mod schedule;
#[path = "../common/spin.rs"]
mod spin;
mod sys;
#[path = "../common/tally.rs"]
mod tally;
mod tasks;
