//! Arithmetic on the bands of a steerable pyramid, for the `parametric` method. A *row* is one figure of each voxel.

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis};
use rayon::prelude::*;
use rustfft::num_complex::Complex32;

use crate::context::Context;

/// Voxels in one task. That many of every row fit in the cache together.
const PIECE: usize = 2048;
const LANES: usize = 16;
/// Magnitudes are kept above this, so that they can be divided by.
const TINY: f32 = 1e-15;

#[inline(always)]
fn dot(a: &[f32], b: &[f32]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.into_iter().chain(a_rest.iter().zip(b_rest).map(|(a, b)| a * b)).map(f64::from).sum()
}

/// The mean product of each pair of rows, of which a row of ones is taken to be the last.
pub fn mean_products(context: &Context, rows: &[&[f32]], voxels: usize) -> Array2<f64> {
    let (count, ones) = (rows.len() + 1, [1.0; PIECE]);
    let sum_piece = |start: usize| {
        let span = start..(start + PIECE).min(voxels);
        let rows: Vec<_> = rows.iter().map(|row| &row[span.clone()]).chain([&ones[..span.len()]]).collect();
        let mut sums = Array2::zeros((count, count));
        context.path.vectorize(
            #[inline(always)]
            || {
                for first in 0..count {
                    for second in first..count {
                        let sum = dot(rows[first], rows[second]);
                        (sums[(first, second)], sums[(second, first)]) = (sum, sum);
                    }
                }
            },
        );
        sums
    };
    // The pieces are added in order, so that the rounding does not depend on the threads.
    let pieces: Vec<_> =
        (0..voxels).into_par_iter().step_by(PIECE).take_any_while(|_| context.running()).map(sum_piece).collect();
    pieces.iter().fold(Array2::zeros((count, count)), |total, sums| total + sums) / voxels as f64
}

/// Replaces `rows` by `weights` times the rows, the `others` and a row of ones, stacked in that order.
pub fn mix(context: &Context, weights: ArrayView2<f32>, mut rows: ArrayViewMut2<f32>, others: &[&[f32]]) {
    let pieces = rows.axis_chunks_iter_mut(Axis(1), PIECE).into_par_iter().enumerate();
    pieces.take_any_while(|_| context.running()).for_each(|(piece, mut rows)| {
        let before = rows.as_standard_layout().into_owned();
        let own = before.as_slice().expect("standard layout").chunks_exact(before.ncols());
        let inputs: Vec<_> = own.chain(others.iter().map(|row| &row[piece * PIECE..])).collect();
        for (row, weights) in rows.outer_iter_mut().zip(weights.outer_iter()) {
            let row = row.into_slice().expect("contiguous rows");
            row.fill(weights[inputs.len()]);
            for (input, &weight) in inputs.iter().zip(weights) {
                row.iter_mut().zip(*input).for_each(|(sum, value)| *sum += weight * value);
            }
        }
    });
}

#[inline(always)]
fn magnitude(z: Complex32) -> f32 {
    z.norm_sqr().sqrt().max(TINY)
}

/// Gives each coefficient of a band the magnitude `wanted + offset`, or 0 if that is negative, and keeps its phase.
pub fn set_magnitudes(context: &Context, band: &mut [Complex32], wanted: &[f32], offset: f32) {
    let pieces = band.par_chunks_mut(PIECE).zip(wanted.par_chunks(PIECE)).take_any_while(|_| context.running());
    pieces.for_each(|(band, wanted)| {
        band.iter_mut().zip(wanted).for_each(|(z, wanted)| *z *= (wanted + offset).max(0.0) / magnitude(*z));
    });
}

/// Writes a band's magnitudes, and its real and imaginary parts with the phase doubled.
pub fn double_phases(context: &Context, band: &[Complex32], [magnitudes, real, imaginary]: [&mut [f32]; 3]) {
    let rows = (magnitudes.par_chunks_mut(PIECE), real.par_chunks_mut(PIECE), imaginary.par_chunks_mut(PIECE));
    let pieces = band.par_chunks(PIECE).zip(rows).take_any_while(|_| context.running());
    pieces.for_each(|(band, (magnitudes, real, imaginary))| {
        for (((&z, size), real), imaginary) in band.iter().zip(magnitudes).zip(real).zip(imaginary) {
            *size = magnitude(z);
            Complex32 { re: *real, im: *imaginary } = z * z * size.recip();
        }
    });
}

/// Writes a spectrum times a real filter to `output`, or with `adds` adds it to what is there.
pub fn apply_filter(context: &Context, spectrum: &[Complex32], filter: &[f32], output: &mut [Complex32], adds: bool) {
    let pieces = (output.par_chunks_mut(PIECE), spectrum.par_chunks(PIECE), filter.par_chunks(PIECE)).into_par_iter();
    pieces.take_any_while(|_| context.running()).for_each(|(output, spectrum, filter)| {
        for ((output, z), gain) in output.iter_mut().zip(spectrum).zip(filter) {
            *output = if adds { *output + z * gain } else { z * gain };
        }
    });
}
