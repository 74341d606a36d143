//! Finds locks that tasks take in opposite orders.
//!
//! The locks call the `hooks`, which tell each recorder in the `registry`. There is one for each
//! `handle`, and one if the `settings` in the environment ask for it. A `recorder` follows each
//! `call`, and makes an `edge` between two of its `locks` when one is asked for under the other.
//! Its `nestings` decide whether the edge is real, with the help of `branches`, and keep it.
//!
//! A handle copies the edges when it is asked, and has `search` turn their cycles into an
//! `inversion` each. The environment's recorder is never asked, so its `reporter` checks each new
//! edge, which `levels` makes cheap.

mod branches;
mod call;
mod edge;
mod handle;
mod hooks;
mod ids;
mod inversion;
mod levels;
mod locks;
mod nestings;
mod recorder;
mod registry;
mod reporter;
mod search;
mod settings;

pub(crate) use self::branches::WaitKind;
pub use self::edge::Edge;
pub use self::handle::{LockOrder, lock_order};
pub(crate) use self::hooks::{Acquired, Ask, CallState, LockState};
pub(crate) use self::ids::Holder;
pub use self::inversion::Inversion;
