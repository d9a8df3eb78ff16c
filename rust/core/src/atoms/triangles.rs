//! From ring centres to atoms: the honeycomb is the dual of the triangular lattice.

use rayon::prelude::*;

use super::guide::Guide;
use super::space::{Cells, Point, Vector};
use crate::context::Context;

/// The longest side of a triangle. The diagonal of a square of centres is 3.5 Å.
const LONGEST_SIDE: f32 = 3.9;
/// The largest circumradius. That of a perfect triangle is a bond's length, 1.42 Å.
const LARGEST_RADIUS: f32 = 2.1;
/// A centre spoils a triangle if it is within this share of the circumradius. With 1, a bent square could get no atom.
const EMPTY: f32 = 0.93;
/// Triangles whose middles are nearer than this overlap.
const NEAREST: f32 = 1.05;
/// The guide's highest value at an atom.
const BRIGHTEST: f32 = 0.0;
/// Middles nearer than this will be bonded.
const BONDED: f32 = 1.8;

/// The middle of each triangle of `centres` that is dark, and whose smallest circumsphere holds no other centre.
pub fn atoms(context: &Context, guide: &Guide, centres: &[Point]) -> Vec<Point> {
    let space = guide.space;
    let cells = Cells::of(space, LONGEST_SIDE, centres);
    let from_corner = |(first, &corner): (usize, &Point)| {
        let (mut near, mut found) = (Vec::new(), Vec::new());
        if context.running() {
            cells.around(corner, LONGEST_SIDE, |id, offset| near.push((id as usize, offset)));
        }
        for &(second, a) in near.iter().filter(|other| other.0 > first) {
            for &(_, b) in near.iter().filter(|other| other.0 > second && (other.1 - a).norm() < LONGEST_SIDE) {
                let normal = a.cross(&b);
                let centre: Vector =
                    (b * a.norm_squared() - a * b.norm_squared()).cross(&normal) / (2.0 * normal.norm_squared());
                let (radius, middle) = (centre.norm(), space.moved(corner, (a + b) / 3.0));
                if radius < LARGEST_RADIUS
                    && near.iter().all(|other| (other.1 - centre).norm() > EMPTY * radius)
                    && guide.at(middle).0 < BRIGHTEST
                {
                    found.push((radius, middle));
                }
            }
        }
        found
    };
    let mut candidates: Vec<(f32, Point)> = centres.par_iter().enumerate().flat_map_iter(from_corner).collect();
    candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut taken, mut atoms) = (Cells::new(space, LONGEST_SIDE), Vec::new());
    let mut bonds: Vec<u8> = Vec::new();
    let mut near: Vec<(u32, Vector)> = Vec::new();
    for (_, middle) in candidates {
        near.clear();
        taken.around(middle, BONDED, |id, offset| near.push((id, offset)));
        // Where sheets meet, triangles cross. The most regular are taken first, and the rest only if they fit in.
        let fits = |&(id, offset): &(u32, Vector)| {
            let apart = |other: &(u32, Vector)| other.0 == id || (other.1 - offset).norm() > BONDED;
            offset.norm() > NEAREST && bonds[id as usize] < 3 && near.iter().all(apart)
        };
        if near.len() <= 3 && near.iter().all(fits) {
            near.iter().for_each(|other| bonds[other.0 as usize] += 1);
            taken.insert(middle, atoms.len() as u32);
            bonds.push(near.len() as u8);
            atoms.push(middle);
        }
    }
    atoms.sort_by_cached_key(|&point| taken.index(point));
    atoms
}
