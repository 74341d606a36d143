//! Changes under a mutex that are safe to cancel.

#[cfg(feature = "tokio")]
mod completion;
mod interrupted;

pub(crate) use interrupted::Ending;
pub use interrupted::Interrupted;
