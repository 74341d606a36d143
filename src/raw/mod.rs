//! The lock itself: Jayanti and Jayanti's abortable queue lock, with wakers for go flags.
//!
//! This module knows nothing of the protected data, and of a runtime only its budget. It exports
//! an [`Observed`] lock, the ways to take one, and three safe types that do so: [`Wait`] (one
//! attempt), [`Seat`] (many) and [`RawGuard`] (the lock, held). With the paper open, start at
//! `queue/paper.rs`. The glossary is in `docs/design.md`.
//!
//! Each waiter brings a *node*, one word, and swaps its address into `TAIL` to learn its
//! predecessor's. It leaves its *flag* in the predecessor's node, where it finds out in
//! turn when that predecessor unlocks or aborts:
//!
//! ```text
//!   holder's node        A's node             B's node            C's node
//!   [ flag of A ]        [ flag of C ]        [ gone(A's) ]       [ nil ]  <-- TAIL
//!                        A waits              B has aborted, and  C waits, and splices B's
//!                                             forwarded C's flag  node out when it next runs
//! ```
//!
//! | A node holds | Written by | Meaning                                                       |
//! |--------------|------------|---------------------------------------------------------------|
//! | nil          | either     | nobody waits here                                             |
//! | a flag       | either     | raise this flag when you leave                                |
//! | trying       | the owner  | a `try_lock` that nobody has looked at                        |
//! | the token    | the owner  | the lock is the successor's                                   |
//! | gone(pred)   | the owner  | a *tombstone*: aborted for good, so wait behind `pred`        |
//! | kept(pred)   | the owner  | the same, but a seat still owns the node and may come back    |
//!
//! # Invariants
//!
//! In the paper nodes and flags live for ever. Here they are heap cells, and these invariants say
//! who frees them. The `SAFETY` comments cite them by name. They bind all the code in this
//! module, whose only safe boundary is what it exports.
//!
//! - **Neighbours.** A queued node is touched only by its owner and by its one successor: the
//!   process whose `pred` it is. A flag there that has not moved is that successor's own, since a
//!   process comes by a new `pred` only after the last successor has taken its flag out.
//! - **Node.** The owner gives its node up by writing the token or "gone", and the successor that
//!   finds either frees it. A successor that takes "kept" out does not touch the node again, and
//!   the seat frees it. An owner that moves `TAIL` off its node has no successor, and frees the
//!   node itself. Nobody else frees a node while the queue is borrowed.
//! - **Flag.** Whoever takes a flag out of a word owns it, and raises or discards it once. The
//!   process that put it there does not touch it meanwhile.
//! - **Forward.** Only a slot moves, and it passes a node only in the abort of that node's owner.
//!   Its waiter may have left or registered anew since. So a moved slot is never trusted, and the
//!   only one that a waiter must keep alive is one that it forwarded itself, as a seat.
//! - **Token.** There is one right to the lock: `TAIL` being free, the token in a queued node, an
//!   open gate, or a holder. Each step moves it and none copies it.
//! - **Saved.** While a barging lock's gate holds the token, the first waiter is live, and will
//!   take it or open the gate. Progress rests on this one, and not memory safety.
//! - **Runner.** The process of a reserved seat is run by one thread at a time: the one that took
//!   its count of signals up from zero, or its owner while it is parked.
//! - **Handle.** A *handle* is a pointer to a lock. A wait, a seat or a guard is only ever used
//!   with the lock that its handle points to.
//! - **Foreign code.** Cloning, waking and dropping a `Waker` run code that may panic or use
//!   this same lock. Every state is written back before any of the three.

// Each module imports only those that come before it here.

// The paper's queue.
mod queue;
// What every lock shares: a wait, a guard, and the rule for yielding.
mod acquire;
// The mutex, FIFO and barging, and its seats.
mod mutex;
// The reader-writer lock, which the mutex knows nothing of.
mod rwlock;

#[cfg(feature = "std")]
pub(crate) use acquire::Acquisition;
#[cfg(feature = "tokio")]
pub(crate) use acquire::yields_at_deadline;
pub(crate) use acquire::{Handle, HasLock, Observed, RawGuard, Wait, polled_after_completion};
pub(crate) use mutex::{Attempt, Seat, SeatKind};
pub(crate) use queue::{Fairness, Queue};
pub(crate) use rwlock::{MAX_READERS, RawRwLock, Read, Write};
