//! Spheres and fibres in a periodic box: packing them, and drawing how deep each voxel lies in them.

use rayon::prelude::*;

use crate::Shape;
use crate::context::Context;
use crate::sections::wrap;

pub type Point = [f32; 3];

/// The share of an overlap by which each of two spheres gives way in one step. Above a half, crowded spheres swing.
const YIELDING: f32 = 0.35;

fn dot(a: Point, b: Point) -> f32 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// For each sphere, the others that lie within `skin` of touching it, each with the shift to its nearest periodic copy.
fn neighbours(centres: &[Point], radii: &[f32], sides: Point, skin: f32) -> Vec<Vec<(u32, Point)>> {
    let largest = radii.iter().fold(0.0, |most: f32, &radius| most.max(radius));
    // Cells hold a few spheres each, whatever their sizes. A large sphere looks through more of them.
    let width = (4.0 * sides.iter().product::<f32>() / centres.len() as f32).cbrt();
    let counts = sides.map(|side| ((side / width) as usize).max(1));
    let cell = |axis: usize, at: f32| (at / sides[axis] * counts[axis] as f32).floor() as isize;
    let number = |at: [isize; 3]| (0..3).fold(0, |sum, axis| sum * counts[axis] + wrap(at[axis], counts[axis]));
    let mut members = vec![Vec::new(); counts.iter().product()];
    for (index, centre) in centres.iter().enumerate() {
        members[number(std::array::from_fn(|axis| cell(axis, centre[axis])))].push(index as u32);
    }
    let around = |(index, centre): (usize, &Point)| {
        let reach = radii[index] + largest + skin;
        let [planes, lines, columns] = std::array::from_fn(|axis| {
            (cell(axis, centre[axis] - reach)..=cell(axis, centre[axis] + reach)).take(counts[axis])
        });
        let mut found = Vec::new();
        for plane in planes {
            for (line, column) in lines.clone().flat_map(|line| columns.clone().map(move |column| (line, column))) {
                for &other in &members[number([plane, line, column])] {
                    let apart: Point = std::array::from_fn(|axis| centre[axis] - centres[other as usize][axis]);
                    let shift: Point = std::array::from_fn(|axis| -sides[axis] * (apart[axis] / sides[axis]).round());
                    let nearest: Point = std::array::from_fn(|axis| apart[axis] + shift[axis]);
                    let near = radii[index] + radii[other as usize] + skin;
                    if other as usize != index && dot(nearest, nearest) < near * near {
                        found.push((other, shift));
                    }
                }
            }
        }
        found
    };
    centres.par_iter().enumerate().map(around).collect()
}

/// Pushes overlapping spheres apart for a number of `steps`. Centres may end up outside the box, whose `sides` wrap.
///
/// All spheres move at once, by what the last step's positions ask, so the threads do not matter.
pub fn pack(context: &Context, centres: &mut Vec<Point>, radii: &[f32], sides: Point, steps: usize) {
    let skin = 0.7 * radii.iter().sum::<f32>() / radii.len().max(1) as f32;
    let mut near = Vec::new();
    for step in (0..steps).take_while(|_| context.running() && !radii.is_empty()) {
        // Spheres move far at first and little later, so the lists of neighbours last ever longer.
        if step == 0 || step.is_power_of_two() {
            near = neighbours(centres, radii, sides, skin);
        }
        let moved = |(index, near): (usize, &Vec<(u32, Point)>)| {
            let mut centre = centres[index];
            for &(other, shift) in near {
                let (theirs, radius) = (centres[other as usize], radii[other as usize]);
                let apart: Point = std::array::from_fn(|axis| centres[index][axis] - theirs[axis] + shift[axis]);
                let (length, touching) = (dot(apart, apart).sqrt().max(1e-3), radii[index] + radius);
                // The smaller sphere gives way more, or a crowd of small ones would toss a large one about.
                let push = 2.0 * YIELDING * radius / touching * (touching - length).max(0.0) / length;
                (0..3).for_each(|axis| centre[axis] += push * apart[axis]);
            }
            centre
        };
        *centres = near.par_iter().enumerate().map(moved).collect();
    }
}

/// All points within `radius` of the segment from `centre - half` to `centre + half`: a sphere, or a piece of a fibre.
pub struct Capsule {
    pub centre: Point,
    pub half: Point,
    pub radius: f32,
}

/// Sets each voxel to its greatest depth in any capsule, less `flattening` times its third greatest. Depth is
/// negative outside a capsule, and never below `-reach`.
///
/// The two depths are equal where three spheres meet. With a flattening of 1 the space between packed spheres is
/// therefore a network of even channels along those lines, as in a foam or a sintered powder. From 1 to 2
/// the second greatest depth takes over from the third, and the channels widen into the even walls of closed cells.
pub fn draw(context: &Context, capsules: &[Capsule], reach: f32, flattening: f32, shape: Shape, output: &mut [f32]) {
    let planes = output.par_chunks_mut(shape[1] * shape[2]).enumerate().take_any_while(|_| context.running());
    planes.for_each(|(plane, output)| {
        let mut depths = [(); 3].map(|()| vec![-reach; output.len()]);
        context.path.vectorize(
            #[inline(always)]
            || {
                for capsule in capsules {
                    capsule.draw(reach, shape, plane, &mut depths);
                }
            },
        );
        let (of_second, of_third) = ((flattening - 1.0).max(0.0), flattening.min(2.0 - flattening));
        for (cell, value) in output.iter_mut().enumerate() {
            *value = depths[0][cell] - of_second * depths[1][cell] - of_third * depths[2][cell];
        }
    });
}

impl Capsule {
    /// Enters this capsule in the three greatest `depths` of each voxel of a plane.
    #[inline(always)]
    fn draw(&self, reach: f32, shape: Shape, plane: usize, depths: &mut [Vec<f32>; 3]) {
        let Self { centre, half, radius } = *self;
        let span = |axis: usize| {
            let extent = half[axis].abs() + radius + reach;
            (centre[axis] - extent).ceil() as isize..(centre[axis] + extent).floor() as isize + 1
        };
        let (planes, inverse) = (span(0), 1.0 / dot(half, half).max(1e-9));
        // A capsule may be longer than the box, and then meets this plane more than once.
        let first = planes.start + wrap(plane as isize - planes.start, shape[0]) as isize;
        for at in (first..planes.end).step_by(shape[0]) {
            for line in span(1) {
                let mut columns = span(2);
                // Each run ends where the line wraps round, so that the loop over it vectorises.
                while !columns.is_empty() {
                    let column = wrap(columns.start, shape[2]);
                    let start = wrap(line, shape[1]) * shape[2] + column;
                    let run = columns.len().next_multiple_of(8).min(shape[2] - column);
                    let [first, second, third] = depths.each_mut().map(|depths| &mut depths[start..start + run]);
                    let from = [at as f32 - centre[0], line as f32 - centre[1], columns.start as f32 - centre[2]];
                    for step in 0..run {
                        let from = [from[0], from[1], from[2] + step as i32 as f32];
                        let along = (dot(from, half) * inverse).clamp(-1.0, 1.0);
                        let apart = [from[0] - along * half[0], from[1] - along * half[1], from[2] - along * half[2]];
                        let mut depth = radius - dot(apart, apart).sqrt();
                        for greatest in [&mut first[step], &mut second[step], &mut third[step]] {
                            (*greatest, depth) =
                                if depth > *greatest { (depth, *greatest) } else { (*greatest, depth) };
                        }
                    }
                    columns.start += run as isize;
                }
            }
        }
    }
}
