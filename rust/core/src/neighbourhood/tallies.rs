//! The grey, index and position histograms, and the penalties they put on a match.
//!
//! The thesis's histograms sum to 1, which makes its penalties next to nothing. Here an excess is
//! counted in fair shares and multiplied by a strength.

use std::sync::Arc;

use super::{MOST_VIEWS, Rule, Source, View};
use crate::optimize::quantize;

const GREY_BINS: usize = 16;

fn bin(byte: u8) -> usize {
    usize::from(byte) * GREY_BINS / 128 % GREY_BINS
}

/// A site's match in each view, and the view whose match is nearest to its value.
#[derive(Clone, Copy)]
pub struct Use {
    pub places: [u32; MOST_VIEWS],
    pub nearest: u32,
}

impl Use {
    pub const NONE: Self = Self { places: [u32::MAX; MOST_VIEWS], nearest: 0 };
}

#[derive(Clone)]
pub struct Tallies {
    rule: Rule,
    voxels: f32,
    /// For each channel, the count of each grey level in the field, and its share in the exemplar.
    grey: Vec<[i64; GREY_BINS]>,
    wanted: Vec<[f32; GREY_BINS]>,
    /// How often each place of each source is used.
    indices: Vec<Vec<i32>>,
    pub positions: Vec<Vec<i32>>,
    /// By source, the count of `indices` if all places were used alike; at least 1.
    fair: Vec<f32>,
    views: f32,
}

impl Tallies {
    pub fn new(sources: &[Arc<Source>], views: &[View], channels: usize, voxels: usize, rule: Rule) -> Self {
        let mut wanted = vec![[0.0; GREY_BINS]; channels];
        for source in sources {
            let share = 1.0 / (source.index.count() * sources.len()) as f32;
            source
                .values
                .iter()
                .enumerate()
                .for_each(|(index, &value)| wanted[index % channels][bin(quantize(value))] += share);
        }
        let counted = rule.index_strength > 0.0 || rule.position_strength > 0.0;
        let indices: Vec<_> =
            sources.iter().map(|source| vec![0; if counted { source.index.count() } else { 0 }]).collect();
        let users = |source: usize| views.iter().filter(|view| view.source == source).count();
        let fair = sources
            .iter()
            .enumerate()
            .map(|(number, source)| (voxels * users(number)) as f32 / source.index.count() as f32);
        let (grey, fair) = (vec![[0; GREY_BINS]; channels], fair.map(|fair| fair.max(1.0)).collect());
        Self {
            rule,
            voxels: voxels as f32,
            grey,
            wanted,
            positions: indices.clone(),
            indices,
            fair,
            views: views.len() as f32,
        }
    }

    pub fn count_grey(&mut self, layers: &[u8]) {
        let voxels = layers.len() / self.grey.len();
        for (counts, layer) in self.grey.iter_mut().zip(layers.chunks_exact(voxels)) {
            counts.fill(0);
            layer.iter().for_each(|&byte| counts[bin(byte)] += 1);
        }
    }

    #[inline(always)]
    pub fn move_grey(&mut self, channel: usize, from: u8, to: u8) {
        self.grey[channel][bin(from)] -= 1;
        self.grey[channel][bin(to)] += 1;
    }

    #[inline(always)]
    pub fn move_use(&mut self, views: &[View], from: Use, to: Use) {
        for (used, change) in [(from, -1), (to, 1)].into_iter().filter(|(used, _)| used.places[0] != u32::MAX) {
            views.iter().zip(used.places).for_each(|(view, place)| self.indices[view.source][place as usize] += change);
            self.positions[views[used.nearest as usize].source][used.places[used.nearest as usize] as usize] += change;
        }
    }

    /// The divisor of eq. 3.7. Both histograms are read at the candidate's grey level.
    #[inline(always)]
    pub fn grey_penalty(&self, value: &[f32]) -> f32 {
        let excess = |(channel, &value): (usize, &f32)| {
            let bin = bin(quantize(value));
            (self.grey[channel][bin] as f32 / self.voxels - self.wanted[channel][bin]).max(0.0)
        };
        1.0 + self.rule.grey_strength * GREY_BINS as f32 * value.iter().enumerate().map(excess).sum::<f32>()
    }

    /// The factor by which an overused neighbourhood's distance grows (eq. 3.9).
    #[inline(always)]
    pub fn index_penalty(&self, source: usize, place: u32) -> f32 {
        penalty(self.indices[source].get(place as usize), self.fair[source], self.rule.index_strength)
    }

    /// The divisor of eq. 3.10.
    #[inline(always)]
    pub fn position_penalty(&self, source: usize, place: u32) -> f32 {
        let fair = (self.fair[source] / self.views).max(1.0);
        penalty(self.positions[source].get(place as usize), fair, self.rule.position_strength)
    }
}

#[inline(always)]
fn penalty(count: Option<&i32>, fair: f32, strength: f32) -> f32 {
    count.map_or(1.0, |&count| 1.0 + strength * (count as f32 / fair - 1.0).max(0.0))
}
