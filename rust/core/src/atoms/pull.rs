//! The force of the image on the atoms in the anneal.

use ndarray::ArrayView3;

use crate::sections::wrap;

/// Minus the gradient of a periodic `potential` that is interpolated linearly along each axis. Its value number `i`
/// belongs `i + 1/2` steps from the corner of the box. `sides`, `position` and the force are in its order of axes.
pub fn force(potential: ArrayView3<f32>, sides: [f64; 3], position: [f64; 3]) -> [f64; 3] {
    let (mut nodes, mut weights, mut slopes) = ([[0; 2]; 3], [[0.0; 2]; 3], [[0.0; 2]; 3]);
    for (axis, &count) in potential.shape().iter().enumerate() {
        let per_length = count as f64 / sides[axis];
        let place = position[axis] * per_length - 0.5;
        // `f64::floor` is a call into the C library on the oldest x86-64.
        let below = (place as isize).saturating_sub(isize::from(place < 0.0));
        let (first, part) = (wrap(below, count), place - below as f64);
        (nodes[axis], weights[axis]) = ([first, wrap(first as isize + 1, count)], [1.0 - part, part]);
        slopes[axis] = [per_length, -per_length];
    }
    // All corners are read first, so that their cache misses overlap.
    let corners: [_; 8] = std::array::from_fn(|corner| [corner >> 2, corner >> 1 & 1, corner & 1]);
    let values = corners.map(|[i, j, k]| f64::from(potential[[nodes[0][i], nodes[1][j], nodes[2][k]]]));
    let mut force = [0.0; 3];
    for ([i, j, k], value) in corners.into_iter().zip(values) {
        force[0] += value * slopes[0][i] * weights[1][j] * weights[2][k];
        force[1] += value * weights[0][i] * slopes[1][j] * weights[2][k];
        force[2] += value * weights[0][i] * weights[1][j] * slopes[2][k];
    }
    force
}
