//! The part of the API that is built on tokio.

mod bounded;
mod completion;
pub(crate) mod condvar;
mod convert;
pub(crate) mod timeout;
#[cfg(feature = "tokio-util")]
pub(crate) mod token;
