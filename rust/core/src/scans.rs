//! Orders in which to visit the sites of a box.

use crate::Shape;
use crate::random::Key;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scan {
    Raster,
    Random,
    ZCurve,
    Hilbert,
}

impl Scan {
    pub fn named(name: &str) -> Result<Self, String> {
        let known =
            [("raster", Self::Raster), ("random", Self::Random), ("z-curve", Self::ZCurve), ("hilbert", Self::Hilbert)];
        crate::named(name, &known)
    }

    /// Every site once. The curves are those of the enclosing power-of-two square or cube.
    pub fn order(self, shape: Shape, key: Key) -> Vec<Shape> {
        (0..self.rounds()).flat_map(|round| self.round(shape, key, round)).collect()
    }

    /// A random scan comes to each block several times, for a part of its sites. If it finished one
    /// block before the next, the blocks would show in the result.
    pub fn rounds(self) -> usize {
        if self == Self::Random { 4 } else { 1 }
    }

    pub fn round(self, shape: Shape, key: Key, round: usize) -> Vec<Shape> {
        let rounds = self.rounds();
        let mut sites = Vec::with_capacity(shape.iter().product::<usize>() / rounds + shape[0] * shape[1]);
        for (line, (a, b)) in ndarray::indices((shape[0], shape[1])).into_iter().enumerate() {
            sites.extend(
                ((key.at(rounds).at(line).below(rounds) + round) % rounds..shape[2]).step_by(rounds).map(|c| [a, b, c]),
            );
        }
        let key = key.at(round);
        let axes: Vec<usize> = (0..3).filter(|&axis| shape[axis] > 1).collect();
        let bits = shape.into_iter().max().unwrap_or(1).next_power_of_two().trailing_zeros();
        match self {
            Self::Raster => {}
            Self::Random => (1..sites.len()).rev().for_each(|last| sites.swap(last, key.at(last).below(last + 1))),
            Self::ZCurve | Self::Hilbert => sites.sort_by_cached_key(|site| {
                let mut point = [0; 3];
                let point = &mut point[..axes.len()];
                point.iter_mut().zip(&axes).for_each(|(coordinate, &axis)| *coordinate = site[axis]);
                if self == Self::Hilbert && !point.is_empty() {
                    hilbert_digits(point, bits);
                }
                let digits = (0..bits).rev().flat_map(|bit| point.iter().map(move |coordinate| coordinate >> bit & 1));
                digits.fold(0_u128, |index, digit| index << 1 | digit as u128)
            }),
        }
        sites
    }
}

/// Changes coordinates so that their interleaved bits are the Hilbert index (Skilling's method).
fn hilbert_digits(point: &mut [usize], bits: u32) {
    for bit in (1..bits).rev() {
        let below = (1 << bit) - 1;
        for axis in 0..point.len() {
            if point[axis] >> bit & 1 == 1 {
                point[0] ^= below;
            } else {
                let differing = (point[0] ^ point[axis]) & below;
                point[0] ^= differing;
                point[axis] ^= differing;
            }
        }
    }
    (1..point.len()).for_each(|axis| point[axis] ^= point[axis - 1]);
    let last = point[point.len() - 1];
    let flips = (1..bits).filter(|bit| last >> bit & 1 == 1).fold(0, |flips, bit| flips ^ ((1 << bit) - 1));
    point.iter_mut().for_each(|coordinate| *coordinate ^= flips);
}
