//! The search-and-vote sweep of the `optimize` method.

mod dictionary;
mod guide;
mod prices;
mod search;
mod vote;

use std::sync::Arc;

pub use dictionary::Dictionary;
use prices::Prices;
use rayon::prelude::*;
use search::Matches;

use crate::Shape;
use crate::context::Context;
use crate::random::Key;
use crate::sections::{Sections, Step};
use crate::simd::{Kernel, Vector};

/// Pixels along the side of a patch.
pub const SIDE: usize = 8;

/// Field values are in grey steps of the search: it sees them rounded to 0..=127.
#[inline(always)]
pub(crate) fn quantize(value: f32) -> u8 {
    // Adding 2^23 leaves the rounded integer in the low bits, and vectorises where `as u8` does not.
    (value.clamp(0.0, 127.0) + 8_388_608.0).to_bits() as u8
}

/// One family of sections, and the index of the dictionary that it is matched against.
pub struct ViewPlan {
    pub down: Step,
    pub across: Step,
    pub dictionary: usize,
}

struct View {
    sections: Sections,
    steps: [Step; 2],
    dictionary: usize,
    matches: Matches,
}

/// Copies one plane of bytes into the order of some sections.
struct Reorder<'a>(&'a Sections, &'a [u8], &'a mut [u8]);

impl Kernel for Reorder<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(self, vector: V) {
        self.0.reorder(vector, self.1, self.2);
    }
}

/// The matches and prices of one pyramid level.
pub struct Optimizer {
    shape: Shape,
    channels: usize,
    searched: Vec<usize>,
    dictionaries: Vec<Arc<Dictionary>>,
    prices: Vec<Prices>,
    views: Vec<View>,
    /// The last sweep's matches of the view that is being searched, without their weights.
    earlier: Matches,
    bytes: Vec<u8>,
    reordered: Vec<u8>,
    /// The layers' normals, if they are to follow a field.
    normals: Option<Vec<i8>>,
}

impl Optimizer {
    pub fn new(
        shape: Shape,
        dictionaries: Vec<Arc<Dictionary>>,
        plans: &[ViewPlan],
        normals: Option<Vec<i8>>,
    ) -> Result<Self, String> {
        let first = dictionaries.first().ok_or("no dictionary")?;
        let (channels, searched) = (first.channels, first.searched.clone());
        if dictionaries.iter().any(|dictionary| dictionary.channels != channels || dictionary.searched != searched) {
            return Err("the dictionaries differ in their channels".into());
        }
        if shape.contains(&0) || plans.is_empty() || plans.iter().any(|plan| plan.dictionary >= dictionaries.len()) {
            return Err(format!("no voxel in {shape:?}, no view, or a view without its dictionary"));
        }
        if normals.as_ref().is_some_and(|normals| normals.len() != 3 * shape.iter().product::<usize>()) {
            return Err("the normals do not have the field's shape".into());
        }
        let view = |plan: &ViewPlan| {
            let sections = Sections::new(shape, plan.down, plan.across)?;
            Ok(View {
                sections,
                steps: [plan.down, plan.across],
                dictionary: plan.dictionary,
                matches: Matches::default(),
            })
        };
        let views = plans.par_iter().map(view).collect::<Result<Vec<_>, String>>()?;
        let prices = dictionaries.iter().map(|dictionary| Prices::new(dictionary)).collect::<Result<_, _>>()?;
        let bytes = vec![0; searched.len() * shape.iter().product::<usize>()];
        let reordered = vec![0; if views.iter().any(|view| view.sections.order.is_some()) { bytes.len() } else { 0 }];
        Ok(Self {
            shape,
            channels,
            searched,
            dictionaries,
            prices,
            views,
            earlier: Matches::default(),
            bytes,
            reordered,
            normals,
        })
    }

    pub fn field_shape(&self) -> [usize; 4] {
        [self.channels, self.shape[0], self.shape[1], self.shape[2]]
    }

    /// Matches patches `stride` apart on every section, then moves the prices at `price_rate`.
    /// Returns the mean squared distance per pixel and searched channel.
    pub fn search(
        &mut self,
        context: &Context,
        field: &[f32],
        stride: usize,
        hops: usize,
        price_rate: f32,
        key: Key,
    ) -> f64 {
        let plane = self.shape[1] * self.shape[2];
        let planes = self.bytes.par_chunks_mut(plane).enumerate();
        planes.take_any_while(|_| context.running()).for_each(|(index, bytes)| {
            let values =
                &field[(self.searched[index / self.shape[0]] * self.shape[0] + index % self.shape[0]) * plane..];
            context.path.vectorize(
                #[inline(always)]
                || bytes.iter_mut().zip(values).for_each(|(byte, &value)| *byte = quantize(value)),
            );
        });
        let mut totals = vec![(0, 0); self.dictionaries.len()];
        // Sections whose columns advance alike have the same order.
        let mut reordered_for = None;
        for (index, view) in self.views.iter_mut().enumerate() {
            if view.sections.order.is_some() && reordered_for.replace(view.steps[1]) != Some(view.steps[1]) {
                let planes = self.reordered.par_chunks_mut(plane).zip(self.bytes.par_chunks(plane));
                let planes = planes.take_any_while(|_| context.running());
                planes.for_each(|(to, from)| context.path.run(Reorder(&view.sections, from, to)));
            }
            let bytes = if view.sections.order.is_some() { &self.reordered } else { &self.bytes };
            view.matches.pass_to(&mut self.earlier);
            let search = search::Search {
                bytes,
                sections: &view.sections,
                dictionary: &self.dictionaries[view.dictionary],
                prices: &self.prices[view.dictionary].rounded,
                earlier: &self.earlier,
                guide: self.normals.as_ref().map(|normals| guide::Guide::new(normals, view.steps[0], view.steps[1])),
                hops,
                key: key.at(index),
            };
            let (distance, count) = search.run(context, stride, &mut view.matches);
            totals[view.dictionary].0 += distance;
            totals[view.dictionary].1 += count;
        }
        if price_rate > 0.0 && context.running() {
            self.prices.par_iter_mut().enumerate().for_each(|(index, prices)| {
                let users = self.views.iter().filter(|view| view.dictionary == index);
                let used: Vec<_> = users.map(|view| &view.matches).collect();
                let mean_distance = totals[index].0 as f32 / totals[index].1.max(1) as f32;
                prices.update(&self.dictionaries[index], &used, price_rate * mean_distance);
            });
        }
        let (distance, count) = totals.iter().fold((0, 0), |sum, total| (sum.0 + total.0, sum.1 + total.1));
        distance as f64 / (count.max(1) * SIDE * SIDE * self.searched.len()) as f64
    }

    /// The prices of every dictionary's patches, one dictionary after another.
    pub fn prices(&self) -> Vec<f32> {
        self.prices.iter().flat_map(|prices| prices.exact()).copied().collect()
    }

    /// Takes over the `prices` of an optimizer with the same dictionaries.
    pub fn set_prices(&mut self, mut values: &[f32]) -> Result<(), String> {
        if values.len() != self.prices.iter().map(|prices| prices.exact().len()).sum() {
            return Err("there must be one price for each patch".into());
        }
        for (prices, dictionary) in self.prices.iter_mut().zip(&self.dictionaries) {
            values = prices.set(dictionary, values);
        }
        Ok(())
    }

    /// Replaces each voxel of the `voted` channels by the weighted mean of the matched patches that cover it.
    pub fn vote(&self, context: &Context, field: &mut [f32], voted: &[usize], sigma: f32) {
        vote::vote(context, self, field, voted, sigma);
    }

    /// The matches of a view as (section, row, column, patch, weight), for checking.
    pub fn matches(&self, view: usize) -> Vec<(usize, usize, usize, u32, f32)> {
        self.views.get(view).map_or_else(Vec::new, |view| view.matches.list())
    }
}
