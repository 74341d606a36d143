//! The kinds of lock, and the ways to take one.

/// Which of the crate's locks is watched.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum LockKind {
    Mutex,
    RwLock { max_readers: u32 },
}

impl LockKind {
    /// What a call asks for that wants the lock to itself.
    #[cfg(any(feature = "diagnostics", feature = "tracing"))]
    pub(crate) fn sole_access(self) -> Access {
        match self {
            Self::Mutex => Access::Lock,
            Self::RwLock { .. } => Access::Write,
        }
    }
}

/// What a call asks of its lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
// A copy of a record with a lone byte in it stalls the processor.
#[repr(u32)]
pub enum Access {
    /// To hold a mutex.
    Lock,
    /// To read an [`RwLock`](crate::RwLock), beside other readers.
    Read,
    /// To write an [`RwLock`](crate::RwLock).
    Write,
}
