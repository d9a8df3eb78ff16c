//! The index and position histograms, and the penalties that they put on a match.
//!
//! The thesis adds the excess of a count to 1, so its penalties grow with the size of the result. Here the
//! excess is measured in fair shares, the count that each bin would have if all were used alike, and is
//! multiplied by a strength. A strength equal to the fair share gives the thesis's equations.

use std::sync::Arc;

use super::grey::GreyHistograms;
use super::{MOST_VIEWS, Rule, Source, View};
use crate::Shape;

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
    pub grey: GreyHistograms,
    /// How often each place of each source is used.
    indices: Vec<Vec<i32>>,
    pub positions: Vec<Vec<i32>>,
    /// By source, the count of `indices` if all places were used alike; at least 1.
    fair: Vec<f32>,
    views: f32,
}

impl Tallies {
    pub fn new(sources: &[Arc<Source>], views: &[View], channels: usize, shape: Shape, rule: Rule) -> Self {
        let voxels: usize = shape.iter().product();
        let counted = rule.index_strength > 0.0 || rule.position_strength > 0.0;
        let indices: Vec<_> =
            sources.iter().map(|source| vec![0; if counted { source.index.count() } else { 0 }]).collect();
        let users = |source: usize| views.iter().filter(|view| view.source == source).count();
        let fair = sources
            .iter()
            .enumerate()
            .map(|(number, source)| (voxels * users(number)) as f32 / source.index.count() as f32);
        Self {
            rule,
            grey: GreyHistograms::new(sources, views, channels, shape, rule),
            positions: indices.clone(),
            indices,
            fair: fair.map(|fair| fair.max(1.0)).collect(),
            views: views.len() as f32,
        }
    }

    #[inline(always)]
    pub fn move_use(&mut self, views: &[View], from: Use, to: Use) {
        for (used, change) in [(from, -1), (to, 1)].into_iter().filter(|(used, _)| used.places[0] != u32::MAX) {
            views.iter().zip(used.places).for_each(|(view, place)| self.indices[view.source][place as usize] += change);
            self.positions[views[used.nearest as usize].source][used.places[used.nearest as usize] as usize] += change;
        }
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
