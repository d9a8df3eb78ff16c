//! Site-by-site updates in parallel: a periodic field is cut into blocks, and blocks that cannot see one
//! another form a *phase* of the sweep (no phase of the material). Each block is scanned in order on its own
//! copy, so the number of threads changes nothing.

use std::collections::BTreeMap;

use crate::Shape;
use crate::random::Key;
use crate::scans::Scan;
use crate::sections::{Step, wrap};

pub struct Block {
    field: Shape,
    first: Shape,
    size: Shape,
    reach: Shape,
}

/// How far the offsets go along each axis.
pub fn reach<'a>(offsets: impl IntoIterator<Item = &'a Step>) -> Shape {
    offsets.into_iter().fold([0; 3], |reach, offset| [0, 1, 2].map(|axis| reach[axis].max(offset[axis].unsigned_abs())))
}

/// The phases of a field whose sites see `reach` far. With `whole` it is one block, scanned exactly.
pub fn phases(field: Shape, reach: Shape, whole: bool) -> Vec<Vec<Block>> {
    let side = match (field.contains(&1), field.iter().product::<usize>()) {
        (false, 32_769..) | (true, ..16_385) => 16,
        (false, _) => 8,
        (true, _) => 32,
    };
    let cuts = [0, 1, 2].map(|axis| {
        let side = if whole { field[axis] } else { reach[axis].next_power_of_two().max(side) };
        let count = (field[axis] / side).max(1);
        // Neighbouring blocks take two phases in turn. If their number is odd, the last meets the first
        // across the periodic edge, and needs a third phase.
        let piece = |index: usize| match index + 1 == count {
            true => (index * side, field[axis] - index * side, if count % 2 == 1 { 2 } else { 1 }),
            false => (index * side, side, index % 2),
        };
        (0..count).map(piece).collect::<Vec<_>>()
    });
    let mut phases: BTreeMap<Shape, Vec<Block>> = BTreeMap::new();
    for (a, b, c) in ndarray::indices([0, 1, 2].map(|axis| cuts[axis].len())) {
        let pieces = [cuts[0][a], cuts[1][b], cuts[2][c]];
        let block = Block { field, first: pieces.map(|piece| piece.0), size: pieces.map(|piece| piece.1), reach };
        phases.entry(pieces.map(|piece| piece.2)).or_default().push(block);
    }
    phases.into_values().collect()
}

/// One sweep, as (round of the scan, phase). Rounds take the phases forward and back in turn, so that
/// no block is always first.
pub fn schedule(phases: &[Vec<Block>], scan: Scan) -> impl Iterator<Item = (usize, &[Block])> {
    let phase = |round: usize, index: usize| {
        &phases[if round.is_multiple_of(2) { index } else { phases.len() - 1 - index }][..]
    };
    (0..scan.rounds()).flat_map(move |round| (0..phases.len()).map(move |index| (round, phase(round, index))))
}

/// A site of a block.
#[derive(Clone, Copy)]
pub struct Site {
    pub in_field: usize,
    pub in_copy: usize,
    pub position: Shape,
}

impl Block {
    fn padded(&self) -> Shape {
        [0, 1, 2].map(|axis| self.size[axis] + 2 * self.reach[axis])
    }

    pub fn copy_length(&self) -> usize {
        self.padded().iter().product()
    }

    /// How far apart two sites lie in the copy.
    pub fn offset(&self, step: Step) -> isize {
        let [_, lines, columns] = self.padded().map(|length| length as isize);
        (step[0] * lines + step[1]) * columns + step[2]
    }

    /// The block and its surroundings, from each layer of `field` in turn.
    pub fn copy<T: Copy>(&self, field: &[T]) -> Vec<T> {
        let [planes, lines, columns] = [0, 1, 2].map(|axis| {
            let start = self.first[axis] as isize - self.reach[axis] as isize;
            (0..self.padded()[axis]).map(|index| wrap(start + index as isize, self.field[axis])).collect::<Vec<_>>()
        });
        let layers = field.chunks_exact(self.field.iter().product());
        let mut copy = Vec::with_capacity(layers.len() * self.copy_length());
        for layer in layers {
            for (plane, line) in planes.iter().flat_map(|plane| lines.iter().map(move |line| (plane, line))) {
                let line = &layer[(plane * self.field[1] + line) * self.field[2]..];
                if columns[0] + columns.len() <= self.field[2] {
                    copy.extend_from_slice(&line[columns[0]..][..columns.len()]);
                } else {
                    copy.extend(columns.iter().map(|&column| line[column]));
                }
            }
        }
        copy
    }

    pub fn sites(&self, scan: Scan, key: Key, round: usize) -> Vec<Site> {
        let place = |inside: Shape| {
            let position = [0, 1, 2].map(|axis| self.first[axis] + inside[axis]);
            let in_copy = self.offset([0, 1, 2].map(|axis| (inside[axis] + self.reach[axis]) as isize)) as usize;
            Site {
                in_field: (position[0] * self.field[1] + position[1]) * self.field[2] + position[2],
                in_copy,
                position,
            }
        };
        scan.round(self.size, key.at(self.first[0]).at(self.first[1]).at(self.first[2]), round)
            .into_iter()
            .map(place)
            .collect()
    }

    /// Writes a site into one layer of the copy: more than once if the block wraps round on to itself.
    #[inline(always)]
    pub fn write<T: Copy>(&self, layer: &mut [T], site: Site, value: T) {
        layer[site.in_copy] = value;
        if (0..3).any(|axis| self.reach[axis] > 0 && self.size[axis] + self.reach[axis] > self.field[axis]) {
            let padded = self.padded();
            let images = |axis: usize| {
                ((site.position[axis] - self.first[axis] + self.reach[axis]) % self.field[axis]..padded[axis])
                    .step_by(self.field[axis])
            };
            for (plane, line) in images(0).flat_map(|plane| images(1).map(move |line| (plane, line))) {
                images(2).for_each(|column| layer[(plane * padded[1] + line) * padded[2] + column] = value);
            }
        }
    }
}
