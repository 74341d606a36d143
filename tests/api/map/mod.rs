//! The map with a lock for each key.

mod all;
mod entries;
mod foreign;
mod programs;
mod reference;
mod types;
