//! Flips interface voxels of a segmented field until its small patterns are as frequent as an exemplar's.
//!
//! Each axial plane keeps histograms of the `SIDE` x `SIDE` patterns of each phase against the rest,
//! and of the 2 x 2 patterns of labels, which say which phases meet. The energy is their chi-square
//! distance from the exemplar's. Flips are proposed in parallel and then tried one by one against the
//! current histograms, so the result does not depend on the threads.

mod awake;
mod bits;
mod layout;
mod table;

use awake::{Awake, Sheet};
use bits::Bits;
pub use layout::MOST_PHASES;
use layout::{Layout, REACH, SIDE};
use rayon::prelude::*;
use table::Table;

use crate::Shape;
use crate::context::Context;
use crate::random::Key;
use crate::sections::wrap;

/// Flags of a voxel: it must not change; it lies outside the part whose fractions count.
pub const FIXED: u8 = 1;
pub const UNCOUNTED: u8 = 2;

/// Phase counts may stray from their targets by this share of the voxels at no cost.
const SLACK: f64 = 1e-4;
/// Beyond the slack, the energy grows by this times the squared excess over the slack. That holds a phase's
/// fraction to within 0.002 of its target against the pull of the patterns.
const STIFFNESS: f64 = 2.0;

/// A voxel whose best flip would add more than this to the energy is left alone until a neighbour flips.
const HOPELESS: f32 = 1.5;
/// The surroundings of this many voxels are fetched at a time.
const FETCHED: usize = 32;

/// Counts the patterns that lie wholly inside the images of a stack, which is (image, row, column).
pub fn count_images(context: &Context, labels: &[u8], shape: Shape, phases: usize) -> Result<Vec<i64>, String> {
    let layout = Layout::new(phases)?;
    let bits = Bits::new(context, labels, shape, [1, 2], layout.depth());
    Ok(count(context, &layout, &bits, 0..shape[0], [0, REACH, REACH]))
}

/// Counts the patterns of some sections whose last cell lies at or beyond `first`.
fn count(context: &Context, layout: &Layout, bits: &Bits, sections: std::ops::Range<usize>, first: Shape) -> Vec<i64> {
    fn add<const DEPTH: usize>(layout: &Layout, bits: &Bits, section: usize, first: Shape, counts: &mut [i64]) {
        bits.patterns::<DEPTH>(section, first, |codes, times| layout.bins_of(codes, |bin| counts[bin] += times));
    }
    let add = [add::<1>, add::<2>, add::<3>, add::<4>][layout.depth() - 1];
    let share = sections.len().div_ceil(rayon::current_num_threads()).max(1);
    let count_part = |sections: Vec<usize>| {
        let mut counts = vec![0; layout.bins()];
        for section in sections.into_iter().take_while(|_| context.running()) {
            add(layout, bits, section, first, &mut counts);
        }
        counts
    };
    let sum = |mut sum: Vec<i64>, counts: Vec<i64>| {
        sum.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count);
        sum
    };
    sections.into_par_iter().chunks(share).map(count_part).reduce_with(sum).unwrap_or_else(|| vec![0; layout.bins()])
}

pub struct PatternMatcher {
    shape: Shape,
    layout: Layout,
    planes: Vec<(Bits, Table)>,
    /// Voxels of each phase beyond its target.
    excess: Vec<f64>,
    slack: f64,
    /// The `spring` from each phase to each, as of the last refresh.
    springs: [[f32; MOST_PHASES]; MOST_PHASES],
    /// For each axis and coordinate, the memory offsets of the coordinate before it, of itself and of the next.
    offsets: [Vec<[usize; 3]>; 3],
    awake: Awake,
    has_swept: bool,
}

impl PatternMatcher {
    /// `views` are the two field axes of a plane and the share of each of its bins. `flags` may be empty.
    /// Along an axis that `wraps` denies, patterns across the ends do not count, and the caller must fix the
    /// `REACH` voxels at each end.
    pub fn new(
        context: &Context,
        labels: &[u8],
        flags: &[u8],
        shape: Shape,
        wraps: [bool; 3],
        views: Vec<([usize; 2], Vec<f32>)>,
        fractions: &[f64],
    ) -> Result<Self, String> {
        let layout = Layout::new(fractions.len())?;
        if views.iter().any(|(axes, shares)| axes[0] >= axes[1] || axes[1] > 2 || shares.len() != layout.bins()) {
            return Err("a view's axes or histogram do not fit".into());
        }
        let tally = |phase: usize| {
            let of_phase = |label: &u8| usize::from(*label) == phase;
            let uncounted = labels.iter().zip(flags).filter(|(label, flag)| of_phase(label) & (*flag & UNCOUNTED != 0));
            (labels.iter().filter(|label| of_phase(label)).count() - uncounted.count()) as f64
        };
        let found: Vec<_> = (0..layout.phases).into_par_iter().map(tally).collect();
        let total: f64 = found.iter().sum();
        let first = wraps.map(|wraps| if wraps { 0 } else { REACH });
        let counted: usize = shape.iter().zip(first).map(|(length, first)| length.saturating_sub(first)).product();
        let plane = |(axes, shares): ([usize; 2], Vec<f32>)| {
            let (bits, normal) = (Bits::new(context, labels, shape, axes, layout.depth()), 3 - axes[0] - axes[1]);
            let counts = count(context, &layout, &bits, first[normal]..shape[normal], first);
            (bits, Table::new(&layout, &counts, shares.iter().map(|share| share * counted as f32)))
        };
        let strides = [shape[1] * shape[2], shape[2], 1];
        let near =
            |axis: usize, at: usize| [-1, 0, 1].map(|step| wrap(at as isize + step, shape[axis]) * strides[axis]);
        Ok(Self {
            shape,
            planes: views.into_par_iter().map(plane).collect(),
            layout,
            excess: fractions.iter().zip(found).map(|(fraction, found)| found - fraction * total).collect(),
            slack: (SLACK * total).max(0.5),
            springs: Default::default(),
            offsets: [0, 1, 2].map(|axis| (0..shape[axis]).map(|at| near(axis, at)).collect()),
            awake: Awake::on_interfaces(labels, shape),
            has_swept: false,
        })
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }

    pub fn phases(&self) -> usize {
        self.layout.phases
    }

    fn index(&self, site: Shape) -> usize {
        (site[0] * self.shape[1] + site[1]) * self.shape[2] + site[2]
    }

    /// The change in the energy of the spring which holds the fractions, if a counted voxel flips.
    #[inline(always)]
    fn spring(&self, old: u8, new: u8) -> f32 {
        let stray = |excess: f64| (excess.abs() - self.slack).max(0.0).powi(2);
        let change = |phase: u8, step: f64| {
            let excess = self.excess[usize::from(phase)];
            stray(excess + step) - stray(excess)
        };
        (STIFFNESS * (change(old, -1.0) + change(new, 1.0)) / self.slack) as f32
    }

    /// The change in the patterns' energy from a flip: `EXACT`, or as estimated at the last refresh.
    #[inline(always)]
    fn change<const DEPTH: usize, const EXACT: bool>(&self, site: Shape, old: u8, new: u8) -> f32 {
        let mut sum = 0.0;
        for (bits, table) in &self.planes {
            let around = bits.around::<DEPTH>(site);
            for phase in Layout::changed::<DEPTH>(old, new) {
                let moves = Layout::shapes(&around, phase);
                sum += if EXACT { table.change(&moves) } else { table.estimate(&moves) };
            }
            let moves = self.layout.meetings(&around, old, new);
            sum += if EXACT { table.change(&moves) } else { table.estimate(&moves) };
        }
        sum
    }

    /// Bit p is set if one of a voxel's six neighbours has phase p, and the voxel has not.
    #[inline(always)]
    fn phases_beside(&self, labels: &[u8], site: Shape) -> u32 {
        let (index, mut beside) = (self.index(site), 0);
        for (offsets, position) in self.offsets.iter().zip(site) {
            let [before, own, after] = offsets[position];
            beside |= 1 << labels[index - own + before] | 1 << labels[index - own + after];
        }
        beside & !(1 << labels[index])
    }

    /// The best label for a voxel among the phases `beside` it, if one lowers the energy; and whether the voxel
    /// stays awake.
    #[inline(always)]
    fn propose<const DEPTH: usize>(&self, site: Shape, old: u8, flag: u8, mut beside: u32) -> (Option<u8>, bool) {
        let (mut best, mut awake) = ((0.0, None), false);
        while beside != 0 {
            // This takes the lowest set bit, and clears it.
            let new = beside.trailing_zeros() as u8;
            beside &= beside - 1;
            let spring = if flag & UNCOUNTED == 0 { self.springs[usize::from(old)][usize::from(new)] } else { 0.0 };
            let change = self.change::<DEPTH, false>(site, old, new);
            awake |= change + spring.min(0.0) < HOPELESS;
            if change + spring < best.0 {
                best = (change + spring, Some(new));
            }
        }
        (best.1, awake)
    }

    /// The flips that would lower the energy, among the voxels of one plane that lie `apart` from `first` on.
    #[inline(always)]
    fn propose_in_plane<const DEPTH: usize>(
        &self,
        labels: &[u8],
        flags: &[u8],
        mut awake: Sheet,
        [plane, first_line, first_column]: Shape,
        apart: usize,
    ) -> Vec<(Shape, u8)> {
        let mut visits = Vec::with_capacity(self.shape[1].div_ceil(apart) * self.shape[2].div_ceil(apart));
        awake.take(
            [first_line, first_column],
            apart,
            #[inline(always)]
            |line, column| {
                let site = [plane, line, column];
                let (flag, beside) =
                    (flags.get(self.index(site)).copied().unwrap_or(0), self.phases_beside(labels, site));
                // The list is made without a branch, which no processor could predict.
                visits.push((site, flag, beside));
                visits.truncate(visits.len() - usize::from((beside == 0) | (flag & FIXED != 0)));
            },
        );
        let mut found = Vec::new();
        for visits in visits.chunks(FETCHED) {
            self.planes.iter().for_each(|(bits, _)| bits.fetch(visits.iter().map(|visit| visit.0)));
            for &(site, flag, beside) in visits {
                let (new, stays) = self.propose::<DEPTH>(site, labels[self.index(site)], flag, beside);
                awake.wake_if(site[1], site[2], stays);
                found.extend(new.map(|new| (site, new)));
            }
        }
        found
    }

    /// Visits every voxel once and returns the number of flips. Voxels go by sparse lattices in random
    /// order: in scan order, the first slab would take all the correction.
    pub fn sweep(&mut self, context: &Context, labels: &mut [u8], flags: &[u8], key: Key) -> usize {
        let sweep = [Self::sweep_at::<1>, Self::sweep_at::<2>, Self::sweep_at::<3>, Self::sweep_at::<4>];
        sweep[self.layout.depth() - 1](self, context, labels, flags, key)
    }

    fn sweep_at<const DEPTH: usize>(&mut self, context: &Context, labels: &mut [u8], flags: &[u8], key: Key) -> usize {
        // Lattices with more voxels are faster, as those share what they read. But all of a lattice's proposals see
        // the same histograms and spring, which soon go stale in the first sweep, and in a small field.
        let is_calm = std::mem::replace(&mut self.has_swept, true) && labels.len() >= 1 << 20;
        let apart = if is_calm { 2 } else { SIDE };
        let mut lattices: Vec<Shape> = ndarray::indices([apart; 3]).into_iter().map(Into::into).collect();
        lattices.sort_by_key(|first| key.at(first[0]).at(first[1]).at(first[2]).0);
        let mut flips = 0;
        for first in lattices {
            self.refresh(context);
            let mut awake = std::mem::take(&mut self.awake);
            let planes = awake.sheets().enumerate().skip(first[0]).step_by(apart);
            let propose = |(plane, awake): (usize, Sheet)| {
                let found = context.path.vectorize(
                    #[inline(always)]
                    || self.propose_in_plane::<DEPTH>(labels, flags, awake, [plane, first[1], first[2]], apart),
                );
                found.into_iter().map(|(site, new)| (key.at(self.index(site)).0, site, new))
            };
            let mut proposals: Vec<_> = planes.take_any_while(|_| context.running()).flat_map_iter(propose).collect();
            self.awake = awake;
            proposals.par_sort_unstable_by_key(|proposal| proposal.0);
            for proposals in proposals.chunks(FETCHED).take_while(|_| context.running()) {
                flips += context.path.vectorize(
                    #[inline(always)]
                    || self.try_flips::<DEPTH>(labels, flags, proposals),
                );
            }
        }
        flips
    }

    /// Updates what the proposals read.
    fn refresh(&mut self, context: &Context) {
        self.planes.par_iter_mut().for_each(|(_, table)| {
            context.path.vectorize(
                #[inline(always)]
                || table.refresh(),
            )
        });
        for (old, new) in ndarray::indices((self.phases(), self.phases())) {
            self.springs[old][new] = self.spring(old as u8, new as u8);
        }
    }

    /// Makes, in turn, those of the (rank, site, label) `proposals` that still lower the energy, and counts them.
    #[inline(always)]
    fn try_flips<const DEPTH: usize>(
        &mut self,
        labels: &mut [u8],
        flags: &[u8],
        proposals: &[(u64, Shape, u8)],
    ) -> usize {
        self.planes.iter().for_each(|(bits, _)| bits.fetch(proposals.iter().map(|proposal| proposal.1)));
        let mut flips = 0;
        for &(_, site, new) in proposals {
            let index = self.index(site);
            let counted = flags.get(index).is_none_or(|flag| flag & UNCOUNTED == 0);
            let spring = if counted { self.spring(labels[index], new) } else { 0.0 };
            if self.change::<DEPTH, true>(site, labels[index], new) + spring < 0.0 {
                self.flip::<DEPTH>(site, labels[index], new, counted);
                labels[index] = new;
                flips += 1;
            }
        }
        flips
    }

    #[inline(always)]
    fn flip<const DEPTH: usize>(&mut self, site: Shape, old: u8, new: u8, counted: bool) {
        for (bits, table) in &mut self.planes {
            let around = bits.around::<DEPTH>(site);
            for phase in Layout::changed::<DEPTH>(old, new) {
                table.transfer(&Layout::shapes(&around, phase));
            }
            table.transfer(&self.layout.meetings(&around, old, new));
            bits.toggle(site, old ^ new);
        }
        if counted {
            self.excess[usize::from(old)] -= 1.0;
            self.excess[usize::from(new)] += 1.0;
        }
        self.awake.wake_around(site);
    }

    /// The chi-square distance per voxel, averaged over the planes.
    pub fn distance(&self) -> f64 {
        let total: f64 = self.planes.iter().map(|(_, table)| table.energy(&self.layout)).sum();
        total / (self.planes.len().max(1) * self.shape.iter().product::<usize>()) as f64
    }
}

/// Gives each voxel the phase whose channel of `field`, plus its bias, is largest. One channel stands for
/// two phases: the second's score, against zero.
pub fn strongest(context: &Context, field: &[f32], biases: &[f32], labels: &mut [u8]) {
    const CHUNK: usize = 4096;
    let voxels = labels.len();
    let implied = biases.len() - field.len() / voxels;
    labels.par_chunks_mut(CHUNK).enumerate().take_any_while(|_| context.running()).for_each(|(chunk, labels)| {
        let mut best = [if implied > 0 { biases[0] } else { f32::MIN }; CHUNK];
        labels.fill(0);
        for (phase, values) in (implied..).zip(field.chunks_exact(voxels)) {
            for ((label, best), value) in labels.iter_mut().zip(&mut best).zip(&values[chunk * CHUNK..]) {
                if value + biases[phase] > *best {
                    (*best, *label) = (value + biases[phase], phase as u8);
                }
            }
        }
    });
}
