//! Measures and undoes the lock of edges on to a coarser level's grid.
//!
//! A field that was enlarged twice changes faster at some of every four slices than at the others. Moving the slices by
//! a fraction of a voxel, in a pattern that repeats every four, evens that out.

use ndarray::{ArrayViewMut3, Axis};
use rayon::prelude::*;

use crate::Shape;
use crate::context::Context;

pub const PERIOD: usize = 4;

/// The absolute changes, summed over the places that are equal modulo `PERIOD`.
#[inline(always)]
fn absolute_change(from: &[f32], to: &[f32]) -> [f32; PERIOD] {
    const RUN: usize = 4 * PERIOD;
    let (length, mut sums) = (from.len().min(to.len()), [0.0; RUN]);
    let ((from_runs, from_rest), (to_runs, to_rest)) =
        (from[..length].as_chunks::<RUN>(), to[..length].as_chunks::<RUN>());
    for (from, to) in from_runs.iter().zip(to_runs) {
        sums = std::array::from_fn(|k| sums[k] + (to[k] - from[k]).abs());
    }
    let mut folded: [f32; PERIOD] =
        std::array::from_fn(|k| (sums[k] + sums[k + PERIOD]) + (sums[k + 2 * PERIOD] + sums[k + 3 * PERIOD]));
    from_rest.iter().zip(to_rest).enumerate().for_each(|(k, (from, to))| folded[k % PERIOD] += (to - from).abs());
    folded
}

/// For each axis and k, the summed absolute change from each slice numbered k modulo `PERIOD` to the next slice.
/// The change from the last slice round to the first is left out, as a block's two ends are unrelated.
pub fn measure(context: &Context, values: &[f32], [planes, lines, columns]: Shape) -> [[f64; PERIOD]; 3] {
    let line = |plane: usize, line: usize| &values[(plane * lines + line) * columns..][..columns];
    let total = |from: &[f32], to: &[f32]| f64::from(absolute_change(from, to).iter().sum::<f32>());
    let of_plane = |plane: usize| {
        let mut sums = [[0.0; PERIOD]; 3];
        for index in (0..lines).take_while(|_| context.running()) {
            let here = line(plane, index);
            if plane + 1 < planes {
                sums[0][plane % PERIOD] += total(here, line(plane + 1, index));
            }
            if index + 1 < lines {
                sums[1][index % PERIOD] += total(here, line(plane, index + 1));
            }
            let along = absolute_change(here, &here[1..]);
            sums[2].iter_mut().zip(along).for_each(|(sum, change)| *sum += f64::from(change));
        }
        sums
    };
    let each: Vec<_> = (0..planes).into_par_iter().map(of_plane).collect();
    std::array::from_fn(|axis| std::array::from_fn(|k| each.iter().map(|sums| sums[axis][k]).sum()))
}

/// Reads each slice numbered k modulo `PERIOD` along `axis` from `shifts[k]` voxels further on, to first order.
pub fn shift(context: &Context, values: &mut [f32], shape: Shape, axis: usize, shifts: [f32; PERIOD]) {
    let [planes, lines, columns] = shape;
    if axis == 2 {
        let shifts: Vec<_> = (0..columns).map(|column| shifts[column % PERIOD] / 2.0).collect();
        let tasks = values.par_chunks_mut(columns).with_min_len(64).take_any_while(|_| context.running());
        return tasks.for_each_init(Vec::new, |padded, line| {
            padded.clear();
            [&line[columns - 1..], line, &line[..1]].into_iter().for_each(|part| padded.extend_from_slice(part));
            for ((value, shift), (before, after)) in line.iter_mut().zip(&shifts).zip(padded.iter().zip(&padded[2..])) {
                *value += shift * (after - before);
            }
        });
    }
    let mut volume = ArrayViewMut3::from_shape((planes, lines, columns), values).expect("the shape");
    let stacks = volume.axis_iter_mut(Axis(1 - axis)).into_par_iter().take_any_while(|_| context.running());
    stacks.for_each(|mut stack| {
        // The rows before and after must be read as they were, so the last and the first are kept aside.
        let (mut before, first) = (stack.row(stack.nrows() - 1).to_vec(), stack.row(0).to_vec());
        let mut rows = stack.outer_iter_mut().map(|row| row.into_slice().expect("contiguous")).enumerate().peekable();
        while let Some((index, here)) = rows.next() {
            let after = rows.peek().map_or(&first[..], |(_, row)| row);
            for ((value, before), after) in here.iter_mut().zip(&mut before).zip(after) {
                (*before, *value) = (*value, *value + shifts[index % PERIOD] * (after - *before) / 2.0);
            }
        }
    });
}
