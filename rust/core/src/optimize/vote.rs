//! Rebuilds the field from the matches, one plane per task, so that the sums stay in cache.

use ndarray::{ArrayViewMut2, ArrayViewMut3, Axis};
use rayon::prelude::*;

use super::dictionary::FINE_STEPS;
use super::{Optimizer, SIDE, View};
use crate::context::Context;
use crate::sections::{Sections, wrap};

/// Room after a line for the patches that wrap round its end.
const OVERHANG: usize = 3 * SIDE;

/// Neighbouring lines lie side by side in the field, so turning this many at once fills whole cache lines.
const TOGETHER: usize = 16;

/// The Gaussian window along one side of a patch.
type Bell = [f32; SIDE];

pub fn vote(context: &Context, optimizer: &Optimizer, field: &mut [f32], voted: &[usize], sigma: f32) {
    let bell: Bell = std::array::from_fn(|index| (-0.5 * ((index as f32 - 3.5) / sigma).powi(2)).exp());
    let [channels, planes, lines, columns] = optimizer.field_shape();
    let mut field = ArrayViewMut3::from_shape((channels, planes, lines * columns), field).expect("the field's shape");
    let planes = field.axis_iter_mut(Axis(1)).into_par_iter().enumerate();
    planes.take_any_while(|_| context.running()).for_each_init(Sums::default, |sums, (plane, values)| {
        context.path.vectorize(
            #[inline(always)]
            || sums.vote_plane(optimizer, voted, bell, plane, values),
        );
    });
}

/// Weighted sums for each voted channel, followed by the sum of the weights.
#[derive(Default)]
struct Sums {
    plane: Vec<f32>,
    /// The same for `TOGETHER` lines in the order of one family of sections, if that is not the field's.
    reordered: Vec<f32>,
    line: Vec<f32>,
}

/// The patches of one row of a grid, as a line of the field sees them.
#[derive(Clone, Copy)]
struct GridRow<'a> {
    patches: &'a [u32],
    weights: &'a [f32],
    /// Which row of these patches the line is, and the window's value there.
    depth: usize,
    bell: f32,
}

impl Sums {
    #[inline(always)]
    fn vote_plane(
        &mut self,
        optimizer: &Optimizer,
        voted: &[usize],
        bell: Bell,
        plane: usize,
        mut values: ArrayViewMut2<f32>,
    ) {
        let (cells, parts) = (values.ncols(), voted.len() + 1);
        refill(&mut self.plane, parts * cells);
        for views in optimizer.views.chunk_by(|a, b| a.steps[1] == b.steps[1]) {
            let sections = &views[0].sections;
            let length = sections.columns;
            refill(&mut self.reordered, parts * TOGETHER * length);
            for line in 0..sections.lines {
                refill(&mut self.line, parts * (length + OVERHANG));
                for view in views {
                    vote_line(&mut self.line, optimizer, view, voted, bell, plane * sections.lines + line);
                }
                let (target, size, start) = match sections.order {
                    Some(_) => (&mut self.reordered, TOGETHER * length, line % TOGETHER * length),
                    None => (&mut self.plane, cells, line * length),
                };
                for (sums, totals) in self.line.chunks_exact(length + OVERHANG).zip(target.chunks_exact_mut(size)) {
                    sums.chunks(length).for_each(|part| add(&mut totals[start..], part));
                }
                if sections.order.is_some() && (line % TOGETHER == TOGETHER - 1 || line + 1 == sections.lines) {
                    for (sums, totals) in self.reordered.chunks_exact_mut(size).zip(self.plane.chunks_exact_mut(cells))
                    {
                        add_in_field_order(sections, line - line % TOGETHER, totals, &sums[..start + length]);
                        sums.fill(0.0);
                    }
                }
            }
        }
        let (sums, weights) = self.plane.split_at(voted.len() * cells);
        for (&channel, sums) in voted.iter().zip(sums.chunks_exact(cells)) {
            let values = values.row_mut(channel).into_slice().expect("a plane is contiguous");
            for ((value, sum), &weight) in values.iter_mut().zip(sums).zip(weights) {
                // Without the addition the compiler would store under a mask, which is slow on AMD.
                *value = if weight > 0.0 { sum / (weight * FINE_STEPS) } else { *value } + 0.0;
            }
        }
    }
}

#[inline(always)]
fn vote_line(sums: &mut [f32], optimizer: &Optimizer, view: &View, voted: &[usize], bell: Bell, line: usize) {
    let (matches, (section, row)) = (&view.matches, view.sections.place(line));
    let Some(&[top, left]) = matches.offsets.get(section) else { return };
    // Rows of the grid go in pairs, which halves the traffic to the sums. At the usual stride there is just one pair.
    let (mut waiting, mut depth) = (None, 0);
    while depth < SIDE {
        let start = wrap(row as isize - (top + depth) as isize, view.sections.rows);
        let beyond = start & (matches.stride - 1);
        if beyond == 0 {
            let first = (section * matches.rows + (start >> matches.stride.trailing_zeros())) * matches.columns;
            let span = first..first + matches.columns;
            let (patches, weights) = (&matches.patches[span.clone()], &matches.weights[span]);
            let row = GridRow { patches, weights, depth, bell: bell[depth] };
            match waiting.take() {
                None => waiting = Some(row),
                Some(other) => add_rows(&mut sums[left..], optimizer, view, voted, bell, [other, row]),
            }
        }
        depth += beyond.max(1);
    }
    if let Some(row) = waiting {
        add_rows(&mut sums[left..], optimizer, view, voted, bell, [row, GridRow { bell: 0.0, ..row }]);
    }
}

#[inline(always)]
fn add_rows(sums: &mut [f32], optimizer: &Optimizer, view: &View, voted: &[usize], bell: Bell, rows: [GridRow; 2]) {
    let (dictionary, length) = (&optimizer.dictionaries[view.dictionary], view.sections.columns + OVERHANG);
    let (stride, columns) = (view.matches.stride, rows[0].patches.len());
    let (sums, totals) = sums.split_at_mut(voted.len() * length);
    let [(a, a_weights), (b, b_weights)] = rows.map(|row| (&row.patches[..columns], &row.weights[..columns]));
    let (a_bell, b_bell) = (bell.map(|across| across * rows[0].bell), bell.map(|across| across * rows[1].bell));
    // Patches that do not overlap go together: a load that straddles a fresh store stalls.
    let apart = SIDE >> stride.trailing_zeros();
    let (values, pixels) = (&*dictionary.values, dictionary.pixels());
    for (part, &channel) in voted.iter().enumerate() {
        let source = |row: GridRow| &values[channel * pixels + row.depth * dictionary.width..];
        let (a_source, b_source) = (source(rows[0]), source(rows[1]));
        for phase in 0..apart {
            let sums = sums[part * length + phase * stride..].as_chunks_mut::<SIDE>().0;
            let totals = totals[phase * stride..].as_chunks_mut::<SIDE>().0;
            let mut column = phase;
            for (sum, total) in sums.iter_mut().zip(totals) {
                if column >= columns {
                    break;
                }
                let a_values: [u16; SIDE] = a_source[a[column] as usize..a[column] as usize + SIDE].try_into().unwrap();
                let b_values: [u16; SIDE] = b_source[b[column] as usize..b[column] as usize + SIDE].try_into().unwrap();
                let (mut new_sum, mut new_total) = (*sum, *total);
                for k in 0..SIDE {
                    let (a, b) = (a_weights[column] * a_bell[k], b_weights[column] * b_bell[k]);
                    new_sum[k] += a * f32::from(a_values[k]) + b * f32::from(b_values[k]);
                    new_total[k] += a + b;
                }
                *sum = new_sum;
                if part == 0 {
                    *total = new_total;
                }
                column += apart;
            }
        }
    }
}

/// `sums` are up to `TOGETHER` lines of the sections, from `first` on.
#[inline(always)]
fn add_in_field_order(sections: &Sections, first: usize, totals: &mut [f32], sums: &[f32]) {
    let Some(order) = &sections.order else { return };
    let length = sections.columns;
    let cells = &order[first * length..][..sums.len()];
    if sections.is_transposed && cells.len() == TOGETHER * length {
        let lines: [&[f32]; TOGETHER] = std::array::from_fn(|line| &sums[line * length..][..length]);
        for (column, &cell) in cells[..length].iter().enumerate() {
            add(&mut totals[cell as usize..][..TOGETHER], &lines.map(|line| line[column]));
        }
    } else {
        cells.iter().zip(sums).for_each(|(&cell, sum)| totals[cell as usize] += sum);
    }
}

#[inline(always)]
fn refill(sums: &mut Vec<f32>, length: usize) {
    sums.clear();
    sums.resize(length, 0.0);
}

#[inline(always)]
fn add(sums: &mut [f32], values: &[f32]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
}
