//! How `src/raw/word` packs values, stated again so that the ghost can read memory.

pub const MAX_HOPS: usize = 10;

/// In `TAIL`.
pub const FREE: usize = 1;
/// Added to the node in a barging queue's `TAIL`.
pub const BARGING: usize = 2;
/// An open gate, to which each overtake adds one.
pub const OPEN: usize = 3;
/// As the name of a node.
pub const SENTINEL: usize = 0;

/// Whether a flag is that of a starving head.
pub fn is_starving(packed: usize) -> bool {
    packed > 15 && matches!(packed & 15, 11 | 13)
}

/// Whether a flag is a request, or a reservation.
pub fn is_request(packed: usize) -> bool {
    packed > 15 && matches!(packed & 15, 12 | 13)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    Nil,
    Token,
    Trying,
    Open,
    Flag { id: usize, hops: usize },
    Gone(usize),
    Kept(usize),
}

impl Value {
    pub fn unpack(packed: usize) -> Self {
        match (packed & !15, packed & 15) {
            (node, 14) => Self::Gone(node),
            (node, 15) => Self::Kept(node),
            (0, 0) => Self::Nil,
            (0, 1) => Self::Trying,
            (0, 2) => Self::Token,
            (0, 3..=13) => Self::Open,
            (id @ 1.., hops @ ..=MAX_HOPS) => Self::Flag { id, hops },
            (id @ 1.., 11..=13) => Self::Flag { id, hops: 0 },
            _ => panic!("no value is packed as {packed:#x}"),
        }
    }
}
