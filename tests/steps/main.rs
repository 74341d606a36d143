//! The shipped core, step by step: compiled here against the `sys` beside this file, which counts
//! each shared-memory operation and lets a scheduler stop before it.

// Miri cannot switch stacks, as the scheduler's coroutines do.
#![cfg(not(miri))]

extern crate alloc;

#[allow(dead_code, unused_imports)]
#[path = "../../src/raw/mod.rs"]
mod raw;

mod counted;
#[path = "../common/executor.rs"]
pub(crate) mod executor;
mod gate;
mod ghost;
#[path = "../common/hook.rs"]
mod hook;
mod invariant;
#[path = "../common/knob.rs"]
mod knob;
#[path = "../common/observe.rs"]
mod observe;
mod packing;
mod schedule;
#[path = "../common/spin.rs"]
mod spin;
mod sys;

const LOOKS: usize = 1;
