//! How `src/raw/queue/word` packs values, stated again so that the ghost can read memory.

pub const MAX_HOPS: usize = 9;

/// In `TAIL`.
pub const FREE: usize = 1;
/// Added to the node in a barging queue's `TAIL`.
pub const BARGING: usize = 2;
const TOKEN: usize = !15 + 13;
/// As the name of a node.
pub const SENTINEL: usize = 0;

/// The count in an open gate.
pub fn overtakes(packed: usize) -> Option<usize> {
    (packed & 15 == 13 && packed != TOKEN).then_some(packed >> 5)
}

/// Whether a gate, held or open, owes a turn.
pub fn is_owed(packed: usize) -> bool {
    packed == 1 || (packed & 31 == 16 + 13 && packed != TOKEN)
}

/// Whether a flag is that of a starving head.
pub fn is_starving(packed: usize) -> bool {
    packed > 15 && matches!(packed & 15, 10 | 12)
}

/// Whether a flag is a waiter, or a reservation.
pub fn is_runnable(packed: usize) -> bool {
    packed > 15 && matches!(packed & 15, 11 | 12)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    Nil,
    Token,
    /// In a mailbox, this says that the waiter has aborted.
    Trying,
    /// Only in a mailbox.
    Granted,
    Open,
    Flag {
        id: usize,
        hops: usize,
    },
    Gone(usize),
    Kept(usize),
}

impl Value {
    pub fn unpack(packed: usize) -> Self {
        match (packed & !15, packed & 15) {
            (node, 14) => Self::Gone(node),
            (node, 15) => Self::Kept(node),
            _ if packed == TOKEN => Self::Token,
            (_, 13) => Self::Open,
            (0, 0 | 1) => Self::Nil,
            (0, 2) => Self::Trying,
            (0, 3) => Self::Granted,
            (id @ 1.., hops @ ..=MAX_HOPS) => Self::Flag { id, hops },
            (id @ 1.., 10..=12) => Self::Flag { id, hops: 0 },
            _ => panic!("no value is packed as {packed:#x}"),
        }
    }
}
