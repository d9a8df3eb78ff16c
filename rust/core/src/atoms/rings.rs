//! Shortest-path rings are closed paths of bonds that no other path cuts short.

use rayon::prelude::*;

use super::space::{Cells, Point, Space, Vector};
use crate::context::Context;

pub struct Bonds<'a> {
    space: Space,
    points: &'a [Point],
    partners: Vec<Vec<u32>>,
}

impl<'a> Bonds<'a> {
    pub fn new(space: Space, points: &'a [Point], longest: f32) -> Self {
        let cells = Cells::of(space, 2.0 * longest, points);
        let partners_of = |(id, &point): (usize, &Point)| {
            let mut partners = Vec::new();
            cells.around(point, longest, |other, _| partners.extend((other as usize != id).then_some(other)));
            partners
        };
        Self { space, points, partners: points.par_iter().enumerate().map(partners_of).collect() }
    }

    pub fn counts(&self) -> impl Iterator<Item = usize> {
        self.partners.iter().map(Vec::len)
    }

    /// The atoms of each ring of up to `largest`, in their order round it.
    pub fn rings(&self, context: &Context, largest: usize) -> Vec<Vec<u32>> {
        let from = |first: u32| {
            let mut rings = Vec::new();
            if context.running() {
                self.extend(&mut vec![first], largest, &mut rings);
            }
            rings
        };
        (0..self.points.len() as u32).into_par_iter().flat_map_iter(from).collect()
    }

    /// Each ring is found once: from its lowest atom, toward the lower of that atom's two neighbours in it.
    fn extend(&self, path: &mut Vec<u32>, largest: usize, rings: &mut Vec<Vec<u32>>) {
        let last = path[path.len() - 1];
        for &next in &self.partners[last as usize] {
            if next == path[0] && path.len() > 2 && path[1] < last && self.is_ring(path) {
                rings.push(path.clone());
            } else if next > path[0] && path.len() < largest && !path.contains(&next) {
                path.push(next);
                self.extend(path, largest, rings);
                path.pop();
            }
        }
    }

    fn is_ring(&self, path: &[u32]) -> bool {
        let (size, point) = (path.len(), |index: usize| self.points[path[index % path.len()] as usize]);
        // A path that goes right round the periodic box is no ring.
        let travelled: Vector = (0..size).map(|index| self.space.offset(point(index), point(index + 1))).sum();
        let cut_short = |index: usize| self.reaches(path[index], path[(index + size / 2) % size], size / 2 - 1);
        travelled.norm() < 1.0 && !(0..size).any(cut_short)
    }

    fn reaches(&self, from: u32, to: u32, steps: usize) -> bool {
        from == to || steps > 0 && self.partners[from as usize].iter().any(|&next| self.reaches(next, to, steps - 1))
    }
}
