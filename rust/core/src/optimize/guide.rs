//! Curved layers: which turn of the exemplar a patch is matched against, and how much its vote counts.

use std::f32::consts::TAU;

use crate::sections::Step;

/// A plane votes only where it cuts the layers nearly square: where this much of their normal lies in it.
const LEAST_IN_PLANE: f32 = 0.9;

pub struct Guide<'a> {
    /// Three fields, one for each part of the layers' normal, in any common scale.
    pub normals: &'a [i8],
    pub axes: [[f32; 3]; 2],
}

impl<'a> Guide<'a> {
    pub fn new(normals: &'a [i8], down: Step, across: Step) -> Self {
        let unit = |step: Step| {
            step.map(|part| part as f32 / (step.iter().map(|part| part * part).sum::<isize>() as f32).sqrt())
        };
        Self { normals, axes: [unit(down), unit(across)] }
    }

    /// The turn, out of `turns` in a full circle from the rows' direction, and the vote's weight.
    #[inline(always)]
    pub fn at(&self, voxel: usize, turns: usize) -> (u32, f32) {
        let normal = [0, 1, 2].map(|axis| f32::from(self.normals[axis * (self.normals.len() / 3) + voxel]));
        let dot = |other: [f32; 3]| normal[0] * other[0] + normal[1] * other[1] + normal[2] * other[2];
        let (down, across) = (dot(self.axes[0]), dot(self.axes[1]));
        let weight = ((down * down + across * across) / dot(normal).max(1.0)).sqrt() - LEAST_IN_PLANE;
        if weight <= 0.0 {
            return (0, 0.0);
        }
        (((across.atan2(down) / TAU + 1.0) * turns as f32 + 0.5) as u32 % turns as u32, weight)
    }
}
