//! Every 8 x 8 patch of an exemplar and of its mirror images, and for each eight patches that resemble it (its
//! k-coherence set).
//!
//! # The atlas
//!
//! The exemplar comes as tiles of one size. Each symmetry of each tile is drawn into a cell, and the cells are
//! stacked top to bottom into one tall image, the atlas: first all tiles as they are, then all under symmetry 1,
//! and so on. Cells are square if transposes are among the symmetries, so that the atlas has one `width`. So
//!
//! ```text
//! index = ((symmetry * tiles + tile) * cell rows + row) * width + column.
//! ```
//!
//! A patch is named by the index of its top left pixel. The patch r rows down and c columns across from it is
//! then `name + r * width + c`, which is how the search continues a neighbour's match with one addition.
//!
//! # The strips
//!
//! Storing each patch apart would take 64 bytes a pixel and channel. Instead each pixel stores a strip: its own
//! byte and the seven below it, for each searched channel. A patch consists of the strips of eight pixels in a row,
//! and those lie side by side in memory. So a patch is still one contiguous run of bytes, in the order (column,
//! channel, row), at an eighth of the memory, and the dictionary stays in the cache.

use ndarray::{ArrayView4, Axis};
use rayon::prelude::*;

use super::{SIDE, quantize};
use crate::context::Context;
use crate::large::Large;
use crate::nearest::{Projection, Tree};
use crate::random::Key;
use crate::simd::self_term;

// Exact sets cost a quarter of a job and gave no better volumes than these.
const COMPONENTS: usize = 6;
const MOST_IN_TREE: usize = 4096;

/// The vote reads values in this many steps to one of the search. In 16 bits, they still fit in the cache.
pub(super) const FINE_STEPS: f32 = 512.0;

pub struct Dictionary {
    pub(super) channels: usize,
    /// The channels by which patches are compared. The others only come along in a vote.
    pub(super) searched: Vec<usize>,
    pub(super) width: usize,
    /// Equal parts of the atlas that are searched and priced apart: the turns of a guided dictionary, else 1.
    pub(super) turns: usize,
    /// Values times `FINE_STEPS`, as (channel, atlas row, atlas column).
    pub(super) values: Large<u16>,
    /// 7-bit values, (pixel, searched channel, row below the pixel).
    pub(super) strips: Large<u8>,
    /// The pixels at which a patch lies wholly inside one image.
    pub(super) patches: Vec<u32>,
    /// For each of `patches`.
    pub(super) self_terms: Vec<i32>,
    /// For each pixel, patches that resemble its own. They are close ones, but seldom the closest.
    pub(super) similar: Large<[u32; 8]>,
}

// A symmetry of the square is three bits: flip the rows, flip the columns, then transpose.
// The first 1, 2, 4 and 8 of them each form a group.
const FLIP_ROWS: usize = 1;
const FLIP_COLUMNS: usize = 2;
const TRANSPOSE: usize = 4;

/// The symmetry that does `first` and then `then`.
///
/// Each flip undoes itself, and so does the transpose, so bits combine by XOR. But once `first` has transposed,
/// the rows that `then` flips are the original columns, so its two flip bits change places.
fn compose(first: usize, then: usize) -> usize {
    let swapped = (then & TRANSPOSE) | (then & FLIP_ROWS) << 1 | (then & FLIP_COLUMNS) >> 1;
    first ^ if first & TRANSPOSE == 0 { then } else { swapped }
}

struct Atlas {
    tiles: usize,
    tile: [usize; 2],
    /// Rows and columns given to each image.
    cell: [usize; 2],
}

impl Atlas {
    /// Where the square of side `side` at `corner` of a tile lands under a symmetry.
    ///
    /// A flip takes row r to `rows - 1 - r`. The square's last row, `row + side - 1`, thus becomes its first,
    /// `rows - side - row`. A side of 1 places a pixel, and a side of `SIDE` names a patch.
    fn index(&self, symmetry: usize, [tile, row, column]: [usize; 3], side: usize) -> usize {
        let row = if symmetry & FLIP_ROWS == 0 { row } else { self.tile[0] - side - row };
        let column = if symmetry & FLIP_COLUMNS == 0 { column } else { self.tile[1] - side - column };
        let (row, column) = if symmetry & TRANSPOSE == 0 { (row, column) } else { (column, row) };
        ((symmetry * self.tiles + tile) * self.cell[0] + row) * self.cell[1] + column
    }

    /// The number of the patch that lies `shift` on from the one at `corner`, as seen under a symmetry. At the
    /// tile's edge it stays.
    ///
    /// Patches are numbered in the unmirrored tile, so the shift is taken back through the symmetry: a transpose
    /// swaps its parts, and a flip reverses one.
    fn shifted(&self, symmetry: usize, [tile, row, column]: [usize; 3], [down, across]: [usize; 2]) -> usize {
        let (down, across) = if symmetry & TRANSPOSE == 0 { (down, across) } else { (across, down) };
        let [rows, columns] = self.tile.map(|length| length - SIDE + 1);
        let moved = |at: usize, by: usize, flip: usize, count: usize| {
            if symmetry & flip == 0 { (at + by).min(count - 1) } else { at.saturating_sub(by) }
        };
        (tile * rows + moved(row, down, FLIP_ROWS, rows)) * columns + moved(column, across, FLIP_COLUMNS, columns)
    }
}

impl Dictionary {
    /// `tiles` is (tile, channel, row, column), with values in 0..=127. `symmetries` is 1 (none),
    /// 2 (rows flipped too), 4 (both flips) or 8 (transposes too). With `turned`, each tile is one turn of the exemplar.
    pub fn new(
        context: &Context,
        tiles: ArrayView4<f32>,
        symmetries: usize,
        turned: bool,
        searched: Vec<usize>,
    ) -> Result<Self, String> {
        let turns = if turned { tiles.dim().0 } else { 1 };
        let (count, channels, rows, columns) = tiles.dim();
        if count == 0
            || searched.is_empty()
            || searched.iter().any(|&channel| channel >= channels)
            || rows < SIDE
            || columns < SIDE
            || (turned && symmetries > 1)
            || ![1, 2, 4, 8].contains(&symmetries)
        {
            return Err(format!("no dictionary from tiles of shape {:?} and {symmetries} symmetries", tiles.shape()));
        }
        let cell = if symmetries > TRANSPOSE { [rows.max(columns); 2] } else { [rows, columns] };
        let atlas = Atlas { tiles: count, tile: [rows, columns], cell };
        let pixels = symmetries * count * cell[0] * cell[1];
        let width = cell[1];

        let mut values = Large::zeros(channels * pixels)?;
        values.par_chunks_mut(pixels / symmetries).enumerate().for_each(|(part, values)| {
            let (channel, symmetry) = (part / symmetries, part % symmetries);
            let first = symmetry * values.len();
            for ((tile, row, column), value) in tiles.index_axis(Axis(1), channel).indexed_iter() {
                values[atlas.index(symmetry, [tile, row, column], 1) - first] = (value * FINE_STEPS + 0.5) as u16;
            }
        });
        let bytes: Vec<u8> = values.iter().map(|&value| quantize(f32::from(value) / FINE_STEPS)).collect();
        let compared = searched.len();
        let mut strips = Large::zeros((pixels + SIDE) * compared * SIDE)?;
        let lines = strips
            .as_chunks_mut::<SIDE>()
            .0
            .par_chunks_mut(width * searched.len())
            .enumerate()
            .take(pixels / width - (SIDE - 1));
        lines.with_min_len(16).for_each(|(row, strips)| {
            for (column, strips) in strips.chunks_exact_mut(searched.len()).enumerate() {
                for (strip, channel) in strips.iter_mut().zip(&searched) {
                    *strip = std::array::from_fn(|below| bytes[channel * pixels + (row + below) * width + column]);
                }
            }
        });
        let corners: Vec<[usize; 3]> =
            ndarray::indices((count, rows - SIDE + 1, columns - SIDE + 1)).into_iter().map(Into::into).collect();
        let name = |symmetry, corner: usize| atlas.index(symmetry, corners[corner], SIDE) as u32;
        let patches = (0..symmetries).flat_map(|s| (0..corners.len()).map(move |corner| name(s, corner))).collect();
        let mut dictionary = Self {
            channels,
            searched,
            width,
            turns,
            values,
            strips,
            patches,
            self_terms: Vec::new(),
            similar: Large::zeros(pixels)?,
        };
        let terms: Vec<_> = dictionary.patches[..corners.len()]
            .par_iter()
            .map(|&patch| self_term(dictionary.bytes(patch, compared)))
            .collect();
        dictionary.self_terms = terms.repeat(symmetries);

        // The neighbours of a mirrored patch are the mirrored neighbours: search once for all.
        let (part, asked) = (dictionary.patches.len() / turns, corners.len() / turns);
        // Likewise those of a shifted patch are nearly the shifted neighbours: where many are, search for one in four.
        let spacing = if part > MOST_IN_TREE { 2 } else { 1 };
        let searched = |corner: usize| corners[corner][1..].iter().all(|at| at % spacing == 0);
        let parts =
            (0..turns).into_par_iter().map(|turn| dictionary.neighbours(context, turn * part, part, asked, searched));
        let found = parts.collect::<Result<Vec<_>, _>>()?.concat();
        let neighbours = |corner: usize| {
            let shift = [1, 2].map(|axis| corners[corner][axis] % spacing);
            found[corner - shift[0] * (columns - SIDE + 1) - shift[1]].map(|index| {
                let (image, other) = (index as usize / corners.len(), index as usize % corners.len());
                (image as u8, atlas.shifted(image, corners[other], shift) as u32)
            })
        };
        let found: Vec<_> = (0..corners.len()).into_par_iter().map(neighbours).collect();
        let patches = &dictionary.patches;
        let images = dictionary.similar.par_chunks_mut(pixels / symmetries).enumerate();
        images.for_each(|(symmetry, similar)| {
            for (corner, found) in found.iter().enumerate() {
                similar[name(symmetry, corner) as usize - symmetry * similar.len()] = found
                    .map(|(image, corner)| patches[compose(image.into(), symmetry) * corners.len() + corner as usize]);
            }
        });
        Ok(dictionary)
    }

    /// Among `length` entries of `patches` from `first` on, those nearest to each of the first `count` that is `searched`.
    fn neighbours(
        &self,
        context: &Context,
        first: usize,
        length: usize,
        count: usize,
        searched: impl Fn(usize) -> bool + Sync,
    ) -> Result<Vec<[u32; 8]>, String> {
        let bytes = |index: usize| self.bytes(self.patches[first + index], self.searched.len());
        let projection = Projection::<COMPONENTS>::fit(length, bytes);
        let step = length.div_ceil(if self.turns > 1 { MOST_IN_TREE / 4 } else { MOST_IN_TREE });
        let members: Vec<_> = (0..length / step).map(|i| i * step + Key(0).at(i).below(step)).collect();
        let points: Vec<_> = members.par_iter().map(|&index| projection.apply(bytes(index))).collect();
        let tree = Tree::new(&points)?;
        let search = |index: usize| {
            let mut found = [(first + index) as u32; 8];
            if searched(first + index) && context.running() {
                let nearest = tree.nearest(&projection.apply(bytes(index)), 9);
                let others = nearest.into_iter().map(|member| members[member]).filter(|&other| other != index);
                found.iter_mut().zip(others).for_each(|(slot, other)| *slot = (first + other) as u32);
            }
            found
        };
        Ok((0..count).into_par_iter().map(search).collect())
    }

    pub(super) fn pixels(&self) -> usize {
        self.similar.len()
    }

    /// The number of searched `channels` is passed so that callers can make it a constant.
    #[inline(always)]
    pub(super) fn bytes(&self, patch: u32, channels: usize) -> &[u8] {
        let start = patch as usize * channels * SIDE;
        &self.strips[start..start + channels * SIDE * SIDE]
    }

    /// Each patch's name, values as (channel, row, column) and k-coherence set, for checking.
    pub fn list(&self) -> Vec<(u32, Vec<f32>, [u32; 8])> {
        let entry = |&patch: &u32| {
            let cells = ndarray::indices((self.channels, SIDE, SIDE)).into_iter();
            let values = cells.map(|(channel, row, column)| {
                f32::from(self.values[channel * self.pixels() + patch as usize + row * self.width + column])
                    / FINE_STEPS
            });
            (patch, values.collect(), self.similar[patch as usize])
        };
        self.patches.iter().map(entry).collect()
    }
}
