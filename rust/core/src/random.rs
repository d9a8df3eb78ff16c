//! Counter-based random numbers: a draw depends on its key alone, never on a thread or an order.

use rayon::prelude::*;

use crate::context::Context;

#[derive(Clone, Copy, Debug)]
pub struct Key(pub u64);

impl Key {
    /// An unrelated key for each `index`, by the SplitMix64 finaliser.
    #[inline(always)]
    pub fn at(self, index: usize) -> Self {
        let mut bits = self.0.wrapping_add((index as u64).wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15));
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        Self(bits ^ (bits >> 31))
    }

    /// Uniform in `0..count`.
    #[inline(always)]
    pub fn below(self, count: usize) -> usize {
        ((u128::from(self.0) * count as u128) >> 64) as usize
    }

    /// Uniform in the open interval (0, 1).
    #[inline(always)]
    pub fn uniform(self) -> f32 {
        ((self.0 >> 41) as f32 + 0.5) / (1 << 23) as f32
    }

    /// Standard normal, by the Box-Muller transform.
    pub fn normal(self) -> f32 {
        (-2.0 * self.at(0).uniform().ln()).sqrt() * (std::f32::consts::TAU * self.at(1).uniform()).cos()
    }
}

/// Fills `values` with white Gaussian noise of unit variance. A voxel's draw is named by the sum of its `offsets`
/// along the three axes, so any part of a large field can be drawn alone.
pub fn fill_normal(context: &Context, values: &mut [f32], offsets: &[Vec<usize>; 3], key: Key) {
    let [planes, lines, columns] = offsets;
    let tasks = values.par_chunks_mut(columns.len()).enumerate().take_any_while(|_| context.running());
    tasks.for_each(|(index, values)| {
        let first = planes[index / lines.len()].wrapping_add(lines[index % lines.len()]);
        for (value, &column) in values.iter_mut().zip(columns) {
            *value = key.at(first.wrapping_add(column)).normal();
        }
    });
}
