//! Moves the boundaries between the grains of a periodic volume of labels, by at most one voxel in each call.
//!
//! Every voxel decides from the old labels alone, so the threads do not matter.

use rayon::prelude::*;

use crate::Shape;
use crate::context::Context;

type Place = [usize; 3];

/// The coordinates before, at and after `at` on a periodic axis.
fn around(at: usize, length: usize) -> [usize; 3] {
    [if at == 0 { length - 1 } else { at - 1 }, at, if at + 1 == length { 0 } else { at + 1 }]
}

fn index(shape: Shape, [plane, line, column]: Place) -> usize {
    (plane * shape[1] + line) * shape[2] + column
}

/// The labels across a voxel's six faces: before and after it along each axis in turn.
#[inline(always)]
fn across_faces(labels: &[u32], shape: Shape, [plane, line, column]: Place) -> [u32; 6] {
    let ([up, _, down], [back, _, front]) = (around(plane, shape[0]), around(line, shape[1]));
    let [left, _, right] = around(column, shape[2]);
    let at = |place| labels[index(shape, place)];
    [
        at([up, line, column]),
        at([down, line, column]),
        at([plane, back, column]),
        at([plane, front, column]),
        at([plane, line, left]),
        at([plane, line, right]),
    ]
}

/// New labels, in which `choose` has decided each voxel on a boundary from its place, its label and those beside it.
fn relabel(
    context: &Context,
    labels: &[u32],
    shape: Shape,
    choose: impl Fn(Place, u32, [u32; 6]) -> u32 + Sync,
) -> Vec<u32> {
    let mut chosen = labels.to_vec();
    let lines = chosen.par_chunks_mut(shape[2]).enumerate().take_any_while(|_| context.running());
    lines.for_each(|(number, line)| {
        let (plane, row) = (number / shape[1], number % shape[1]);
        for (column, label) in line.iter_mut().enumerate() {
            let beside = across_faces(labels, shape, [plane, row, column]);
            if beside != [*label; 6] {
                *label = choose([plane, row, column], *label, beside);
            }
        }
    });
    chosen
}

/// Gives each voxel the label with the most votes among the 3 x 3 x 3 around it.
///
/// `weights` holds the votes of the voxel itself, and of one across a face, an edge and a corner.
pub fn smooth(context: &Context, labels: &[u32], shape: Shape, weights: [f32; 4]) -> Vec<u32> {
    let votes: [f32; 27] = std::array::from_fn(|tap| {
        weights[[tap / 9, tap / 3 % 3, tap % 3].into_iter().filter(|&step| step != 1).count()]
    });
    relabel(context, labels, shape, |place, own, beside| {
        let [planes, lines, columns] = std::array::from_fn(|axis| around(place[axis], shape[axis]));
        let near: [u32; 27] =
            std::array::from_fn(|tap| labels[index(shape, [planes[tap / 9], lines[tap / 3 % 3], columns[tap % 3]])]);
        let score = |label: u32| {
            let cast = near.iter().zip(votes).map(|(&voter, vote)| if voter == label { vote } else { 0.0 });
            cast.sum::<f32>()
        };
        let mut best = (score(own), own);
        for (side, &label) in beside.iter().enumerate() {
            if label != own && !beside[..side].contains(&label) && score(label) > best.0 {
                best = (score(label), label);
            }
        }
        best.1
    })
}

/// Sums over the voxel faces that one grain shares with another of a higher label.
struct Face {
    other: u32,
    /// The voxel from which places are measured, so that a face may cross the periodic sides.
    origin: Place,
    count: u32,
    places: [f32; 3],
    /// The sum of the unit normals toward the other grain. It is normal to the mean plane, whatever the bumps.
    normal: [f32; 3],
}

/// The shortest step from `origin` to `place` in the periodic box.
fn offset(origin: Place, place: Place, shape: Shape) -> [f32; 3] {
    std::array::from_fn(|axis| {
        let (step, length) = (place[axis] as isize - origin[axis] as isize, shape[axis] as isize);
        (step - length * (isize::from(2 * step > length) - isize::from(2 * step < -length))) as f32
    })
}

/// For each label, its faces with higher labels.
fn faces(context: &Context, labels: &[u32], shape: Shape) -> Vec<Vec<Face>> {
    let mut faces: Vec<Vec<Face>> = (0..=labels.iter().copied().max().unwrap_or(0)).map(|_| Vec::new()).collect();
    for (number, line) in labels.chunks(shape[2]).enumerate().take_while(|_| context.running()) {
        let (plane, row) = (number / shape[1], number % shape[1]);
        for (column, &own) in line.iter().enumerate() {
            let place = [plane, row, column];
            for (side, other) in across_faces(labels, shape, place).into_iter().enumerate().filter(|one| one.1 > own) {
                let known = &mut faces[own as usize];
                let slot = known.iter().position(|face| face.other == other).unwrap_or_else(|| {
                    known.push(Face { other, origin: place, count: 0, places: [0.0; 3], normal: [0.0; 3] });
                    known.len() - 1
                });
                let (face, sign) = (&mut known[slot], if side % 2 == 0 { -1.0 } else { 1.0 });
                let step = offset(face.origin, place, shape);
                (0..3).for_each(|axis| face.places[axis] += step[axis]);
                face.places[side / 2] += sign / 2.0;
                face.normal[side / 2] += sign;
                face.count += 1;
            }
        }
    }
    faces
}

/// Moves each face between two grains toward its mean plane, which keeps the volume of both.
///
/// A voxel changes sides if it lies over `slack` voxels beyond the plane. A face's flatness is the share of its voxel
/// faces that no opposite one cancels. Below `least_flatness` it wraps round a grain, has no plane, and stays.
pub fn flatten(context: &Context, labels: &[u32], shape: Shape, least_flatness: f32, slack: f32) -> Vec<u32> {
    let faces = faces(context, labels, shape);
    relabel(context, labels, shape, |place, own, beside| {
        let mut best = (slack, own);
        for other in beside.into_iter().filter(|&other| other != own) {
            let Some(face) = faces[own.min(other) as usize].iter().find(|face| face.other == own.max(other)) else {
                continue;
            };
            let count = face.count as f32;
            if face.normal.iter().map(|part| part.abs()).sum::<f32>() <= least_flatness * count {
                continue;
            }
            let step = offset(face.origin, place, shape);
            let along: f32 = (0..3).map(|axis| (step[axis] - face.places[axis] / count) * face.normal[axis]).sum();
            let length = face.normal.iter().map(|part| part * part).sum::<f32>().sqrt();
            let beyond = if own < other { along / length } else { -along / length };
            if beyond > best.0 {
                best = (beyond, other);
            }
        }
        best.1
    })
}
