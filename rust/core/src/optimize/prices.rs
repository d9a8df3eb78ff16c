//! A price on each patch, which rises while the patch is used more than its share.

use rayon::prelude::*;

use super::{Dictionary, Matches};
use crate::large::Large;

/// Real prices stay within this, so that a cost and a candidate's index share an `i32`.
const LIMIT: f32 = (1 << 25) as f32;
/// The price of an atlas pixel at which no whole patch starts: it loses against any real patch.
const FORBIDDEN: i32 = 1 << 27;

pub struct Prices {
    exact: Vec<f32>,
    /// By atlas pixel, in the units of a squared distance, and with the patch's `self_term`.
    pub rounded: Large<i32>,
}

impl Prices {
    pub fn new(dictionary: &Dictionary) -> Result<Self, String> {
        let mut prices =
            Self { exact: vec![0.0; dictionary.patches.len()], rounded: Large::zeros(dictionary.pixels())? };
        prices.rounded.fill(FORBIDDEN);
        prices.round(dictionary);
        Ok(prices)
    }

    fn round(&mut self, dictionary: &Dictionary) {
        let rounded = &mut *self.rounded;
        for ((&price, &patch), term) in self.exact.iter().zip(&dictionary.patches).zip(&dictionary.self_terms) {
            rounded[patch as usize] = price as i32 + term;
        }
    }

    /// In the order of the dictionary's patches.
    pub fn exact(&self) -> &[f32] {
        &self.exact
    }

    /// Takes its prices from the front of `values`, and returns the rest.
    pub fn set<'a>(&mut self, dictionary: &Dictionary, values: &'a [f32]) -> &'a [f32] {
        self.exact.iter_mut().zip(values).for_each(|(price, value)| *price = value.clamp(-LIMIT, LIMIT));
        self.round(dictionary);
        &values[self.exact.len()..]
    }

    /// price += step * ln((uses + c) / (mean uses + c)), within each turn of the dictionary.
    pub fn update(&mut self, dictionary: &Dictionary, used: &[&Matches], step: f32) {
        let count = |matches: &&Matches| {
            let mut uses = vec![0_u32; self.rounded.len()];
            for (&patch, &weight) in matches.patches.iter().zip(&matches.weights) {
                uses[patch as usize] += u32::from(weight > 0.0);
            }
            uses
        };
        let add = |mut sum: Vec<u32>, uses: Vec<u32>| {
            sum.iter_mut().zip(uses).for_each(|(sum, uses)| *sum += uses);
            sum
        };
        let Some(uses) = used.par_iter().map(count).reduce_with(add) else { return };
        let part = self.exact.len() / dictionary.turns;
        for (prices, patches) in self.exact.chunks_mut(part).zip(dictionary.patches.chunks(part)) {
            let mean = patches.iter().map(|&patch| uses[patch as usize] as usize).sum::<usize>() as f32 / part as f32;
            // With less than a use per patch, a single use is no sign of overuse.
            let damping = (mean / 2.0).max(1.0);
            let change = |uses: u32| step * ((uses as f32 + damping) / (mean + damping)).ln();
            let common: Vec<f32> = (0..256).map(change).collect();
            for (price, &patch) in prices.iter_mut().zip(patches) {
                let uses = uses[patch as usize];
                *price =
                    (*price + common.get(uses as usize).copied().unwrap_or_else(|| change(uses))).clamp(-LIMIT, LIMIT);
            }
        }
        self.round(dictionary);
    }
}
