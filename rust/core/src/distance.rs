//! The exact Euclidean distance transform, by the lower envelopes of Felzenszwalb and Huttenlocher ("Distance
//! transforms of sampled functions").

use ndarray::{ArrayViewMut1, ArrayViewMut3, Axis};
use rayon::prelude::*;

use crate::context::Context;

/// Replaces each value by the least, over all voxels, of that voxel's value plus its squared distance.
///
/// From 0 on a set and infinity elsewhere this gives the squared distance to the set, exactly up to 4096 voxels.
/// From minus the squared radius at the centres of balls, it is negative inside their union. Faces do not wrap.
pub fn squared_distances(context: &Context, mut values: ArrayViewMut3<f32>) {
    // The lines along an axis are shared out by another axis, and the lines of one task lie side by side in memory.
    for (along, by) in [(2, 0), (1, 0), (0, 1)] {
        if values.len_of(Axis(along)) > 1 {
            values.axis_iter_mut(Axis(by)).into_par_iter().for_each(|mut sheet| {
                let mut envelope = Vec::new();
                for line in sheet.lanes_mut(Axis(along - usize::from(along > by))) {
                    if context.running() {
                        transform_line(line, &mut envelope);
                    }
                }
            });
        }
    }
}

struct Parabola {
    centre: f64,
    /// Its value at place 0.
    offset: f64,
}

fn transform_line(mut line: ArrayViewMut1<f32>, envelope: &mut Vec<Parabola>) {
    envelope.clear();
    for (place, &value) in line.iter().enumerate().filter(|(_, value)| value.is_finite()) {
        let new = Parabola { centre: place as f64, offset: f64::from(value) + (place as f64).powi(2) };
        // The last parabola is hidden if the new one undercuts it before it undercuts the one before.
        while let [.., before, last] = &envelope[..]
            && (new.offset - last.offset) * (last.centre - before.centre)
                <= (last.offset - before.offset) * (new.centre - last.centre)
        {
            envelope.pop();
        }
        envelope.push(new);
    }
    if envelope.is_empty() {
        return;
    }
    let mut lowest = 0;
    for (place, value) in line.iter_mut().enumerate() {
        let place = place as f64;
        let height = |parabola: &Parabola| parabola.offset + place * (place - 2.0 * parabola.centre);
        while lowest + 1 < envelope.len() && height(&envelope[lowest + 1]) <= height(&envelope[lowest]) {
            lowest += 1;
        }
        *value = height(&envelope[lowest]) as f32;
    }
}
