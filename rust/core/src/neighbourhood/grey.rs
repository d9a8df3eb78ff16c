//! The grey-level histograms of eq. 3.7, and the penalty that they put on a match.

use std::sync::Arc;

use super::{Rule, Source, View};
use crate::Shape;
use crate::optimize::quantize;

/// A slice's histogram has a bin for every grey level that the search sees. The volume's has fewer.
const LEVELS: usize = 128;
const VOLUME_BINS: usize = 16;

/// Histograms of equal parts of the field: of each slice of one view, or of the whole field as one part.
#[derive(Clone)]
struct Parts {
    /// A site lies in part `site / stride % count`.
    stride: usize,
    count: usize,
    /// The number of sites in one part.
    size: f32,
    /// (part, channel, bin).
    counts: Vec<i32>,
    /// (channel, bin): the exemplar's shares.
    wanted: Vec<f32>,
}

#[derive(Clone)]
pub struct GreyHistograms {
    strength: f32,
    bins: usize,
    channels: usize,
    /// One for each view if slices are counted, else one for all. There is none at a strength of zero.
    parts: Vec<Parts>,
}

fn bin(byte: u8, bins: usize) -> usize {
    usize::from(byte) % LEVELS * bins / LEVELS
}

impl GreyHistograms {
    pub fn new(sources: &[Arc<Source>], views: &[View], channels: usize, shape: Shape, rule: Rule) -> Self {
        let bins = if rule.slice_histogram { LEVELS } else { VOLUME_BINS };
        let parts = |sources: &[Arc<Source>], normal: Option<usize>| {
            let mut wanted = vec![0.0; channels * bins];
            for source in sources {
                let share = 1.0 / (source.index.count() * sources.len()) as f32;
                for (index, &value) in source.values.iter().enumerate() {
                    wanted[index % channels * bins + bin(quantize(value), bins)] += share;
                }
            }
            let (stride, count) = normal.map_or((1, 1), |axis| (shape[axis + 1..].iter().product(), shape[axis]));
            let size = (shape.iter().product::<usize>() / count) as f32;
            Parts { stride, count, size, counts: vec![0; count * channels * bins], wanted }
        };
        // A view's slices are stacked along the axis on which its window has no extent.
        let slices = |view: &View| {
            let normal = (0..3).find(|&axis| view.taps.iter().all(|tap| tap.1[axis] == 0));
            parts(&sources[view.source..=view.source], normal)
        };
        let parts = match (rule.grey_strength > 0.0, rule.slice_histogram) {
            (false, _) => Vec::new(),
            (true, true) => views.iter().map(slices).collect(),
            (true, false) => vec![parts(sources, None)],
        };
        Self { strength: rule.grey_strength, bins, channels, parts }
    }

    /// Counts afresh the bytes of a (channel, site) field.
    pub fn count(&mut self, layers: &[u8]) {
        for parts in &mut self.parts {
            parts.counts.fill(0);
            for (channel, layer) in layers.chunks_exact(layers.len() / self.channels).enumerate() {
                for (run, bytes) in layer.chunks(parts.stride).enumerate() {
                    let first = (run % parts.count * self.channels + channel) * self.bins;
                    bytes.iter().for_each(|&byte| parts.counts[first + bin(byte, self.bins)] += 1);
                }
            }
        }
    }

    #[inline(always)]
    pub fn change(&mut self, site: usize, channel: usize, from: u8, to: u8) {
        for parts in &mut self.parts {
            let first = (site / parts.stride % parts.count * self.channels + channel) * self.bins;
            parts.counts[first + bin(from, self.bins)] -= 1;
            parts.counts[first + bin(to, self.bins)] += 1;
        }
    }

    /// The divisor of eq. 3.7 for the `value` that a view offers a site. Both histograms are read at that value.
    #[inline(always)]
    pub fn penalty(&self, view: usize, site: usize, value: &[f32]) -> f32 {
        let Some(parts) = self.parts.get(view).or(self.parts.first()) else { return 1.0 };
        let first = site / parts.stride % parts.count * self.channels * self.bins;
        let excess = |(channel, &value): (usize, &f32)| {
            let entry = channel * self.bins + bin(quantize(value), self.bins);
            (parts.counts[first + entry] as f32 / parts.size - parts.wanted[entry]).max(0.0)
        };
        1.0 + self.strength * self.bins as f32 * value.iter().enumerate().map(excess).sum::<f32>()
    }
}
