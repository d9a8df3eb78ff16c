//! The Parzen estimate of a pixel's grey level given its neighbours (Urs 2013, eqs. 4.8 and 4.10).
//!
//! The centre's term separates from the rest: one pass over the exemplar sums a weight for each grey
//! level, and a small matrix product spreads those over all levels.

use ndarray::{ArrayView2, ArrayView3};
use rayon::prelude::*;

use crate::context::Context;
use crate::simd::{Kernel, Vector};

/// A neighbour's confidence (1 - t)^2 is a whole number of this many steps, which keeps the sums of
/// squares exact in integers.
pub const FULL_WEIGHT: f32 = 127.0;
/// More neighbours than this would overflow the integer sums of squares.
const MOST_NEIGHBOURS: usize = 320;
/// A weight this small, times the number of neighbourhoods, is below the precision of the density.
const NEGLIGIBLE: f32 = 1e-10;

pub struct Parzen {
    pub levels: usize,
    /// Each pixel as the pair (y, y^2), with y counted from 128.
    pixels: Vec<[i16; 2]>,
    /// The first of each run of eight neighbourhoods, as the index of its window's corner.
    runs: Vec<u32>,
    /// The centre of each of those neighbourhoods.
    centres: Vec<[u8; 8]>,
    /// Runs that hold fewer than eight, and how many.
    short_runs: Vec<(usize, usize)>,
    /// From a window's corner to each neighbour.
    offsets: Vec<u32>,
    sharpness: f32,
    /// The Gaussian kernel at level differences from 1 - levels to levels - 1.
    kernel: Vec<f32>,
}

#[derive(Default)]
pub struct Scratch {
    taps: Vec<(u32, [i16; 2])>,
    sums: Vec<[i32; 8]>,
    kernels: Vec<f32>,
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
        let pixels = grey.iter().chain(&[0; 8]).map(|&level| i16::from(level) - 128).map(|y| [y, y * y]).collect();
        let width = columns - 2 * reach;
        let all = ndarray::indices((count, rows - 2 * reach, width.div_ceil(8))).into_iter();
        let all: Vec<_> =
            all.map(|(tile, row, run)| ((tile * rows + row) * columns + 8 * run, width - 8 * run)).collect();
        let kept = all.len().min(most.div_ceil(8));
        // Golden-ratio jitter keeps the sample from lining up in columns.
        let pick =
            |k: usize| all[((k as f64 + (k as f64 * 0.618_034).fract()) * all.len() as f64 / kept as f64) as usize];
        let chosen: Vec<_> = (0..kept.next_multiple_of(8)).map(|k| if k < kept { pick(k) } else { (0, 0) }).collect();
        let centre = |start: usize| grey[start + reach * columns + reach];
        let centres =
            |&(start, left): &(usize, usize)| std::array::from_fn(|k| if k < left { centre(start + k) } else { 0 });
        let sharpness = 0.5 / bandwidth.powi(2);
        Ok(Self {
            levels,
            pixels,
            runs: chosen.iter().map(|run| run.0 as u32).collect(),
            centres: chosen.iter().map(centres).collect(),
            short_runs: chosen.iter().map(|run| run.1).enumerate().filter(|run| run.1 < 8).collect(),
            offsets: neighbours
                .iter()
                .map(|[y, x]| ((y + reach as isize) * columns as isize + x + reach as isize) as u32)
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
        scratch.sums.resize(self.runs.len(), [0; 8]);
        vector.correlate(&self.pixels, &self.runs, &scratch.taps, &mut scratch.sums);

        // Subtract the minimum first: exp(-d / 2h²) underflows for 9 x 9 windows.
        for &(run, count) in &self.short_runs {
            scratch.sums[run][count..].fill(i32::MAX);
        }
        let least = scratch.sums.as_flattened().iter().fold(i32::MAX, |least, &sum| least.min(sum));
        let scale = self.sharpness / FULL_WEIGHT;
        scratch.kernels.resize(8 * self.runs.len(), 0.0);
        for (kernel, &sum) in scratch.kernels.iter_mut().zip(scratch.sums.as_flattened()) {
            *kernel = falling_exp(sum.wrapping_sub(least) as u32 as f32 * scale);
        }
        // Four sums per level, because neighbouring centres are often equal and would wait on one another.
        let mut weights = [[0.0; 4]; 256];
        for (kernels, centres) in scratch.kernels.as_chunks::<8>().0.iter().zip(&self.centres) {
            if kernels.iter().fold(false, |any, &kernel| any | (kernel > NEGLIGIBLE)) {
                for k in 0..8 {
                    weights[usize::from(centres[k])][k % 4] += kernels[k];
                }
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
    let series = 1.0
        + rest
            * (1.0
                + rest
                    * (0.5 + rest * (1.0 / 6.0 + rest * (1.0 / 24.0 + rest * (1.0 / 120.0 + rest * (1.0 / 720.0))))));
    series * f32::from_bits(rounded.to_bits().wrapping_add(127) << 23)
}
