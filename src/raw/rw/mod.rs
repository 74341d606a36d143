//! The reader-writer lock: the paper's queue, a count of readers, and one word to wait at.
//!
//! The *state* is one atomic word that says who has the lock. While nobody waits, a call changes
//! that word and nothing else. Otherwise it joins the queue, and the queue's holder is the one
//! waiter whose turn is next. That holder adds its *claim* to the state, which keeps newcomers out,
//! and listens at the *door* until those inside have made room. The claim is then *granted*. A
//! reader passes the queue on at once, and a writer keeps it until it unlocks.
//!
//! ```text
//!   state [ 2 readers, a writer's claim ]    door [ flag of W ]    queue  W <- R <- R <- W
//! ```
//!
//! The two orders differ in who takes a waiter's steps. In a barging lock it is the waiter's own
//! task, as in a mutex. A FIFO lock has to admit readers that nobody polls, so there each waiter is
//! a *request*, which is run by whoever raises its flag.
//!
//! # Invariants
//!
//! These come on top of the [queue's](super).
//!
//! - **Claim.** Only the queue's holder adds to a state that has no room for it. So there is at
//!   most one claim that is not granted, and once it is granted it stays so.
//! - **Door.** Only the queue's holder puts a flag at the door, and the door is empty again before
//!   it exits. Whoever makes room for a claim *knocks*: it empties the door, and raises the flag. A
//!   knock may be late, so a raised flag proves nothing.
//! - **Kind.** Every flag in a FIFO lock's queue, or at its door, is a request, and every flag in a
//!   barging lock's is a slot. A FIFO lock's sentinel is never in its queue.
//! - **Request.** A request is run by one thread at a time, which its signals choose. It is freed
//!   by the later of the two that close its mailbox: its owner, and the thread that ends it.

// Each module imports only those that come before it here.

// The words, and the steps on the state and the door.
mod state;
// A FIFO waiter's process, and who may run it.
mod request;
// Running requests, which is how an unlock admits a row of readers.
mod row;
// Releasing, downgrading, and taking without a wait.
mod access;
// The stages of a wait.
mod stage;
// Reading and writing, as the handles know them.
mod entry;

pub(crate) use entry::{Read, Write};
pub(crate) use state::{MAX_READERS, RawRwLock};
