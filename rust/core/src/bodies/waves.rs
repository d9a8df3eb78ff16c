//! A smooth random field as a sum of plane waves, which can be drawn on any grid and in any part of a volume.

use rayon::prelude::*;

use crate::Shape;
use crate::context::Context;

/// Sets `values` to the sum of the waves' cosines. A wave is its change of phase for one step along each axis, and
/// then its phase at the first point.
pub fn sum(context: &Context, waves: &[[f64; 4]], shape: Shape, values: &mut [f32]) {
    // Each wave is a product of three complex numbers, one for each axis, so few sines need be taken.
    let [planes, lines, columns] = [0, 1, 2].map(|axis| {
        let mut parts = [(); 2].map(|()| Vec::with_capacity(waves.len() * shape[axis]));
        for wave in waves {
            let (mut sine, mut cosine) = if axis == 0 { wave[3].sin_cos() } else { (0.0, 1.0) };
            let turn = wave[axis].sin_cos();
            for _ in 0..shape[axis] {
                parts[0].push(cosine as f32);
                parts[1].push(sine as f32);
                (sine, cosine) = (sine * turn.1 + cosine * turn.0, cosine * turn.1 - sine * turn.0);
            }
        }
        parts
    });
    let tasks = values.par_chunks_mut(shape[1] * shape[2]).enumerate().take_any_while(|_| context.running());
    tasks.for_each(|(plane, values)| {
        values.fill(0.0);
        context.path.vectorize(
            #[inline(always)]
            || {
                for (line, values) in values.chunks_mut(shape[2]).enumerate() {
                    for wave in 0..waves.len() {
                        let (first, second) = (wave * shape[0] + plane, wave * shape[1] + line);
                        let real = planes[0][first] * lines[0][second] - planes[1][first] * lines[1][second];
                        let imaginary = planes[0][first] * lines[1][second] + planes[1][first] * lines[0][second];
                        let (cosines, sines) = (&columns[0][wave * shape[2]..], &columns[1][wave * shape[2]..]);
                        for ((value, cosine), sine) in values.iter_mut().zip(cosines).zip(sines) {
                            *value += real * cosine - imaginary * sine;
                        }
                    }
                }
            },
        );
    });
}
