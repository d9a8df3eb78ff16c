//! The volume as a smooth potential: about -1 on a sheet, and 1 between two.

use super::space::{Point, Space, Vector};
use crate::Shape;

pub struct Guide<'a> {
    /// The coefficients of a periodic quadratic B-spline. Number `i` belongs `i + 1/2` steps from the box's corner.
    coefficients: &'a [f32],
    pub shape: Shape,
    pub space: Space,
    steps_per_length: Vector,
}

impl<'a> Guide<'a> {
    pub fn new(coefficients: &'a [f32], shape: Shape, space: Space) -> Self {
        let steps_per_length = Vector::from_fn(|axis, _| (shape[axis] as f64 / space.sides[axis]) as f32);
        Self { coefficients, shape, space, steps_per_length }
    }

    /// The value and the gradient.
    #[inline]
    pub fn at(&self, point: Point) -> (f32, Vector) {
        let taps = |axis: usize| {
            let count = self.shape[axis];
            let scaled = u64::from(point[axis]) * count as u64;
            let (node, t) = ((scaled >> 32) as usize, scaled as u32 as f32 / (1u64 << 32) as f32);
            let nodes = [if node == 0 { count } else { node } - 1, node, if node + 1 == count { 0 } else { node + 1 }];
            let weights = [0.5 * (1.0 - t) * (1.0 - t), 0.5 + t * (1.0 - t), 0.5 * t * t];
            (nodes, weights, [t - 1.0, 1.0 - 2.0 * t, t])
        };
        let ((planes, plane_weights, plane_slopes), (lines, line_weights, line_slopes)) = (taps(0), taps(1));
        let (columns, column_weights, column_slopes) = taps(2);
        let [mut level, mut across_planes, mut across_lines] = [Vector::zeros(); 3];
        for i in 0..3 {
            let [mut sum, mut slope] = [Vector::zeros(); 2];
            for j in 0..3 {
                let line = &self.coefficients[(planes[i] * self.shape[1] + lines[j]) * self.shape[2]..];
                let three = Vector::new(line[columns[0]], line[columns[1]], line[columns[2]]);
                sum += three * line_weights[j];
                slope += three * line_slopes[j];
            }
            level += sum * plane_weights[i];
            across_planes += sum * plane_slopes[i];
            across_lines += slope * plane_weights[i];
        }
        let weights = Vector::from(column_weights);
        let gradient = Vector::new(
            across_planes.dot(&weights),
            across_lines.dot(&weights),
            level.dot(&Vector::from(column_slopes)),
        );
        (level.dot(&weights), gradient.component_mul(&self.steps_per_length))
    }
}
