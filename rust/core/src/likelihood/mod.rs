//! Relaxation of a non-parametric Markov field with a temperature at each site (Urs 2013, chapter 4).

mod density;

use std::sync::Arc;

pub use density::Parzen;
use density::{FULL_WEIGHT, Scratch};
use rayon::prelude::*;

use crate::Shape;
use crate::blocks::{self, Block};
use crate::context::Context;
use crate::random::Key;
use crate::scans::Scan;
use crate::sections::Step;
use crate::simd::{Kernel, Vector};

/// How the views' densities give one grey level. The first four choose a level in each view and join
/// those (H1); the rest join the densities and choose once (H2).
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Join {
    LeastLikely,
    MostLikely,
    Mean,
    WeightedMean,
    Min,
    Max,
    Product,
}

impl Join {
    pub fn named(name: &str) -> Result<Self, String> {
        let known = [
            ("least-likely", Self::LeastLikely),
            ("most-likely", Self::MostLikely),
            ("mean", Self::Mean),
            ("weighted-mean", Self::WeightedMean),
            ("min", Self::Min),
            ("max", Self::Max),
            ("product", Self::Product),
        ];
        crate::named(name, &known)
    }

    /// `densities` holds `levels` values for each view, and is overwritten.
    pub fn level(self, densities: &mut [f32], levels: usize, choice: Choice, current: usize, key: Key) -> usize {
        if let Self::Min | Self::Max | Self::Product = self {
            let (joint, others) = densities.split_at_mut(levels);
            for other in others.chunks_exact(levels) {
                for (joint, &other) in joint.iter_mut().zip(other) {
                    // Without the floor, views that rule out one another's grey levels would leave none to choose.
                    let (a, b) = (joint.max(1e-12), other.max(1e-12));
                    *joint = match self {
                        Self::Min => a.min(b),
                        Self::Max => a.max(b),
                        _ => a * b,
                    };
                }
            }
            return choice.level(joint, current, key);
        }
        let choose = |(view, density): (usize, &[f32])| {
            let level = choice.level(density, current, key.at(view));
            (density[level], level)
        };
        let chosen = densities.chunks_exact(levels).enumerate().map(choose);
        let by_likelihood = |a: &(f32, usize), b: &(f32, usize)| a.0.total_cmp(&b.0);
        match self {
            Self::LeastLikely => chosen.min_by(by_likelihood).map_or(current, |choice| choice.1),
            Self::MostLikely => chosen.max_by(by_likelihood).map_or(current, |choice| choice.1),
            _ => {
                let weighted = chosen
                    .map(|(likelihood, level)| (if self == Self::Mean { 1.0 } else { likelihood + 1e-30 }, level));
                let (sum, total) = weighted
                    .fold((0.0, 0.0), |sums, (weight, level)| (sums.0 + weight * level as f32, sums.1 + weight));
                (sum / total).round_ties_even() as usize
            }
        }
    }
}

/// How a level is taken from a density.
#[derive(Clone, Copy)]
pub enum Choice {
    Mode,
    /// A draw from the density raised to this power: 1 is Gibbs sampling, more is annealing.
    Draw(f32),
    /// One Metropolis step, in which every grey level is equally likely to be proposed.
    Metropolis,
}

impl Choice {
    fn level(self, density: &[f32], current: usize, key: Key) -> usize {
        let mode = (0..density.len()).fold(0, |best, level| if density[level] > density[best] { level } else { best });
        match self {
            Self::Mode => mode,
            Self::Metropolis => {
                let proposal = key.at(0).below(density.len());
                if key.at(1).uniform() * density[current] < density[proposal] { proposal } else { current }
            }
            Self::Draw(power) => {
                let mut running = [0.0; 256];
                let mut total = 0.0;
                for (sum, value) in running.iter_mut().zip(density) {
                    total += (value / density[mode]).powf(power);
                    *sum = total;
                }
                let target = key.at(0).uniform() * total;
                running[..density.len()].iter().position(|&sum| sum > target).unwrap_or(mode)
            }
        }
    }
}

pub struct Relaxation {
    /// Each view's density, and its neighbours as steps in the field.
    pub views: Vec<(Arc<Parzen>, Vec<Step>)>,
    pub join: Join,
    pub choice: Choice,
    /// The negative xi of eq. 4.9.
    pub cooling: f32,
    /// Whether sites with all coordinates even, which came from the level above, may change while cold.
    pub revisit: bool,
    pub scan: Scan,
}

impl Relaxation {
    pub fn check(&self, grey: &[u8]) -> Result<(), String> {
        let levels = self.views.first().map_or(0, |view| view.0.levels);
        let fits =
            self.views.iter().all(|(parzen, steps)| parzen.levels == levels && parzen.neighbours() == steps.len());
        let valid = fits && grey.iter().all(|&level| usize::from(level) < levels);
        valid.then_some(()).ok_or("the views and the field's grey levels do not fit together".into())
    }

    /// Relaxes each warm site once, and cools it. Returns the mean of -ln density at the chosen levels.
    pub fn sweep(&self, context: &Context, shape: Shape, grey: &mut [u8], temperatures: &mut [f32], key: Key) -> f64 {
        let mut around: Vec<Step> = self.views.iter().flat_map(|view| view.1.iter().copied()).collect();
        around.sort_unstable();
        around.dedup();
        let (mut surprise, mut count) = (0.0, 0);
        let phases = blocks::phases(shape, blocks::reach(&around), false);
        for (round, phase) in blocks::schedule(&phases, self.scan) {
            let run = |block| {
                context.path.run(BlockScan {
                    relaxation: self,
                    context,
                    block,
                    grey,
                    temperatures,
                    around: &around,
                    key,
                    round,
                })
            };
            let updates: Vec<_> = phase.par_iter().map(run).collect();
            for update in updates.into_iter().flatten() {
                (grey[update.site], temperatures[update.site]) = (update.level, update.temperature);
                (surprise, count) = (surprise + f64::from(update.surprise), count + 1);
            }
        }
        surprise / count.max(1) as f64
    }
}

struct Update {
    site: usize,
    level: u8,
    temperature: f32,
    surprise: f32,
}

struct BlockScan<'a> {
    relaxation: &'a Relaxation,
    context: &'a Context,
    block: &'a Block,
    grey: &'a [u8],
    temperatures: &'a [f32],
    around: &'a [Step],
    key: Key,
    round: usize,
}

fn confidence(temperature: f32) -> u8 {
    ((1.0 - temperature).clamp(0.0, 1.0).powi(2) * FULL_WEIGHT + 0.5) as u8
}

impl Kernel for BlockScan<'_> {
    type Output = Vec<Update>;

    #[inline(always)]
    fn run<V: Vector>(self, vector: V) -> Vec<Update> {
        let Self { relaxation, block, .. } = self;
        let (mut grey, mut temperatures) = (block.copy(self.grey), block.copy(self.temperatures));
        let mut weights: Vec<u8> = temperatures.iter().map(|&temperature| confidence(temperature)).collect();
        let offsets = |steps: &[Step]| steps.iter().map(|&step| block.offset(step)).collect::<Vec<_>>();
        let (around, by_view): (_, Vec<_>) =
            (offsets(self.around), relaxation.views.iter().map(|view| offsets(&view.1)).collect());
        let levels = relaxation.views[0].0.levels;
        let (mut densities, mut scratch, mut updates) =
            (vec![0.0; levels * by_view.len()], Scratch::default(), Vec::new());
        for site in
            block.sites(relaxation.scan, self.key.at(0), self.round).into_iter().take_while(|_| self.context.running())
        {
            let warm = temperatures[site.in_copy] > 0.0;
            if !(warm || relaxation.revisit && site.position.iter().all(|position| position % 2 == 0)) {
                continue;
            }
            let at = |offset: &isize| site.in_copy.wrapping_add_signed(*offset);
            for ((density, (parzen, _)), offsets) in
                densities.chunks_exact_mut(levels).zip(&relaxation.views).zip(&by_view)
            {
                parzen.density(
                    vector,
                    offsets.iter().map(at).map(|place| (grey[place], weights[place])),
                    &mut scratch,
                    density,
                );
            }
            let (current, key) = (usize::from(grey[site.in_copy]), self.key.at(1).at(site.in_field));
            let level = relaxation.join.level(&mut densities, levels, relaxation.choice, current, key);
            let heat: f32 = around.iter().map(|offset| temperatures[at(offset)]).sum();
            let temperature = if warm { ((relaxation.cooling + heat) / around.len() as f32).max(0.0) } else { 0.0 };
            block.write(&mut grey, site, level as u8);
            block.write(&mut temperatures, site, temperature);
            block.write(&mut weights, site, confidence(temperature));
            let surprise = -densities[densities.len() - levels + level].max(1e-12).ln();
            updates.push(Update { site: site.in_field, level: level as u8, temperature, surprise });
        }
        updates
    }
}
