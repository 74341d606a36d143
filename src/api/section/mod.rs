//! Changes under a mutex that are safe to cancel.

mod transaction;

mod call;
#[cfg(feature = "tokio")]
mod completion;
mod interrupted;

pub(crate) use call::call;
#[cfg(feature = "tokio")]
pub(crate) use completion::spawn_section;
pub(crate) use interrupted::Ending;
pub use interrupted::Interrupted;
