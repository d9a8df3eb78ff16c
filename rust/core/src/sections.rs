//! A family of parallel lattice planes through a periodic field, each seen as an image.
//!
//! The rows of those images are lines that lie inside one plane of the field, so a kernel can own
//! one plane and still serve every family. Diagonal sections of an oblong field wrap into one
//! another. On an m x n grid there are gcd(m, n) of them, each lcm(m, n) rows long, which keeps any
//! shape exactly tileable.

use crate::Shape;
use crate::simd::Vector;

/// A lattice step in (plane, line, column) order, each part -1, 0 or 1.
pub type Step = [isize; 3];

pub struct Sections {
    pub count: usize,
    pub rows: usize,
    pub columns: usize,
    /// Rows that lie in each plane of the field.
    pub lines: usize,
    /// Where in its plane each (line, column) lies; `None` when that is the field's own order.
    pub order: Option<Vec<u32>>,
    /// Whether that order just swaps the plane's lines and columns.
    pub is_transposed: bool,
    /// (section, row) to plane * lines + line.
    line_of: Vec<u32>,
    /// The inverse of `line_of`.
    place_of: Vec<u32>,
    /// For each (section, row), the rows beside it in the sections on either side.
    beside: Vec<[u32; 2]>,
}

/// Repeating `step` on a periodic grid leads back to the first cell, along a loop called an orbit. This returns
/// all the cells, orbit after orbit, and the length of an orbit.
fn orbits(shape: [usize; 2], step: [isize; 2]) -> (Vec<u32>, usize) {
    let mut seen = vec![false; shape[0] * shape[1]];
    let mut cells = Vec::with_capacity(seen.len());
    let mut length = 0;
    for start in 0..seen.len() {
        let mut cell = start;
        while !seen[cell] {
            seen[cell] = true;
            cells.push(cell as u32);
            cell = moved(cell, shape, step);
        }
        if start == 0 {
            length = cells.len();
        }
    }
    (cells, length)
}

fn moved(cell: usize, shape: [usize; 2], step: [isize; 2]) -> usize {
    wrap((cell / shape[1]) as isize + step[0], shape[0]) * shape[1]
        + wrap((cell % shape[1]) as isize + step[1], shape[1])
}

fn inverse(permutation: &[u32]) -> Vec<u32> {
    let mut inverse = vec![0; permutation.len()];
    for (index, &value) in permutation.iter().enumerate() {
        inverse[value as usize] = index as u32;
    }
    inverse
}

/// `index` modulo `length`, with no division for the usual case.
#[inline(always)]
pub fn wrap(index: isize, length: usize) -> usize {
    if (index as usize) < length { index as usize } else { index.rem_euclid(length as isize) as usize }
}

impl Sections {
    /// The sections whose rows advance by `down` and whose columns advance by `across`.
    pub fn new(shape: Shape, down: Step, across: Step) -> Result<Self, String> {
        let plane = [shape[1], shape[2]];
        let step = match (down, across) {
            ([a @ 0..=1, b @ -1..=1, 0], [0, 0, 1]) | ([a @ 1, 0, b @ -1..=1], [0, 1, 0]) if (a, b) != (0, 0) => [a, b],
            ([1, 0, 0], [0, 1, -1 | 1]) => [1, 0],
            _ => return Err(format!("steps {down:?} and {across:?} do not span a supported lattice plane")),
        };
        let (order, columns) = orbits(plane, [across[1], across[2]]);
        let lines = order.len() / columns;
        let grid = [shape[0], lines];
        let (line_of, rows) = orbits(grid, step);
        let place_of = inverse(&line_of);
        let sideways = if step[0] == 0 { [1, 0] } else { [0, 1] };
        let beside = line_of
            .iter()
            .map(|&line| [-1, 1].map(|side| place_of[moved(line as usize, grid, sideways.map(|s| s * side))]))
            .collect();
        let order = (across != [0, 0, 1]).then_some(order);
        let (count, is_transposed) = (line_of.len() / rows, across == [0, 1, 0]);
        Ok(Self { count, rows, columns, lines, order, is_transposed, line_of, place_of, beside })
    }

    /// Copies one plane of the field into the order of these sections.
    #[inline(always)]
    pub fn reorder<V: Vector>(&self, vector: V, plane: &[u8], reordered: &mut [u8]) {
        let (lines, columns) = (self.lines, self.columns);
        if self.is_transposed && lines.is_multiple_of(16) && columns.is_multiple_of(8) {
            let reordered = reordered.as_chunks_mut::<8>().0;
            for (band, plane) in plane.chunks_exact(8 * lines).enumerate() {
                for run in 0..lines / 16 {
                    let tile = vector.transpose(std::array::from_fn(|k| &plane[k * lines..].as_chunks().0[run]));
                    for (k, bytes) in tile.into_iter().enumerate() {
                        reordered[(16 * run + k) * (columns / 8) + band] = bytes;
                    }
                }
            }
        } else if let Some(order) = &self.order {
            reordered.iter_mut().zip(order).for_each(|(byte, &cell)| *byte = plane[cell as usize]);
        }
    }

    /// The index, plane * lines + line, of a section's row; `row` wraps.
    #[inline(always)]
    pub fn line(&self, section: usize, row: usize) -> usize {
        self.line_of[section * self.rows + wrap(row as isize, self.rows)] as usize
    }

    /// The (section, row) that a line is.
    #[inline(always)]
    pub fn place(&self, line: usize) -> (usize, usize) {
        self.split(self.place_of[line])
    }

    /// The (section, row) on either side of a row; `row` wraps.
    #[inline(always)]
    pub fn beside(&self, section: usize, row: usize) -> [(usize, usize); 2] {
        self.beside[section * self.rows + wrap(row as isize, self.rows)].map(|place| self.split(place))
    }

    #[inline(always)]
    fn split(&self, place: u32) -> (usize, usize) {
        ((place / self.rows as u32) as usize, (place % self.rows as u32) as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_and_columns_advance_by_their_steps_and_cover_the_field() {
        let shape = [4, 6, 9];
        let families = [
            ([0, 1, 0], [0, 0, 1]),
            ([1, 0, 0], [0, 0, 1]),
            ([1, 1, 0], [0, 0, 1]),
            ([1, -1, 0], [0, 0, 1]),
            ([1, 0, 0], [0, 1, 0]),
            ([1, 0, -1], [0, 1, 0]),
            ([1, 0, 0], [0, 1, -1]),
        ];
        for (down, across) in families {
            let sections = Sections::new(shape, down, across).unwrap();
            let voxel = |section, row, column: usize| {
                let line = sections.line(section, row);
                let cell = line % sections.lines * sections.columns + column % sections.columns;
                let cell = sections.order.as_ref().map_or(cell, |order| order[cell] as usize);
                [line / sections.lines, cell / shape[2], cell % shape[2]]
            };
            let step = |from: Shape, by: Step| [0, 1, 2].map(|i| wrap(from[i] as isize + by[i], shape[i]));
            let mut seen = std::collections::HashSet::new();
            for section in 0..sections.count {
                for row in 0..sections.rows {
                    for column in 0..sections.columns {
                        let here = voxel(section, row, column);
                        assert!(seen.insert(here));
                        assert_eq!(voxel(section, row + 1, column), step(here, down));
                        assert_eq!(voxel(section, row, column + 1), step(here, across));
                    }
                }
            }
            assert_eq!(seen.len(), 4 * 6 * 9);
        }
    }
}
