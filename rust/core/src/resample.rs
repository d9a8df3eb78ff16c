//! Periodic cubic enlargement of a field, and blending two fields.

use rayon::prelude::*;

use crate::Shape;
use crate::context::Context;
use crate::sections::wrap;

/// For each output sample, its four Catmull-Rom taps as (input index, weight).
fn taps(from: usize, positions: &[f64]) -> Vec<[(usize, f32); 4]> {
    let taps = |&position: &f64| {
        let t = (position - position.floor()) as f32;
        let weights = [
            ((2.0 - t) * t - 1.0) * t,
            (3.0 * t - 5.0) * t * t + 2.0,
            ((4.0 - 3.0 * t) * t + 1.0) * t,
            (t - 1.0) * t * t,
        ];
        std::array::from_fn(|k| (wrap(position.floor() as isize + k as isize - 1, from), weights[k] / 2.0))
    };
    positions.iter().map(taps).collect()
}

#[inline(always)]
fn blend(input: &[f32], taps: &[(usize, f32); 4], output: &mut [f32]) {
    let [a, b, c, d] = taps.map(|(index, _)| &input[index * output.len()..][..output.len()]);
    for (i, value) in output.iter_mut().enumerate() {
        *value = a[i] * taps[0].1 + b[i] * taps[1].1 + c[i] * taps[2].1 + d[i] * taps[3].1;
    }
}

/// Samples `input` on the grid of `positions` along each axis.
pub fn enlarge(context: &Context, input: &[f32], from: Shape, output: &mut [f32], positions: &[Vec<f64>; 3]) {
    let [planes, lines, columns] = [0, 1, 2].map(|axis| taps(from[axis], &positions[axis]));
    let to = positions.each_ref().map(Vec::len);
    let scratch = || (vec![0.0; from[1] * from[2]], vec![0.0; from[1] * to[2]]);
    let tasks = output.par_chunks_mut(to[1] * to[2]).zip(&planes).take_any_while(|_| context.running());
    tasks.for_each_init(scratch, |(plane, stretched), (output, taps)| {
        blend(input, taps, plane);
        for (line, stretched) in plane.chunks_exact(from[2]).zip(stretched.chunks_exact_mut(to[2])) {
            for (value, taps) in stretched.iter_mut().zip(&columns) {
                *value = taps.iter().map(|&(index, weight)| line[index] * weight).sum();
            }
        }
        output.chunks_exact_mut(to[2]).zip(&lines).for_each(|(line, taps)| blend(stretched, taps, line));
    });
}

/// Moves each value toward its target by its share, out of 255, of the way.
pub fn pull(context: &Context, values: &mut [f32], targets: &[f32], shares: &[u8]) {
    const CHUNK: usize = 1 << 14;
    let tasks = values.par_chunks_mut(CHUNK).zip(targets.par_chunks(CHUNK)).zip(shares.par_chunks(CHUNK));
    tasks.take_any_while(|_| context.running()).for_each(|((values, targets), shares)| {
        for ((value, target), &share) in values.iter_mut().zip(targets).zip(shares) {
            *value += (target - *value) * (f32::from(share) * (1.0 / 255.0));
        }
    });
}
