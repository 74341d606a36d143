//! The reader-writer lock.

mod reference;
