//! How the spin learns. It shows only in speed, so this calls a copy of it.

#[path = "../../src/sys/spin.rs"]
mod shipped;

use shipped::{Spin, spin};

/// How many looks a spin takes that never wins.
fn looks_in_vain() -> usize {
    let mut looks = 0;
    spin(|| {
        looks += 1;
        Spin::Again
    });
    looks
}

#[test]
fn it_fades_out_while_it_fails_and_comes_back() {
    assert_eq!([(); 3].map(|()| looks_in_vain()), [32, 16, 8]);
    spin(|| Spin::Won);
    spin(|| Spin::Hopeless);
    assert_eq!([(); 6].map(|()| looks_in_vain()), [32, 16, 8, 4, 2, 1]);
    assert_eq!((6..2_000).find(|_| looks_in_vain() > 0), Some(1_024));
}
