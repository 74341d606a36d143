//! The rules that all the locks share.

#[cfg(feature = "tokio")]
mod deadlines;
#[cfg(feature = "tracing")]
mod subscriber;
pub mod types;
mod wakers;
