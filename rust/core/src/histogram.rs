//! Histograms on a fixed scale, and monotone maps through a table on the same scale.

use ndarray::{ArrayView3, ArrayViewMut3, Axis};
use rayon::prelude::*;

use crate::context::Context;

const CHUNK: usize = 1 << 14;

/// `bins` equal bins from `low` to `high`; values beyond fall in the end bins.
#[derive(Clone, Copy)]
pub struct Scale {
    low: f32,
    per_unit: f32,
    bins: usize,
    /// The furthest position that still rounds into the last bin.
    last: f32,
}

impl Scale {
    pub fn new(low: f32, high: f32, bins: usize) -> Result<Self, String> {
        if low < high && (high - low).is_finite() && (1..=1 << 20).contains(&bins) {
            let last = (bins as f32 - 0.501).min((bins as f32 - 0.5).next_down());
            Ok(Self { low, per_unit: bins as f32 / (high - low), bins, last })
        } else {
            Err(format!("no histogram of {bins} bins from {low} to {high}"))
        }
    }

    /// A value's bin, and its offset from the bin's centre in bins.
    #[inline(always)]
    fn locate(self, value: f32) -> (u32, f32) {
        // Adding 1.5 * 2^23 rounds to an integer in the low bits, and vectorises where a cast does not.
        const ROUNDER: f32 = 12_582_912.0;
        let position = ((value - self.low) * self.per_unit - 0.5).max(-0.499).min(self.last);
        let rounded = position + ROUNDER;
        (rounded.to_bits() & 0x3F_FFFF, position - (rounded - ROUNDER))
    }

    #[inline(always)]
    fn locate_all(self, values: &[f32], bins: &mut [u32; 256], offsets: &mut [f32; 256]) {
        for ((&value, bin), offset) in values.iter().zip(bins).zip(offsets) {
            (*bin, *offset) = self.locate(value);
        }
    }
}

pub fn count(context: &Context, values: &[f32], scale: Scale) -> Vec<u64> {
    let share = values.len().div_ceil(2 * rayon::current_num_threads()).clamp(CHUNK, 1 << 24);
    let count_part = |part: &[f32]| {
        let mut counts = vec![0; scale.bins];
        context.path.vectorize(
            #[inline(always)]
            || {
                let (mut bins, mut offsets) = ([0; 256], [0.0; 256]);
                for values in part.chunks(256) {
                    scale.locate_all(values, &mut bins, &mut offsets);
                    bins[..values.len()].iter().for_each(|&bin| counts[bin as usize] += 1);
                }
            },
        );
        counts
    };
    let add = |mut sum: Vec<u64>, counts: Vec<u64>| {
        sum.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count);
        sum
    };
    let parts = values.par_chunks(share).take_any_while(|_| context.running());
    parts.map(count_part).reduce_with(add).unwrap_or_else(|| vec![0; scale.bins])
}

/// Maps each value linearly between the new values of its bin's two `edges`.
pub fn remap(context: &Context, values: &mut [f32], scale: Scale, edges: &[f32]) {
    let lines: Vec<_> = edges.windows(2).map(|pair| [(pair[0] + pair[1]) / 2.0, pair[1] - pair[0]]).collect();
    values.par_chunks_mut(CHUNK).take_any_while(|_| context.running()).for_each(|part| {
        context.path.vectorize(
            #[inline(always)]
            || {
                let (mut bins, mut offsets) = ([0; 256], [0.0; 256]);
                for values in part.chunks_mut(256) {
                    scale.locate_all(values, &mut bins, &mut offsets);
                    for ((value, &bin), offset) in values.iter_mut().zip(&bins).zip(&offsets) {
                        let [centre, slope] = lines[bin as usize];
                        *value = centre + slope * offset;
                    }
                }
            },
        );
    });
}

/// Writes `table[bin]` for each value. The two arrays may have any strides: this also transposes.
pub fn look_up<T: Copy + Send + Sync>(
    context: &Context,
    values: ArrayView3<f32>,
    scale: Scale,
    table: &[T],
    mut output: ArrayViewMut3<T>,
) {
    // Where the output is transposed, a tile of lines fills whole cache lines of it.
    const TILE: usize = 64;
    let planes = output.outer_iter_mut().into_par_iter().zip(values.outer_iter());
    planes.take_any_while(|_| context.running()).for_each(|(mut output, values)| {
        let tiles = output.axis_chunks_iter_mut(Axis(0), TILE).zip(values.axis_chunks_iter(Axis(0), TILE));
        for (mut output, values) in tiles.take_while(|_| context.running()) {
            let found = values.map(|&value| table[scale.locate(value).0 as usize]);
            let outer = Axis(usize::from(output.strides()[0].abs() < output.strides()[1].abs()));
            output.axis_iter_mut(outer).zip(found.axis_iter(outer)).for_each(|(mut run, found)| run.assign(&found));
        }
    });
}
