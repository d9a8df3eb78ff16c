//! Rebuilds the field from the matches, one plane per task, so that the sums stay in cache.

use ndarray::{ArrayViewMut2, ArrayViewMut3, Axis};
use rayon::prelude::*;

use super::{Optimizer, SIDE, View};
use crate::context::Context;
use crate::sections::wrap;

/// Room after a line for the patches that wrap round its end.
const OVERHANG: usize = 3 * SIDE;

type Window = [[f32; SIDE]; SIDE];

pub fn vote(context: &Context, optimizer: &Optimizer, field: &mut [f32], sigma: f32) {
    let bell = |index: usize| (-0.5 * ((index as f32 - 3.5) / sigma).powi(2)).exp();
    let window: Window = std::array::from_fn(|row| std::array::from_fn(|column| bell(row) * bell(column)));
    let [channels, planes, lines, columns] = optimizer.field_shape();
    let mut field = ArrayViewMut3::from_shape((channels, planes, lines * columns), field).expect("the field's shape");
    let planes = field.axis_iter_mut(Axis(1)).into_par_iter().enumerate();
    planes.take_any_while(|_| context.running()).for_each_init(Sums::default, |sums, (plane, values)| {
        context.path.vectorize(
            #[inline(always)]
            || sums.vote_plane(optimizer, &window, plane, values),
        );
    });
}

/// Weighted sums for each channel, followed by the sum of the weights.
#[derive(Default)]
struct Sums {
    plane: Vec<f32>,
    line: Vec<f32>,
}

impl Sums {
    #[inline(always)]
    fn vote_plane(&mut self, optimizer: &Optimizer, window: &Window, plane: usize, mut values: ArrayViewMut2<f32>) {
        let (channels, cells) = values.dim();
        self.plane.clear();
        self.plane.resize((channels + 1) * cells, 0.0);
        for views in optimizer.views.chunk_by(|a, b| a.sections.order.is_none() && b.sections.order.is_none()) {
            let sections = &views[0].sections;
            let length = sections.columns;
            for line in 0..sections.lines {
                self.line.clear();
                self.line.resize((channels + 1) * (length + OVERHANG), 0.0);
                for view in views {
                    self.vote_line(optimizer, view, window, plane * sections.lines + line);
                }
                for (sums, totals) in
                    self.line.chunks_exact_mut(length + OVERHANG).zip(self.plane.chunks_exact_mut(cells))
                {
                    let (sums, overhang) = sums.split_at_mut(length);
                    overhang.chunks(length).for_each(|overhang| add(sums, overhang));
                    match &sections.order {
                        None => add(&mut totals[line * length..], sums),
                        Some(order) => {
                            order[line * length..]
                                .iter()
                                .zip(&*sums)
                                .for_each(|(&cell, sum)| totals[cell as usize] += sum);
                        }
                    }
                }
            }
        }
        let (sums, weights) = self.plane.split_at(channels * cells);
        for (mut values, sums) in values.outer_iter_mut().zip(sums.chunks_exact(cells)) {
            let values = values.as_slice_mut().expect("a plane is contiguous");
            for ((value, sum), &weight) in values.iter_mut().zip(sums).zip(weights) {
                *value = if weight > 0.0 { sum / weight } else { *value };
            }
        }
    }

    #[inline(always)]
    fn vote_line(&mut self, optimizer: &Optimizer, view: &View, window: &Window, line: usize) {
        let (matches, dictionary) = (&view.matches, &optimizer.dictionaries[view.dictionary]);
        let (section, row) = view.sections.place(line);
        let Some(&[top, left]) = matches.offsets.get(section) else { return };
        let (stride, length) = (matches.stride, view.sections.columns + OVERHANG);
        let (sums, totals) = self.line.split_at_mut(optimizer.channels * length);
        for (depth, &bell) in window.iter().enumerate() {
            let start = wrap(row as isize - (top + depth) as isize, view.sections.rows);
            if start & (stride - 1) != 0 {
                continue;
            }
            let first = (section * matches.rows + (start >> stride.trailing_zeros())) * matches.columns;
            let (patches, weights) =
                (&matches.patches[first..][..matches.columns], &matches.weights[first..][..matches.columns]);
            for channel in 0..optimizer.channels {
                let source = &dictionary.values[channel * dictionary.pixels() + depth * dictionary.width..];
                // Patches that do not overlap go together: a load that straddles a fresh store stalls.
                let apart = SIDE >> stride.trailing_zeros();
                for phase in 0..apart {
                    let sums = sums[channel * length + left + phase * stride..].as_chunks_mut::<SIDE>().0;
                    let totals = totals[left + phase * stride..].as_chunks_mut::<SIDE>().0;
                    let mut column = phase;
                    for (sum, total) in sums.iter_mut().zip(totals) {
                        let (Some(&patch), Some(&weight)) = (patches.get(column), weights.get(column)) else { break };
                        let values: [f32; SIDE] = *source[patch as usize..].first_chunk().expect("a whole patch");
                        let (mut new_sum, mut new_total) = (*sum, *total);
                        for k in 0..SIDE {
                            new_sum[k] += weight * bell[k] * values[k];
                            new_total[k] += weight * bell[k];
                        }
                        *sum = new_sum;
                        if channel == 0 {
                            *total = new_total;
                        }
                        column += apart;
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn add(sums: &mut [f32], values: &[f32]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
}
