//! Synthesis by neighbourhood search, site by site (Urs 2013, chapter 3).
//!
//! In the thesis's symbols: `Match::distance` is ||N(v) - N(p)||^2, `Source::values` are the p,
//! `Tallies::grey` is H_slice, `indices` is H_index and `positions` is H_position.

mod grey;
mod index;
mod ranking;
mod tallies;

use std::sync::Arc;

pub use index::{Index, Match, Search};
pub use ranking::Ranking;
use rayon::prelude::*;
use tallies::{Tallies, Use};

use crate::Shape;
use crate::blocks::{self, Block, Site};
use crate::context::Context;
use crate::optimize::quantize;
use crate::random::Key;
use crate::scans::Scan;
use crate::sections::Step;
use crate::simd::{Kernel, Vector};

pub const MOST_CHANNELS: usize = 8;
const MOST_VIEWS: usize = 3;
type Value = [f32; MOST_CHANNELS];

/// An exemplar's neighbourhoods and the value at the centre of each.
pub struct Source {
    pub index: Index,
    /// (neighbourhood, channel), in working values.
    pub values: Vec<f32>,
}

/// A byte of a neighbourhood: a layer, and an offset from the site. The field's own channels are the
/// first layers; the fixed ones, such as the level above, follow.
pub type Tap = (usize, Step);

pub struct View {
    pub source: usize,
    pub taps: Vec<Tap>,
}

/// How the views' matches are joined. A strength of zero leaves a histogram out.
#[derive(Clone, Copy)]
pub struct Rule {
    /// r of the robust energy: weights are distance^(r - 2), so 2 gives the plain mean.
    pub exponent: f32,
    pub grey_strength: f32,
    /// Count grey levels in the slice of each view, as the thesis does, and not in the whole field.
    pub slice_histogram: bool,
    pub index_strength: f32,
    pub position_strength: f32,
    /// Take the match nearest to the weighted mean, not the mean.
    pub discrete: bool,
    /// Search again with the new value at the centre, up to this often, until the matches stay.
    pub repeats: usize,
}

pub struct Engine {
    shape: Shape,
    channels: usize,
    sources: Vec<Arc<Source>>,
    views: Vec<View>,
    rule: Rule,
    phases: Vec<Vec<Block>>,
    layers: Vec<u8>,
    tallies: Tallies,
    /// Each site's matches; empty unless a histogram counts them.
    uses: Vec<Use>,
    /// For each site, the rotated copy of the exemplar that it searches, counted from its view's source.
    /// This is empty if there is no orientation.
    turns: Vec<u16>,
}

impl Engine {
    /// `layers` holds room for the field's channels, then the fixed layers.
    pub fn new(
        shape: Shape,
        layers: Vec<u8>,
        sources: Vec<Arc<Source>>,
        views: Vec<View>,
        rule: Rule,
        exact_scan: bool,
    ) -> Result<Self, String> {
        let voxels: usize = shape.iter().product();
        let channels = sources.first().map_or(0, |source| source.values.len() / source.index.count());
        let fits = |view: &View| {
            let source = sources.get(view.source).filter(|source| source.index.length == view.taps.len());
            source.is_some_and(|source| source.values.len() == channels * source.index.count())
                && view.taps.iter().all(|tap| (tap.0 + 1) * voxels <= layers.len())
        };
        let sized = (1..=MOST_CHANNELS).contains(&channels) && (1..=MOST_VIEWS).contains(&views.len());
        if !sized || voxels == 0 || layers.len() < channels * voxels || !views.iter().all(fits) {
            return Err("the views, their exemplars and the layers do not fit together".into());
        }
        let phases = blocks::phases(
            shape,
            blocks::reach(views.iter().flat_map(|view| &view.taps).map(|tap| &tap.1)),
            exact_scan,
        );
        let tallies = Tallies::new(&sources, &views, channels, shape, rule);
        let uses = vec![Use::NONE; if rule.index_strength > 0.0 || rule.position_strength > 0.0 { voxels } else { 0 }];
        Ok(Self { shape, channels, sources, views, rule, phases, layers, tallies, uses, turns: Vec::new() })
    }

    /// Makes each site search its own rotated copy of the exemplar. The index and position histograms cannot
    /// be used with that.
    pub fn steer(&mut self, turns: Vec<u16>) -> Result<(), String> {
        let first = &self.sources[0];
        let alike = |source: &Arc<Source>| {
            source.index.length == first.index.length && source.values.len() == self.channels * source.index.count()
        };
        let simple = self.views.len() == 1
            && self.views[0].source == 0
            && self.uses.is_empty()
            && self.sources.iter().all(alike);
        if !simple
            || turns.len() != self.shape.iter().product()
            || turns.iter().any(|&turn| usize::from(turn) >= self.sources.len())
        {
            return Err("the turns do not fit the field and its sources".into());
        }
        self.turns = turns;
        Ok(())
    }

    pub fn field_shape(&self) -> [usize; 4] {
        [self.channels, self.shape[0], self.shape[1], self.shape[2]]
    }

    /// Updates every site once. Returns the mean squared distance per byte of a neighbourhood.
    pub fn sweep(&mut self, context: &Context, field: &mut [f32], scan: Scan, key: Key) -> f64 {
        let voxels = field.len() / self.channels;
        self.layers.par_iter_mut().zip(&*field).with_min_len(4096).for_each(|(byte, &value)| *byte = quantize(value));
        self.tallies.grey.count(&self.layers[..field.len()]);
        let mut total = 0.0;
        for (round, phase) in blocks::schedule(&self.phases, scan) {
            // Blocks go in batches, so that the histograms stay up to date and few updates wait in memory.
            for batch in phase.chunks(32).take_while(|_| context.running()) {
                let run = |block| context.path.run(BlockScan { engine: self, context, block, scan, key, round });
                let updates: Vec<_> = batch.par_iter().map(run).collect();
                for update in updates.iter().flatten() {
                    for (channel, &value) in update.value[..self.channels].iter().enumerate() {
                        let place = channel * voxels + update.site;
                        self.tallies.grey.change(update.site, channel, self.layers[place], quantize(value));
                        (field[place], self.layers[place]) = (value, quantize(value));
                    }
                    if let Some(used) = self.uses.get_mut(update.site) {
                        self.tallies.move_use(&self.views, std::mem::replace(used, update.used), update.used);
                    }
                    total += f64::from(update.distance);
                }
            }
        }
        total / (voxels * self.views.iter().map(|view| view.taps.len()).sum::<usize>()) as f64
    }

    /// How many sites hold each of the first exemplar's pixels, where a histogram counts that.
    pub fn positions(&self) -> Vec<i32> {
        self.tallies.positions[0].clone()
    }
}

struct Update {
    site: usize,
    value: Value,
    used: Use,
    distance: f32,
}

struct BlockScan<'a> {
    engine: &'a Engine,
    context: &'a Context,
    block: &'a Block,
    scan: Scan,
    key: Key,
    round: usize,
}

impl Kernel for BlockScan<'_> {
    type Output = Vec<Update>;

    #[inline(always)]
    fn run<V: Vector>(self, vector: V) -> Vec<Update> {
        let Self { engine, block, .. } = self;
        let (mut copy, length) = (block.copy(&engine.layers), block.copy_length());
        let mut tallies = engine.tallies.clone();
        let offsets = |view: &View| {
            view.taps.iter().map(|&(layer, step)| (layer * length) as isize + block.offset(step)).collect()
        };
        let offsets: Vec<Vec<isize>> = engine.views.iter().map(offsets).collect();
        let mut query = vec![0; engine.sources.iter().map(|source| source.index.padded).max().unwrap_or(0)];
        let sites = block.sites(self.scan, self.key, self.round);
        let mut updates = Vec::with_capacity(sites.len());
        for site in sites.into_iter().take_while(|_| self.context.running()) {
            let turn = engine.turns.get(site.in_field).map_or(0, |&turn| usize::from(turn));
            let mut matches = [Match { distance: 0, place: u32::MAX }; MOST_VIEWS];
            let mut update = Update { site: site.in_field, value: Value::default(), used: Use::NONE, distance: 0.0 };
            for _ in 0..=engine.rule.repeats {
                let before = matches.map(|found| found.place);
                for ((found, view), offsets) in matches.iter_mut().zip(&engine.views).zip(&offsets) {
                    let index = &engine.sources[view.source + turn].index;
                    gather(&copy, site.in_copy, offsets, &mut query);
                    *found = best_candidate(vector, index, &query[..index.padded], &tallies, view.source);
                }
                if before == matches.map(|found| found.place) {
                    break;
                }
                (update.value, update.used) = join(engine, site.in_field, turn, &matches, &tallies);
                store(engine, block, site, &update.value, &mut copy, &mut tallies);
            }
            if let Some(&earlier) = engine.uses.get(site.in_field) {
                tallies.move_use(&engine.views, earlier, update.used);
            }
            update.distance = matches.iter().map(|found| found.distance as f32).sum();
            updates.push(update);
        }
        updates
    }
}

/// This is not inlined, because inside the sweep its loop would run out of registers.
#[inline(never)]
fn gather(copy: &[u8], site: usize, offsets: &[isize], query: &mut [u8]) {
    let byte = |offset: isize| copy[site.wrapping_add_signed(offset)];
    let (eights, rest) = offsets.as_chunks::<8>();
    for (bytes, offsets) in query.as_chunks_mut::<8>().0.iter_mut().zip(eights) {
        *bytes = (0..8).fold(0, |word, k| word | u64::from(byte(offsets[k])) << (8 * k)).to_le_bytes();
    }
    query[8 * eights.len()..].fill(0);
    query[8 * eights.len()..].iter_mut().zip(rest).for_each(|(to, &offset)| *to = byte(offset));
}

#[inline(always)]
fn store(engine: &Engine, block: &Block, site: Site, value: &Value, copy: &mut [u8], tallies: &mut Tallies) {
    for (channel, layer) in copy.chunks_exact_mut(block.copy_length()).take(engine.channels).enumerate() {
        tallies.grey.change(site.in_field, channel, layer[site.in_copy], quantize(value[channel]));
        block.write(layer, site, quantize(value[channel]));
    }
}

/// The nearest neighbourhood, or of its k-coherence set the best by eq. 3.8.
#[inline(always)]
fn best_candidate<V: Vector>(vector: V, index: &Index, query: &[u8], tallies: &Tallies, source: usize) -> Match {
    let mut best = (f32::MAX, index.nearest(vector, query));
    if let Some(candidates) = index.similar.get(best.1.place as usize) {
        index.measure(vector, query, candidates, |found| {
            // The penalty multiplies the distance, and `found` holds its square.
            let cost = ((found.distance + 1) as f32).sqrt() * tallies.index_penalty(source, found.place);
            if cost < best.0 {
                best = (cost, found);
            }
        });
    }
    best.1
}

/// Joins the views' matches into one value, by eqs. 3.3, 3.5 to 3.7 and 3.10 to 3.12.
#[inline(always)]
fn join(engine: &Engine, site: usize, turn: usize, matches: &[Match; MOST_VIEWS], tallies: &Tallies) -> (Value, Use) {
    let (channels, rule) = (engine.channels, engine.rule);
    let value = |view: usize| {
        &engine.sources[engine.views[view].source + turn].values[matches[view].place as usize * channels..][..channels]
    };
    let (mut mean, mut total) = (Value::default(), 0.0);
    for (number, view) in engine.views.iter().enumerate() {
        let Match { distance, place } = matches[number];
        let robust = if rule.exponent == 2.0 { 1.0 } else { (distance as f32 + 1.0).powf(rule.exponent / 2.0 - 1.0) };
        let penalty = tallies.grey.penalty(number, site, value(number)) * tallies.position_penalty(view.source, place);
        let weight = robust / penalty;
        mean.iter_mut().zip(value(number)).for_each(|(sum, value)| *sum += weight * value);
        total += weight;
    }
    let mut mean = mean.map(|sum| sum / total);
    let gap = |view: usize| value(view).iter().zip(mean).map(|(value, mean)| (value - mean).powi(2)).sum::<f32>();
    let nearest = (0..engine.views.len()).min_by(|&a, &b| gap(a).total_cmp(&gap(b))).unwrap_or(0);
    if rule.discrete {
        mean[..channels].copy_from_slice(value(nearest));
    }
    (mean, Use { places: matches.map(|found| found.place), nearest: nearest as u32 })
}
