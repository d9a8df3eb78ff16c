//! Which voxels are worth a visit, at one bit each.
//!
//! Most lie inside a phase, or could only flip into patterns that the exemplar lacks, and that stays so until a voxel
//! next to them flips.

use rayon::prelude::*;

use crate::Shape;
use crate::sections::wrap;

#[derive(Default)]
pub struct Awake {
    shape: Shape,
    /// The words in a line.
    stride: usize,
    words: Vec<u64>,
}

/// One plane of [`Awake`].
pub struct Sheet<'a> {
    stride: usize,
    words: &'a mut [u64],
}

impl Awake {
    /// Those that have another phase beside them.
    pub fn on_interfaces(labels: &[u8], shape: Shape) -> Self {
        let [planes, lines, columns] = shape;
        let stride = columns.div_ceil(64);
        let mut words = vec![0; planes * lines * stride];
        words.par_chunks_mut(lines * stride).enumerate().for_each(|(plane, words)| {
            let mut differences = vec![0; 64 * stride];
            for (line, words) in words.chunks_exact_mut(stride).enumerate() {
                let at = |[up, down]: [isize; 2]| {
                    let line = wrap(plane as isize + up, planes) * lines + wrap(line as isize + down, lines);
                    &labels[line * columns..][..columns]
                };
                let own = at([0, 0]);
                differences.fill(0);
                let mut compare = |first: usize, others: &[u8]| {
                    let pairs = differences[first..].iter_mut().zip(&own[first..]).zip(others);
                    pairs.for_each(|((differs, own), other)| *differs |= own ^ other);
                };
                [[-1, 0], [1, 0], [0, -1], [0, 1]].into_iter().for_each(|step| compare(0, at(step)));
                for turn in [1, columns - 1] {
                    compare(0, &own[turn..]);
                    compare(columns - turn, &own[..turn]);
                }
                for (word, run) in words.iter_mut().zip(differences.chunks_exact(64)) {
                    *word = run.iter().rev().fold(0, |word, &differs| word << 1 | u64::from(differs != 0));
                }
            }
        });
        Self { shape, stride, words }
    }

    pub fn sheets(&mut self) -> impl IndexedParallelIterator<Item = Sheet<'_>> {
        let stride = self.stride;
        self.words.par_chunks_mut(self.shape[1] * stride).map(move |words| Sheet { stride, words })
    }

    /// Wakes `site`, and the 18 voxels next to it in its three planes. No pattern holds it with the cube's corners.
    #[inline(always)]
    pub fn wake_around(&mut self, site: Shape) {
        let near = |axis: usize, step: isize| wrap(site[axis] as isize + step, self.shape[axis]);
        let columns = [site[2], near(2, -1), near(2, 1)];
        for up in -1..2 {
            for down in -1..2 {
                let words = &mut self.words[(near(0, up) * self.shape[1] + near(1, down)) * self.stride..];
                for column in &columns[..if up * down == 0 { 3 } else { 1 }] {
                    words[column / 64] |= 1 << (column % 64);
                }
            }
        }
    }
}

impl Sheet<'_> {
    /// Visits those awake that lie `apart` from (line, column) `first` on, and puts them to sleep. `apart` divides 64.
    #[inline(always)]
    pub fn take(&mut self, first: [usize; 2], apart: usize, mut visit: impl FnMut(usize, usize)) {
        let lattice = (u64::MAX / ((1 << apart) - 1)) << first[1];
        for (line, words) in self.words.chunks_exact_mut(self.stride).enumerate().skip(first[0]).step_by(apart) {
            for (index, word) in words.iter_mut().enumerate() {
                let mut taken = *word & lattice;
                *word ^= taken;
                while taken != 0 {
                    visit(line, 64 * index + taken.trailing_zeros() as usize);
                    taken &= taken - 1;
                }
            }
        }
    }

    #[inline(always)]
    pub fn wake_if(&mut self, line: usize, column: usize, is_awake: bool) {
        self.words[line * self.stride + column / 64] |= u64::from(is_awake) << (column % 64);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::random::Key;

    fn take_all(awake: &mut Awake, apart: usize) -> BTreeSet<Shape> {
        let of_plane = |(plane, mut sheet): (usize, Sheet)| {
            let mut found = Vec::new();
            for (line, column) in ndarray::indices((apart, apart)) {
                sheet.take([line, column], apart, |line, column| found.push([plane, line, column]));
            }
            found
        };
        awake.sheets().enumerate().flat_map_iter(of_plane).collect()
    }

    fn moved(site: Shape, by: [isize; 3], shape: Shape) -> Shape {
        [0, 1, 2].map(|axis| (site[axis] as isize + by[axis]).rem_euclid(shape[axis] as isize) as usize)
    }

    #[test]
    fn interfaces_and_the_neighbours_of_a_flip_are_visited_once() {
        let steps = || ndarray::indices((3, 3, 3)).into_iter().map(|(a, b, c)| [a, b, c].map(|step| step as isize - 1));
        let parts = |step: &[isize; 3]| step.iter().filter(|&&part| part != 0).count();
        for (shape, apart) in [([5, 6, 131], 4), ([3, 1, 64], 2), ([4, 5, 1], 2)] {
            let labels =
                ndarray::Array3::from_shape_fn(shape, |(a, b, c)| u8::from(Key(0).at(a).at(b).at(c).below(12) == 0));
            let differs = |site: &Shape| {
                steps().any(|step| parts(&step) == 1 && labels[moved(*site, step, shape)] != labels[*site])
            };
            let sites = || ndarray::indices(shape).into_iter().map(Shape::from);
            let mut awake = Awake::on_interfaces(labels.as_slice().unwrap(), shape);
            assert_eq!(take_all(&mut awake, apart), sites().filter(differs).collect());
            for site in sites().step_by(9) {
                awake.wake_around(site);
                let expected = steps().filter(|step| parts(step) < 3).map(|step| moved(site, step, shape));
                assert_eq!(take_all(&mut awake, apart), expected.collect());
            }
        }
    }
}
