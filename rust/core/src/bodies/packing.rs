//! Packing spheres in a periodic box.

use rayon::prelude::*;

use super::{Point, dot};
use crate::context::Context;
use crate::sections::wrap;

/// The share of an overlap by which each of two spheres gives way in one step. Above a half, crowded spheres swing.
const YIELDING: f32 = 0.35;

/// A task takes at least this many spheres. Fewer would cost more to hand out than to move.
const LEAST_TASK: usize = 512;

/// Rounds to a whole number. `f32::round` is a call into the C library on the oldest x86-64, and a cast checks its range.
fn rounded(value: f32) -> f32 {
    // Beside 1.5 * 2^23, a number keeps no fraction.
    (value + 12_582_912.0) - 12_582_912.0
}

/// For each sphere, the others that lie within `skin` of touching it, each with the shift to its nearest periodic copy.
fn neighbours(centres: &[Point], radii: &[f32], sides: Point, skin: f32) -> Vec<Vec<(u32, Point)>> {
    // Cells hold a few spheres each, whatever their sizes. A large sphere looks through more of them.
    let width = (3.0 * sides.iter().product::<f32>() / centres.len() as f32).cbrt();
    let counts = sides.map(|side| ((side / width) as usize).max(1));
    let inverse = sides.map(f32::recip);
    let cell = |axis: usize, at: f32| (at / sides[axis] * counts[axis] as f32).floor() as isize;
    let number = |at: [isize; 3]| (0..3).fold(0, |sum, axis| sum * counts[axis] + wrap(at[axis], counts[axis]));
    let mut members = vec![Vec::new(); counts.iter().product()];
    for (index, centre) in centres.iter().enumerate() {
        members[number(std::array::from_fn(|axis| cell(axis, centre[axis])))].push((index, *centre, radii[index]));
    }
    let around = |(index, centre): (usize, &Point)| {
        // Each pair is found from its larger sphere, so that a small one need not look as far as the largest reaches.
        let reach = 2.0 * radii[index] + skin;
        let [planes, lines, columns] = std::array::from_fn(|axis| {
            (cell(axis, centre[axis] - reach)..=cell(axis, centre[axis] + reach)).take(counts[axis])
        });
        let mut found = Vec::with_capacity(16);
        for plane in planes {
            for (line, column) in lines.clone().flat_map(|line| columns.clone().map(move |column| (line, column))) {
                for &(other, theirs, radius) in &members[number([plane, line, column])] {
                    let apart: Point = std::array::from_fn(|axis| centre[axis] - theirs[axis]);
                    let shift: Point = std::array::from_fn(|axis| -sides[axis] * rounded(apart[axis] * inverse[axis]));
                    let nearest: Point = std::array::from_fn(|axis| apart[axis] + shift[axis]);
                    let near = radii[index] + radius + skin;
                    // Few are near, so that test comes first: the processor can predict it.
                    if dot(nearest, nearest) < near * near && (radius, other) < (radii[index], index) {
                        found.push((other as u32, shift));
                    }
                }
            }
        }
        found
    };
    let mut lists: Vec<_> = centres.par_iter().with_min_len(LEAST_TASK).enumerate().map(around).collect();
    for (index, smaller) in lists.iter().map(Vec::len).collect::<Vec<_>>().into_iter().enumerate() {
        for entry in 0..smaller {
            let (other, shift) = lists[index][entry];
            lists[other as usize].push((index as u32, shift.map(|part| -part)));
        }
    }
    lists
}

/// Pushes overlapping spheres apart for a number of `steps`. Centres may end up outside the box, whose `sides` wrap.
///
/// All spheres move at once, by what the last step's positions ask, so the threads do not matter.
pub fn pack(context: &Context, centres: &mut Vec<Point>, radii: &[f32], sides: Point, steps: usize) {
    let skin = 0.6 * radii.iter().sum::<f32>() / radii.len().max(1) as f32;
    let mut near = Vec::new();
    for step in (0..steps).take_while(|_| context.running() && !radii.is_empty()) {
        // Spheres move far at first and little later, so the lists of neighbours last ever longer.
        if matches!(step, 0 | 3 | 10 | 32) {
            near = neighbours(centres, radii, sides, skin);
        }
        let moved = |(index, near): (usize, &Vec<(u32, Point)>)| {
            let mut centre = centres[index];
            for &(other, shift) in near {
                let (theirs, radius) = (centres[other as usize], radii[other as usize]);
                let apart: Point = std::array::from_fn(|axis| centres[index][axis] - theirs[axis] + shift[axis]);
                let (square, touching) = (dot(apart, apart), radii[index] + radius);
                if square >= touching * touching {
                    continue;
                }
                let length = square.sqrt().max(1e-3);
                // The smaller sphere gives way more, or a crowd of small ones would toss a large one about.
                let push = 2.0 * YIELDING * radius * (touching - length) / (touching * length);
                (0..3).for_each(|axis| centre[axis] += push * apart[axis]);
            }
            centre
        };
        *centres = near.par_iter().with_min_len(LEAST_TASK).enumerate().map(moved).collect();
    }
}
