//! Measures and undoes the lock of edges on to a coarser level's grid.
//!
//! A field that was enlarged twice changes faster at some of every four slices than at the others. Moving the slices by
//! a fraction of a voxel, in a pattern that repeats every four, evens that out.

use rayon::prelude::*;

use crate::Shape;
use crate::context::Context;

pub const PERIOD: usize = 4;

fn absolute_change(from: &[f32], to: &[f32]) -> [f32; PERIOD] {
    let mut sums = [0.0; PERIOD];
    for (from, to) in from.chunks(PERIOD).zip(to.chunks(PERIOD)) {
        sums.iter_mut().zip(from.iter().zip(to)).for_each(|(sum, (from, to))| *sum += (to - from).abs());
    }
    sums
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
    let (slice, count) = (shape[axis + 1..].iter().product::<usize>(), shape[axis]);
    let stacks = values.par_chunks_mut(count * slice).take_any_while(|_| context.running());
    stacks.for_each_init(Vec::new, |scratch, stack| {
        // The slices before and after must be read as they were, so the last and the first are kept aside.
        scratch.clear();
        scratch.extend_from_slice(&stack[(count - 1) * slice..]);
        scratch.extend_from_slice(&stack[..slice]);
        let (before, first) = scratch.split_at_mut(slice);
        for index in 0..count {
            let (here, rest) = stack[index * slice..].split_at_mut(slice);
            let after = if rest.is_empty() { &*first } else { &*rest };
            for ((value, before), after) in here.iter_mut().zip(&mut *before).zip(after) {
                (*before, *value) = (*value, *value + shifts[index % PERIOD] * (after - *before) / 2.0);
            }
        }
    });
}
