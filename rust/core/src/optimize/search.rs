//! Finds a cheap exemplar patch for each patch of a grid on every section.
//!
//! A task is a band of grid rows. It reads the earlier sweep's matches and its own, never another
//! task's, so the result does not depend on the threads.

use std::sync::LazyLock;

use rayon::prelude::*;

use super::guide::Guide;
use super::{Dictionary, SIDE};
use crate::context::Context;
use crate::random::Key;
use crate::sections::{Sections, wrap};
use crate::simd::{Kernel, Priced, Vector};

const BAND: usize = 32;

/// (distance + 32)^-0.6, by the exponent and four leading bits of the sum.
static WEIGHTS: LazyLock<[f32; 4096]> =
    LazyLock::new(|| std::array::from_fn(|bits| f32::from_bits((bits as u32) << 19 | 1 << 18).powf(-0.6)));

/// A grid of patches on each section, shifted at random so that no lattice shows in the result.
#[derive(Default)]
pub struct Matches {
    pub stride: usize,
    pub rows: usize,
    pub columns: usize,
    pub offsets: Vec<[usize; 2]>,
    /// (section, grid row, grid column).
    pub patches: Vec<u32>,
    pub weights: Vec<f32>,
}

impl Matches {
    /// Gives `earlier` all but the weights, and takes its memory for the next patches.
    pub fn pass_to(&mut self, earlier: &mut Self) {
        std::mem::swap(self, earlier);
        std::mem::swap(&mut self.weights, &mut earlier.weights);
    }

    pub fn list(&self) -> Vec<(usize, usize, usize, u32, f32)> {
        let cells = ndarray::indices((self.offsets.len(), self.rows, self.columns)).into_iter().enumerate();
        cells
            .map(|(index, (section, row, column))| {
                let [top, left] = self.offsets[section];
                (
                    section,
                    top + row * self.stride,
                    left + column * self.stride,
                    self.patches[index],
                    self.weights[index],
                )
            })
            .collect()
    }
}

pub struct Search<'a> {
    /// The field as (searched channel, plane, line, column) in the order of `sections`.
    pub bytes: &'a [u8],
    pub sections: &'a Sections,
    pub dictionary: &'a Dictionary,
    pub prices: &'a [i32],
    pub earlier: &'a Matches,
    pub guide: Option<Guide<'a>>,
    pub hops: usize,
    pub key: Key,
}

impl Search<'_> {
    /// Fills `matches` and returns the sum of their squared distances, and their number.
    pub fn run(&self, context: &Context, stride: usize, matches: &mut Matches) -> (u64, usize) {
        let (rows, columns) = (self.sections.rows.div_ceil(stride), self.sections.columns.div_ceil(stride));
        let offset = |section| [0, 1].map(|axis| self.key.at(axis).at(section).below(stride));
        (matches.stride, matches.rows, matches.columns) = (stride, rows, columns);
        matches.offsets = (0..self.sections.count).map(offset).collect();
        matches.patches.resize(self.sections.count * rows * columns, 0);
        matches.weights.resize(matches.patches.len(), 0.0);
        let offsets = &matches.offsets;
        let bands = matches.patches.par_chunks_mut(BAND * columns).zip(matches.weights.par_chunks_mut(BAND * columns));
        bands
            .enumerate()
            .take_any_while(|_| context.running())
            .map(|(band, (patches, weights))| {
                let first = band * BAND;
                context.path.run(Band { search: self, stride, rows, columns, offsets, first, patches, weights })
            })
            .reduce(|| (0, 0), |a, b| (a.0 + b.0, a.1 + b.1))
    }

    /// Lays the eight lines from `row` on side by side, in the order of the dictionary's strips.
    #[inline(always)]
    fn gather<V: Vector>(&self, vector: V, section: usize, row: usize, channels: usize, strips: &mut [u8]) {
        let length = self.sections.columns;
        for channel in 0..channels {
            let field = &self.bytes[channel * (self.bytes.len() / channels)..];
            let mut lines = [field; SIDE];
            for (k, line) in lines.iter_mut().enumerate() {
                *line = &field[self.sections.line(section, row + k) * length..][..length];
            }
            let strips = &mut strips.as_chunks_mut::<SIDE>().0[..length * channels];
            for (run, strips) in strips.chunks_exact_mut(16 * channels).enumerate() {
                let columns = vector.transpose(std::array::from_fn(|k| &lines[k].as_chunks().0[run]));
                for (index, column) in columns.into_iter().enumerate() {
                    strips[index * channels + channel] = column;
                }
            }
            for index in length / 16 * 16..length {
                strips[index * channels + channel] = lines.map(|line| line[index]);
            }
        }
        let period = length * channels * SIDE;
        for start in (period..strips.len()).step_by(period) {
            strips.copy_within(..period.min(strips.len() - start), start);
        }
    }

    /// Proposes, for a row of patches from (`row`, `left`) on, the earlier sweep's matches shifted
    /// onto them. `reach` is how far ahead a match may lie: 0 takes the one behind, a stride the one ahead.
    #[inline(always)]
    fn inherit(
        &self,
        section: usize,
        [row, left]: [usize; 2],
        reach: [usize; 2],
        stride: usize,
        proposals: &mut [u32],
    ) {
        let earlier = self.earlier;
        let spacing = earlier.stride.trailing_zeros();
        let row = row as isize - earlier.offsets[section][0] as isize;
        let left = left as isize - earlier.offsets[section][1] as isize;
        let grid_row = (row + reach[0] as isize) >> spacing;
        let shift = (row - (grid_row << spacing)) * self.dictionary.width as isize;
        let source = &earlier.patches[(section * earlier.rows + wrap(grid_row, earlier.rows)) * earlier.columns..]
            [..earlier.columns];
        let last = self.prices.len() as u32 - 1;
        if stride == earlier.stride {
            let first = (left + reach[1] as isize) >> spacing;
            let shift = (shift + left - (first << spacing)) as u32;
            let (tail, head) = source.split_at(wrap(first, source.len()));
            proposals[..head.len()].copy_from_slice(head);
            proposals[head.len()..].copy_from_slice(tail);
            proposals.iter_mut().for_each(|patch| *patch = patch.wrapping_add(shift).min(last));
        } else {
            for (index, proposal) in proposals.iter_mut().enumerate() {
                let column = left + (index * stride) as isize;
                let grid_column = (column + reach[1] as isize) >> spacing;
                let shift = (shift + column - (grid_column << spacing)) as u32;
                *proposal = source[wrap(grid_column, source.len())].wrapping_add(shift).min(last);
            }
        }
    }

    /// Each patch of the row gets a random candidate. Together they form a run, whose memory is cheap to fetch.
    #[inline(always)]
    fn draw(&self, key: Key, proposals: &mut [u32]) {
        let patches = &self.dictionary.patches;
        let first = key.below(patches.len());
        for (index, proposal) in proposals.iter_mut().enumerate() {
            *proposal = patches[wrap((first + 3 * index) as isize, patches.len())];
        }
    }

    /// Moves each proposal to the same place in the turn that the layers ask for there.
    #[inline(always)]
    fn steer(
        &self,
        guide: &Guide,
        section: usize,
        [row, left]: [usize; 2],
        stride: usize,
        proposals: &mut [u32],
        shares: &mut [f32],
    ) {
        let (sections, turns, columns) = (self.sections, self.dictionary.turns, shares.len());
        let (line, part) = (sections.line(section, row + SIDE / 2), (self.prices.len() / turns) as u32);
        let (plane, first) =
            (line / sections.lines * sections.lines * sections.columns, line % sections.lines * sections.columns);
        for (column, share) in shares.iter_mut().enumerate() {
            let cell = first + wrap((left + column * stride + SIDE / 2) as isize, sections.columns);
            let turn;
            (turn, *share) =
                guide.at(plane + sections.order.as_ref().map_or(cell, |order| order[cell] as usize), turns);
            if *share > 0.0 {
                proposals[column..].iter_mut().step_by(columns).for_each(|patch| *patch = turn * part + *patch % part);
            }
        }
    }
}

struct Band<'a> {
    search: &'a Search<'a>,
    stride: usize,
    rows: usize,
    columns: usize,
    offsets: &'a [[usize; 2]],
    first: usize,
    patches: &'a mut [u32],
    weights: &'a mut [f32],
}

impl Kernel for Band<'_> {
    type Output = (u64, usize);

    #[inline(always)]
    fn run<V: Vector>(self, vector: V) -> (u64, usize) {
        match self.search.dictionary.searched.len() {
            1 => self.sweep(vector, 1),
            2 => self.sweep(vector, 2),
            3 => self.sweep(vector, 3),
            channels => self.sweep(vector, channels),
        }
    }
}

impl Band<'_> {
    /// Each stage runs along a whole row, so that the cache misses of its patches overlap.
    #[inline(always)]
    fn sweep<V: Vector>(self, vector: V, channels: usize) -> (u64, usize) {
        let Self { search, stride, columns, .. } = self;
        let weight_of = &*WEIGHTS;
        let mut strips = vec![0; (search.sections.columns + 2 * stride + SIDE) * channels * SIDE];
        let mut proposals = vec![0; 8 * columns];
        let (mut keys, mut costs) = (vec![[0; 8]; columns], vec![0; columns]);
        let (mut distances, mut candidates) = (vec![0; columns], vec![[0; 8]; columns]);
        let (dictionary, similar) = (search.dictionary, &*search.dictionary.similar);
        let table = Priced::new(&dictionary.strips, search.prices, channels * SIDE, channels * SIDE * SIDE);
        let mut shares = vec![1.0; columns];
        let mut total = (0, 0);
        for index in 0..self.patches.len() / columns {
            let (section, grid_row) = ((self.first + index) / self.rows, (self.first + index) % self.rows);
            let (row, left) = (self.offsets[section][0] + grid_row * stride, self.offsets[section][1]);
            let (done, patches) = self.patches.split_at_mut(index * columns);
            let above = (index > 0 && grid_row > 0).then(|| &done[done.len() - columns..]);
            search.gather(vector, section, row, channels, &mut strips);
            propose(search, section, [row, left], stride, above, &mut proposals);

            if let Some(guide) = &search.guide {
                search.steer(guide, section, [row, left], stride, &mut proposals, &mut shares);
            }

            let (patches, shares, keys, costs) =
                (&mut patches[..columns], &shares[..columns], &mut keys[..columns], &mut costs[..columns]);
            let query = |column: usize| &strips[(left + column * stride) * channels * SIDE..][..channels * SIDE * SIDE];
            // A choice waits for a long chain of results. In a loop of its own, it does not hold up the next comparison.
            for (column, keys) in keys.iter_mut().enumerate().filter(|&(column, _)| shares[column] > 0.0) {
                let mut eight = [0; 8];
                for (k, candidate) in eight.iter_mut().enumerate() {
                    *candidate = proposals[k * columns + column];
                }
                *keys = vector.keys(query(column), table, &eight);
            }
            for column in 0..columns {
                let least = vector.least(&keys[column]);
                let patch = if shares[column] > 0.0 {
                    proposals[(least as usize & 7) * columns + column]
                } else {
                    dictionary.patches[0]
                };
                (costs[column], patches[column]) = (least >> 3, patch);
                vector.prefetch(similar.as_ptr().wrapping_add(patch as usize));
            }
            for _ in 0..search.hops {
                for (eight, &patch) in candidates.iter_mut().zip(&*patches) {
                    *eight = similar[patch as usize];
                }
                for (column, keys) in keys.iter_mut().enumerate().filter(|&(column, _)| shares[column] > 0.0) {
                    // With several channels, one comparison is too long for the processor to see the next one's misses.
                    for &patch in candidates.get(column + 2).filter(|_| channels > 1).into_iter().flatten() {
                        table.send_for(vector, patch);
                    }
                    *keys = vector.keys(query(column), table, &candidates[column]);
                }
                for column in 0..columns {
                    let least = vector.least(&keys[column]);
                    // All ones if the hop is cheaper. A branch here could not be predicted.
                    let better = u32::from(least >> 3 < costs[column]).wrapping_neg();
                    patches[column] ^= (patches[column] ^ candidates[column][least as usize & 7]) & better;
                    costs[column] = costs[column].min(least >> 3);
                }
            }
            for (column, distance) in distances.iter_mut().enumerate() {
                *distance = if shares[column] > 0.0 {
                    vector.distance(query(column), table.vector(patches[column]))
                } else {
                    0
                };
            }
            for ((weight, share), &distance) in self.weights[index * columns..].iter_mut().zip(shares).zip(&distances) {
                *weight = share * weight_of[(((distance + 32) as f32).to_bits() >> 19) as usize % weight_of.len()];
                total = (total.0 + distance as u64, total.1 + usize::from(*share > 0.0));
            }
        }
        total
    }
}

/// Eight candidates per patch: the four earlier matches around it, one from the section on either
/// side, the new match above it and a random one. Random ones stand in for those that are missing.
#[inline(always)]
fn propose(
    search: &Search,
    section: usize,
    corner: [usize; 2],
    stride: usize,
    above: Option<&[u32]>,
    proposals: &mut [u32],
) {
    let spacing = search.earlier.stride;
    let beside = search.sections.beside(section, corner[0]);
    let key = search.key.at(2).at(section).at(corner[0]);
    for (slot, proposals) in proposals.chunks_exact_mut(proposals.len() / 8).enumerate() {
        match (slot, above) {
            (0..4, _) if spacing > 0 => {
                search.inherit(section, corner, [slot / 2 * spacing, slot % 2 * spacing], stride, proposals);
            }
            (4..6, _) if spacing > 0 && search.sections.lines > 1 => {
                let (section, row) = beside[slot - 4];
                search.inherit(section, [row, corner[1]], [spacing / 2; 2], stride, proposals);
            }
            (6, Some(above)) => {
                let (shift, last) = ((stride * search.dictionary.width) as u32, search.prices.len() as u32 - 1);
                proposals.iter_mut().zip(above).for_each(|(patch, above)| *patch = (above + shift).min(last));
            }
            _ => search.draw(key.at(slot), proposals),
        }
    }
}
