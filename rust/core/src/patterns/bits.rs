//! The labels of a field as bits, packed so that a voxel's surroundings in one plane take two loads.
//!
//! Coordinates are padded: position p holds the voxel at p - `REACH`, wrapped. A *word* holds one bit of the labels
//! of 16 columns in one row. A new word starts every 8 columns, so the 7 around any voxel lie together in one of them.
//! The words of successive rows lie side by side in memory.

use rayon::prelude::*;

use super::layout::{REACH, SIDE, Surroundings};
use crate::Shape;
use crate::context::Context;
use crate::sections::wrap;

/// Columns between the starts of two words, and rows that are loaded together.
const STEP: usize = 8;

pub struct Bits {
    /// The field axes that run down the rows and across the columns.
    axes: [usize; 2],
    shape: Shape,
    /// How many bits a label has.
    depth: usize,
    groups: usize,
    padded_rows: usize,
    /// As (section, group of columns, bit of the label, row).
    words: Vec<[u8; 2]>,
}

/// The low four bits of each of four words, side by side.
///
/// The multiplier shifts the nibbles at bits 0, 16, 32 and 48 by 36, 24, 12 and 0, to bits 36 to 51. Its other
/// products fall outside those bits, and no two on one place, so nothing carries.
#[inline(always)]
fn nibbles(words: u64) -> u32 {
    ((words & 0x000F_000F_000F_000F).wrapping_mul(0x10_0100_1001) >> 36) as u16 as u32
}

#[inline(always)]
fn four(words: &[[u8; 2]]) -> u64 {
    u64::from_le_bytes(*words.as_flattened().first_chunk().expect("four words"))
}

impl Bits {
    pub fn new(context: &Context, labels: &[u8], shape: Shape, axes: [usize; 2], depth: usize) -> Self {
        let [down, across] = axes;
        let (normal, strides) = (3 - down - across, [shape[1] * shape[2], shape[2], 1]);
        let (groups, padded_rows) = (shape[across].div_ceil(STEP), shape[down] + STEP);
        let offset =
            |axis: usize, position: usize| wrap(position as isize - REACH as isize, shape[axis]) * strides[axis];
        let columns: Vec<_> = (0..(groups + 1) * STEP).map(|position| offset(across, position)).collect();
        let mut words = vec![[0; 2]; shape[normal] * groups * depth * padded_rows];
        let sections = words.par_chunks_mut(groups * depth * padded_rows).enumerate();
        sections.take_any_while(|_| context.running()).for_each(|(section, words)| {
            let mut line = vec![[0; STEP]; groups + 1];
            for row in 0..padded_rows {
                let labels = &labels[section * strides[normal] + offset(down, row)..];
                line.as_flattened_mut().iter_mut().zip(&columns).for_each(|(label, &column)| *label = labels[column]);
                for (group, pair) in line.windows(2).enumerate() {
                    for bit in 0..depth {
                        words[(group * depth + bit) * padded_rows + row] = [pack(pair[0], bit), pack(pair[1], bit)];
                    }
                }
            }
        });
        Self { axes, shape, depth, groups, padded_rows, words }
    }

    #[inline(always)]
    fn first_word(&self, site: Shape, group: usize) -> usize {
        (site[3 - self.axes[0] - self.axes[1]] * self.groups + group) * self.depth * self.padded_rows
    }

    #[inline(always)]
    pub fn around<const DEPTH: usize>(&self, site: Shape) -> Surroundings<DEPTH> {
        let [row, column] = self.axes.map(|axis| site[axis]);
        let first = self.first_word(site, column / STEP) + row;
        let mut codes = [[0; SIDE]; DEPTH];
        for (bit, codes) in codes.iter_mut().enumerate() {
            let words = &self.words[first + bit * self.padded_rows..][..STEP];
            // The four words from any one on are that row of the four patterns which start in successive rows.
            for row in 0..SIDE {
                let rows = four(&words[row..]) >> (column % STEP);
                for (left, codes) in codes.iter_mut().enumerate() {
                    *codes |= (rows >> left & 0x000F_000F_000F_000F) << (SIDE * row);
                }
            }
        }
        codes
    }

    /// Reads what `around` will read for these sites. In so short a loop the cache misses overlap, where otherwise each
    /// would be waited for in turn.
    #[inline(always)]
    pub fn fetch(&self, sites: impl Iterator<Item = Shape>) {
        let mut seen = 0;
        for site in sites {
            let first = self.first_word(site, site[self.axes[1]] / STEP) + site[self.axes[0]];
            for words in (0..self.depth).map(|bit| &self.words[first + bit * self.padded_rows..][..STEP]) {
                seen ^= words[0][0] ^ words[STEP - 1][1];
            }
        }
        std::hint::black_box(seen);
    }

    /// Inverts the `changed` bits of a voxel's label, in every word that holds them.
    #[inline(always)]
    pub fn toggle(&mut self, site: Shape, changed: u8) {
        // Near the start of an axis, the padding holds a voxel a second time.
        let [top, left] = self.axes.map(|axis| wrap((site[axis] + REACH) as isize, self.shape[axis]));
        let mut column = left;
        while column < (self.groups + 1) * STEP {
            for half in 0..2 {
                let group = (column / STEP).wrapping_sub(half);
                let (mut row, groups) = (top, self.groups);
                while group < groups && row < self.padded_rows {
                    for bit in 0..self.depth {
                        let word = self.first_word(site, group) + bit * self.padded_rows + row;
                        self.words[word][half] ^= (changed >> bit & 1) << (column % STEP);
                    }
                    row += self.shape[self.axes[0]];
                }
            }
            column += self.shape[self.axes[1]];
        }
    }

    /// Calls `visit` with the bits of each pattern of a section, and how often it occurs there in a row. Patterns
    /// count if their last cell lies at or beyond `first`.
    #[inline(always)]
    pub fn patterns<const DEPTH: usize>(&self, section: usize, first: Shape, mut visit: impl FnMut([u32; DEPTH], i64)) {
        let [down, across] = self.axes;
        for group in 0..self.groups {
            let words = &self.words[(section * self.groups + group) * DEPTH * self.padded_rows..];
            let shifts = first[across].saturating_sub(group * STEP)..(self.shape[across] - group * STEP).min(STEP);
            for row in first[down]..self.shape[down] {
                let rows: [u64; DEPTH] = std::array::from_fn(|bit| four(&words[bit * self.padded_rows + row..]));
                if rows.iter().all(|&words| words == 0 || words == u64::MAX) {
                    visit(rows.map(nibbles), shifts.len() as i64);
                } else {
                    shifts.clone().for_each(|shift| visit(rows.map(|words| nibbles(words >> shift)), 1));
                }
            }
        }
    }
}

/// Bit k of the result is the given bit of label k.
///
/// The multiplier has bits 7m set, for m from 1 to 8, so it copies bit 8k to every bit 8k + 7m. No two copies fall
/// on one bit, so nothing carries. The copy with m = 8 - k lands on bit 56 + k, and no other lands in the top byte.
#[inline(always)]
fn pack(labels: [u8; STEP], bit: usize) -> u8 {
    ((u64::from_le_bytes(labels) >> bit & 0x0101_0101_0101_0101).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
}
