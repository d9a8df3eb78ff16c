//! Overlapping vectors of bytes, each with a price.

use super::{BLOCK, Vector};

/// Vector k starts at byte `k * step`. The lengths are checked once here, so that a path need only check an index.
#[derive(Clone, Copy)]
pub struct Priced<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) prices: &'a [i32],
    pub(super) step: usize,
    pub(super) length: usize,
}

impl<'a> Priced<'a> {
    #[inline(always)]
    pub fn new(bytes: &'a [u8], prices: &'a [i32], step: usize, length: usize) -> Self {
        let needed = (prices.len() - 1).checked_mul(step).and_then(|start| start.checked_add(length));
        assert!(length.is_multiple_of(BLOCK) && needed.is_some_and(|needed| needed <= bytes.len()));
        Self { bytes, prices, step, length }
    }

    #[inline(always)]
    pub fn vector(self, index: u32) -> &'a [u8] {
        &self.bytes[index as usize * self.step..][..self.length]
    }

    /// Starts to fetch a vector and its price.
    #[inline(always)]
    pub fn send_for(self, vector: impl Vector, index: u32) {
        let start = self.bytes.as_ptr().wrapping_add(index as usize * self.step);
        (0..=self.length / BLOCK).for_each(|block| vector.prefetch(start.wrapping_add(block * BLOCK)));
        vector.prefetch(self.prices.as_ptr().wrapping_add(index as usize));
    }
}
