//! The reader-writer lock: the paper's queue, a count of readers, and one more word to wait in.
//!
//! The *state* is one atomic word that says who has the lock. While nobody waits, a call changes
//! that word and nothing else. Otherwise it joins the queue, and the queue's holder is the one
//! waiter whose turn is next. That holder adds its *claim* to the state, which keeps newcomers out,
//! and leaves its flag in `next_in` until those inside have made room. The claim is then *granted*.
//! A reader passes the queue on at once, and a writer keeps it until it unlocks.
//!
//! ```text
//!   state [ 2 readers, a writer's claim ]    next_in [ flag of W ]    queue  W <- R <- R <- W
//! ```
//!
//! The two kinds of lock differ in who takes a waiter's steps. In a barging lock it is the waiter's
//! own task, as in a mutex. A FIFO lock has to admit readers that nobody polls, so there each
//! process lives in an [`RwWaiter`](waiter::RwWaiter), and is run by whoever raises its flag.
//!
//! # Invariants
//!
//! These come on top of the [queue's](super).
//!
//! - **Claim.** Only the queue's holder adds to a state that has no room for it. So there is at
//!   most one claim that is not granted, and once it is granted it stays so.
//! - **Next in.** Only the queue's holder puts a flag in `next_in`, which is empty again before it
//!   exits. Whoever makes room for a claim takes that flag out and raises it. That may come late,
//!   so a raised flag proves nothing.
//! - **Kind.** Every flag in a FIFO lock is an `RwWaiter`'s, and every flag in a barging lock is a
//!   slot. A FIFO lock's sentinel is never in its queue.
//! - **Waiter.** An `RwWaiter` is run by one thread at a time, which its signals choose. It is
//!   freed by the later of the two that close its mailbox: its owner, and the thread that ends it.

// Each module imports only those that come before it here.

// The atomic words, and the steps on them.
mod state;

// A FIFO waiter's process, and who may run it.
mod waiter;

// Running those processes, which is how an unlock admits readers.
mod admit;

// Releasing and downgrading.
mod unlock;

// One wait or try, to read or to write.
mod wait;

pub(crate) use state::{MAX_READERS, RawRwLock};
pub(crate) use wait::{Read, Write};
