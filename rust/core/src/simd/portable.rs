//! The path for any processor. The other paths are tested against it.

use super::{BLOCK, Vector, block};

#[derive(Clone, Copy)]
pub struct Portable;

impl Vector for Portable {
    #[inline(always)]
    fn distances(self, query: &[u8], others: [&[u8]; 8]) -> [i32; 8] {
        let mut sums = [0; 8];
        for index in 0..query.len() / BLOCK {
            for (sum, other) in sums.iter_mut().zip(others) {
                for (&a, &b) in block(query, index).iter().zip(block(other, index)) {
                    let gap = i32::from(i16::from(a) - i16::from(b));
                    *sum += gap * gap;
                }
            }
        }
        sums
    }
}
