//! The path for 64-bit ARM processors.

use std::arch::aarch64::*;

use super::Vector;

/// Made only for a `Path` that has detected NEON.
#[derive(Clone, Copy)]
pub struct Neon(pub(super) ());

impl Vector for Neon {
    #[inline(always)]
    fn distances(self, query: &[u8], others: [&[u8]; 8]) -> [i32; 8] {
        let mut sums = [0; 8];
        for (total, other) in sums.iter_mut().zip(others) {
            // SAFETY: `self` proves NEON; each load is one whole 16-byte chunk.
            unsafe {
                let mut sum = vdupq_n_u32(0);
                for (a, b) in query.chunks_exact(16).zip(other.chunks_exact(16)) {
                    let gap = vabdq_u8(vld1q_u8(a.as_ptr()), vld1q_u8(b.as_ptr()));
                    let low = vmull_u8(vget_low_u8(gap), vget_low_u8(gap));
                    sum = vpadalq_u16(sum, vmlal_high_u8(low, gap, gap));
                }
                *total = vaddvq_u32(sum) as i32;
            }
        }
        sums
    }
}
