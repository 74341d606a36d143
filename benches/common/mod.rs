//! What the benchmarks share. It is not a library, so that it is inlined as the rest of each one
//! is.

#![allow(dead_code, reason = "each benchmark uses a part")]

#[macro_use]
pub mod subjects;
#[macro_use]
pub mod maps;
pub mod polled;
