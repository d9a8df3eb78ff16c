//! The Parzen estimate of a pixel's grey level given its neighbours (Urs 2013, eqs. 4.8 and 4.10).
//!
//! The centre's term separates from the rest: one pass over the exemplar sums a weight for each grey
//! level, and a small matrix product spreads those over all levels.

use ndarray::{ArrayView2, ArrayView3};
use rayon::prelude::*;

use crate::context::Context;
use crate::simd::{Kernel, Lanes, Vector};

/// A neighbour's confidence (1 - t)^2 is a whole number of this many steps, which keeps the sums of
/// squares exact in integers.
pub const FULL_WEIGHT: f32 = 127.0;
/// More neighbours than this would overflow the integer sums of squares.
const MOST_NEIGHBOURS: usize = 320;
/// A weight of exp(-this), times the number of neighbourhoods, is below the precision of the density.
const NEGLIGIBLE: f32 = 23.0;

pub struct Parzen {
    pub levels: usize,
    /// A *run* is eight neighbourhoods side by side in a row, and a *batch* is eight runs, one in each lane. For each
    /// batch, this holds the rectangle of pixels that its runs cover, each as the pair (y, y^2) with y counted from 128.
    pixels: Vec<Lanes>,
    /// The centre of each neighbourhood, as (batch, place in the run, lane).
    centres: Vec<[u8; 8]>,
    /// The neighbourhoods, in that order, which only fill up a run or a batch.
    missing: Vec<usize>,
    /// From a window's corner to each neighbour, in a batch's rectangle.
    offsets: Vec<u32>,
    sharpness: f32,
    /// The Gaussian kernel at level differences from 1 - levels to levels - 1.
    kernel: Vec<f32>,
}

#[derive(Default)]
pub struct Scratch {
    taps: Vec<(u32, [i16; 2])>,
    sums: Vec<[i32; 8]>,
    near: Vec<usize>,
    kernels: Vec<[f32; 8]>,
}

impl Parzen {
    /// `tiles` are (tile, row, column) grey levels, `neighbours` (row, column) offsets. At most about
    /// `most` neighbourhoods are used, spread evenly. `bandwidth` is in grey levels.
    pub fn new(
        tiles: ArrayView3<u8>,
        levels: usize,
        neighbours: &[[isize; 2]],
        bandwidth: f32,
        most: usize,
    ) -> Result<Self, String> {
        let (count, rows, columns) = tiles.dim();
        let reach = neighbours.iter().flatten().map(|offset| offset.unsigned_abs()).max().unwrap_or(0);
        let valid = (1..=MOST_NEIGHBOURS).contains(&neighbours.len()) && bandwidth > 0.0 && most > 0 && levels <= 256;
        if !valid
            || count == 0
            || rows.min(columns) <= 2 * reach
            || tiles.iter().any(|&level| usize::from(level) >= levels)
        {
            return Err(format!(
                "no density of {levels} levels and {} neighbours from {rows} x {columns} pixels",
                neighbours.len()
            ));
        }
        let grey: Vec<u8> = tiles.iter().copied().collect();
        let width = columns - 2 * reach;
        let all = ndarray::indices((count, rows - 2 * reach, width.div_ceil(8))).into_iter();
        let all: Vec<_> =
            all.map(|(tile, row, run)| ((tile * rows + row) * columns + 8 * run, width - 8 * run)).collect();
        let kept = all.len().min(most.div_ceil(8));
        // Golden-ratio jitter keeps the sample from lining up in columns.
        let pick =
            |k: usize| all[((k as f64 + (k as f64 * 0.618_034).fract()) * all.len() as f64 / kept as f64) as usize];
        let chosen: Vec<_> = (0..kept.next_multiple_of(8)).map(|k| if k < kept { pick(k) } else { (0, 0) }).collect();
        let batches = chosen.as_chunks::<8>().0;
        let (height, breadth) = (2 * reach + 1, 2 * reach + 8);
        let levels_at = |batch: usize, row: usize, column: usize| {
            batches[batch].map(|(start, _)| grey.get(start + row * columns + column).copied().unwrap_or(0))
        };
        let pixels = ndarray::indices((batches.len(), height, breadth)).into_iter().map(|(batch, row, column)| {
            Lanes(levels_at(batch, row, column).map(|level| i16::from(level) - 128).map(|y| [y, y * y]))
        });
        let sharpness = 0.5 / bandwidth.powi(2);
        Ok(Self {
            levels,
            pixels: pixels.collect(),
            centres: (0..chosen.len()).map(|at| levels_at(at / 8, reach, reach + at % 8)).collect(),
            missing: (0..8 * chosen.len()).filter(|at| at / 8 % 8 >= batches[at / 64][at % 8].1).collect(),
            offsets: neighbours
                .iter()
                .map(|[y, x]| ((y + reach as isize) * breadth as isize + x + reach as isize) as u32)
                .collect(),
            sharpness,
            kernel: (1 - levels as i32..levels as i32).map(|gap| (-sharpness * (gap * gap) as f32).exp()).collect(),
        })
    }

    pub fn neighbours(&self) -> usize {
        self.offsets.len()
    }

    /// Fills `density`, given each neighbour's (grey level, weight up to `FULL_WEIGHT`).
    #[inline(always)]
    pub fn density<V: Vector>(
        &self,
        vector: V,
        around: impl Iterator<Item = (u8, u8)>,
        scratch: &mut Scratch,
        density: &mut [f32],
    ) {
        // w (x - y)^2 = -2 w x y + w y^2 + a constant, which the normalisation removes.
        let tap = |(&offset, (level, weight)): (&u32, (u8, u8))| {
            (weight > 0).then(|| (offset, [2 * i16::from(weight) * (128 - i16::from(level)), i16::from(weight)]))
        };
        scratch.taps.clear();
        scratch.taps.extend(self.offsets.iter().zip(around).filter_map(tap));
        scratch.sums.resize(self.centres.len(), [0; 8]);
        let batches = scratch.sums.as_chunks_mut::<8>().0;
        for (pixels, sums) in self.pixels.chunks_exact(self.pixels.len() / batches.len()).zip(batches) {
            vector.correlate(pixels, &scratch.taps, sums);
        }

        // Subtract the minimum first: exp(-d / 2h²) underflows for 9 x 9 windows.
        self.missing.iter().for_each(|&at| scratch.sums.as_flattened_mut()[at] = i32::MAX);
        let least = scratch.sums.as_flattened().iter().fold(i32::MAX, |least, &sum| least.min(sum));
        let scale = self.sharpness / FULL_WEIGHT;
        let bound = least.saturating_add((NEGLIGIBLE / scale) as i32).min(i32::MAX - 1);
        // Some neighbourhoods are too far to count. Listing the others first spares a branch that no processor could
        // predict, and leaves the exponentials in one loop that vectorises.
        let Scratch { near, kernels, sums, .. } = scratch;
        near.resize(sums.len(), 0);
        let mut count = 0;
        for (at, sums) in sums.iter().enumerate() {
            near[count] = at;
            count += usize::from(sums.iter().fold(false, |any, &sum| any | (sum <= bound)));
        }
        kernels.resize(sums.len(), [0.0; 8]);
        for (kernels, &at) in kernels.iter_mut().zip(&near[..count]) {
            for (kernel, sum) in kernels.iter_mut().zip(sums[at]) {
                *kernel = sum.wrapping_sub(least) as u32 as f32 * scale;
            }
        }
        kernels[..count].as_flattened_mut().iter_mut().for_each(|kernel| *kernel = falling_exp(*kernel));
        // Four sums per level, because neighbouring centres are often equal and would wait on one another.
        let mut weights = [[0.0; 4]; 256];
        for (kernels, &at) in kernels.iter().zip(&near[..count]) {
            for (k, centre) in self.centres[at].into_iter().enumerate() {
                weights[usize::from(centre)][k % 4] += kernels[k];
            }
        }
        density.fill(0.0);
        for (level, [a, b, c, d]) in weights[..self.levels].iter().enumerate() {
            let weight = (a + b) + (c + d);
            density
                .iter_mut()
                .zip(&self.kernel[self.levels - 1 - level..])
                .for_each(|(sum, spread)| *sum += weight * spread);
        }
        let total: f32 = density.iter().sum();
        density.iter_mut().for_each(|value| *value /= total);
    }

    /// The densities for rows of neighbours' levels and weights.
    pub fn densities(&self, context: &Context, levels: ArrayView2<u8>, weights: ArrayView2<u8>) -> Vec<f32> {
        struct One<'a, I>(&'a Parzen, I, &'a mut Scratch, &'a mut [f32]);
        impl<I: Iterator<Item = (u8, u8)>> Kernel for One<'_, I> {
            type Output = ();
            #[inline(always)]
            fn run<V: Vector>(self, vector: V) {
                self.0.density(vector, self.1, self.2, self.3);
            }
        }
        let mut densities = vec![0.0; levels.nrows() * self.levels];
        let rows = densities.par_chunks_mut(self.levels).enumerate().take_any_while(|_| context.running());
        rows.for_each_init(Scratch::default, |scratch, (row, density)| {
            let around =
                levels.row(row).into_iter().zip(weights.row(row)).map(|(&level, &weight)| (level, weight.min(127)));
            context.path.run(One(self, around, scratch, density));
        });
        densities
    }
}

/// exp(-x) for x >= 0 to about 1e-6, in plain arithmetic that vectorises and is the same on every path.
#[inline(always)]
fn falling_exp(x: f32) -> f32 {
    const ROUNDER: f32 = 12_582_912.0;
    let x = if x < 60.0 { x } else { 60.0 };
    let rounded = ROUNDER - x * std::f32::consts::LOG2_E;
    let rest = (ROUNDER - rounded) * std::f32::consts::LN_2 - x;
    // Estrin's grouping of the series has a shorter chain of steps that wait for one another than Horner's.
    let square = rest * rest;
    let high = (1.0 / 24.0 + rest * (1.0 / 120.0)) + square * (1.0 / 720.0);
    let series = ((1.0 + rest) + square * (0.5 + rest * (1.0 / 6.0))) + (square * square) * high;
    series * f32::from_bits(rounded.to_bits().wrapping_add(127) << 23)
}
