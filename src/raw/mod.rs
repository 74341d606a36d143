//! The lock itself: Jayanti and Jayanti's abortable queue lock, with wakers for go flags.
//!
//! This module knows nothing of the protected data or of any runtime. It exports [`Queue`] and
//! three safe handles on it: [`Held`] (the lock), [`Wait`] (one attempt) and [`Seat`] (many).
//!
//! Each waiter brings a *node*, one word, and swaps its address into `TAIL` to learn its
//! predecessor's. It leaves its *flag* in the predecessor's node, and says goodbye in its own:
//!
//! ```text
//!   holder's node        A's node             B's node            C's node
//!   [ flag of A ]        [ flag of C ]        [ gone(A's) ]       [ nil ]  <-- TAIL
//!                        A waits              B has aborted, and  C waits, and splices B's
//!                                             forwarded C's flag  node out when it next runs
//! ```
//!
//! | A node holds | Written by    | Meaning                                               |
//! |--------------|---------------|-------------------------------------------------------|
//! | `Nil`        | either        | nobody listens here                                   |
//! | `Flag`       | either        | raise this flag when you leave                        |
//! | `Trying`     | the owner     | a `try_lock` that nobody has looked at                |
//! | `Token`      | the owner     | the lock is the successor's                           |
//! | `Gone(pred)` | the owner     | aborted for good: wait behind `pred` instead          |
//! | `Kept(pred)` | the owner     | aborted, but a seat still owns the node and may return |
//!
//! That is the FIFO lock. A barging lock has the same queue, with a [`gate`] at its front.
//!
//! In the paper nodes and flags live for ever. Here they are heap cells, and these invariants say
//! who frees them. The `SAFETY` comments cite them by name.
//!
//! - **Neighbours.** A queued node is touched only by its owner and by its one successor: the
//!   process whose `pred` it is. A flag there that has not moved is that successor's own, since a
//!   process comes by a new `pred` only after the last successor has taken its flag out.
//! - **Node.** The owner gives its node up by writing `Token` or `Gone`, and the successor that
//!   finds either frees it. A successor that takes `Kept` out does not touch the node again, and
//!   the seat frees it. An owner that moves `TAIL` off its node has no successor, and frees the
//!   node itself. Nobody else frees a node while the queue is borrowed.
//! - **Flag.** Whoever takes a flag out of a word owns it, and raises or discards it once. The
//!   process that put it there does not touch it meanwhile.
//! - **Forward.** Only a slot moves, and it passes a node only in the abort of that node's owner.
//!   Its waiter may have left or listened anew since. So a moved slot is never trusted, and the
//!   only one that a waiter must keep alive is one that it forwarded itself, as a seat.
//! - **Token.** There is one right to the lock: `TAIL` being free, a `Token` in a queued node, a
//!   free gate, or a holder. Each step moves it and none copies it.
//! - **Saved.** While the gate is `Saved`, the head is live, and will take it or open it.
//! - **Runner.** The process of a reserved seat is run by one thread at a time: the one that took
//!   its count of signals up from zero.
//! - **Whole.** Cloning, waking and dropping a `Waker` run foreign code, which may panic or use
//!   this same lock. Every state is written back before any of the three.
//!
//! The files, from the bottom up: `cache` and `cell_ptr` allocate, and `word` and `tail` pack
//! values. `queue` is the paper's lines 1 to 11, `forward` the step before line 9, and `gate` what
//! barging adds. `listener` puts wakers in words, `reservation` stands in for reserved seats, and
//! `release` raises flags. `probe` is `try_lock`, `attempt` is the state machine, and `held`,
//! `wait` and `seat` wrap it.

mod attempt;
mod cache;
mod cell_ptr;
mod forward;
mod gate;
mod held;
mod listener;
mod probe;
mod queue;
mod release;
mod reservation;
mod seat;
mod tail;
mod wait;
mod word;

pub(crate) use held::{Handle, HasQueue, Held};
pub(crate) use queue::Queue;
pub(crate) use seat::{Kind, Seat};
pub(crate) use tail::Order;
pub(crate) use wait::{Wait, polled_after_completion};
