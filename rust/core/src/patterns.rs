//! Flips interface voxels of a segmented field until its small patterns are as frequent as an exemplar's.
//!
//! Each axial plane keeps histograms of the `SIDE` x `SIDE` patterns of each phase against the rest,
//! and of the 2 x 2 patterns of labels, which say which phases meet. The energy is their chi-square
//! distance from the exemplar's. Flips are proposed in parallel and then tried one by one against the
//! current histograms, so the result does not depend on the threads.

use ndarray::ArrayView2;
use rayon::prelude::*;

use crate::Shape;
use crate::context::Context;
use crate::random::Key;
use crate::sections::wrap;

pub const MOST_PHASES: usize = 16;
/// Flags of a voxel: it must not change; it lies outside the part whose fractions count.
pub const FIXED: u8 = 1;
pub const UNCOUNTED: u8 = 2;

const SIDE: usize = 4;
/// The patterns that hold a given voxel cover a square of this side, with that voxel at its centre.
const SPAN: usize = 2 * SIDE - 1;
/// A pattern's code has bit `SIDE * row + column` set where the phase is present, so there are this many.
const CODES: usize = 1 << (SIDE * SIDE);
/// Phase counts may stray from their targets by this share of the voxels at no cost.
const SLACK: f64 = 1e-4;
/// Beyond the slack, the energy grows by this times the squared excess over the slack. That holds a phase's
/// fraction to within 0.002 of its target against the pull of the patterns.
const STIFFNESS: f64 = 2.0;

/// A voxel whose best flip would add more than this to the energy is left alone until a neighbour flips.
const HOPELESS: f32 = 1.0;

/// The weight of the 2 x 2 patterns of labels. With three phases or more, which ones meet would otherwise count
/// for little beside their shapes.
const MEETING_WEIGHT: f32 = 16.0;

/// The labels around a voxel in one plane. Each word holds a row, with column k in byte k.
type Surroundings = [u64; SPAN];

/// Bit k is set where byte k of `row` equals `phase`. All eight bytes are compared at once:
///
/// 1. `ONES * phase` has the phase in every byte, so the XOR leaves zero in just the bytes that match.
/// 2. Labels are under 128, so adding 0x7F carries into a byte's top bit if the byte is not zero, and never
///    into the next byte. The shift by 7 brings that bit to the bottom of its byte.
/// 3. `!differs & ONES` therefore has bit 8k set if byte k matches, and nothing else.
/// 4. The multiplier has bits 7m set, for m from 1 to 8, so it copies bit 8k to every bit 8k + 7m. No two copies
///    fall on one bit, so nothing carries. The copy with m = 8 - k lands on bit 56 + k, and no other lands in
///    the top byte, which the last shift returns.
#[inline(always)]
fn indicator(row: u64, phase: u8) -> u32 {
    const ONES: u64 = 0x0101_0101_0101_0101;
    let differs = ((row ^ (ONES * u64::from(phase))) + ONES * 0x7F) >> 7;
    ((!differs & ONES).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u32
}

/// Where the histograms of one plane lie in its table: `CODES` bins for each tracked phase, and then one bin
/// for each 2 x 2 pattern of labels.
#[derive(Clone, Copy)]
pub struct Layout {
    phases: usize,
}

impl Layout {
    pub fn new(phases: usize) -> Result<Self, String> {
        (2..=MOST_PHASES).contains(&phases).then_some(Self { phases }).ok_or(format!("{phases} phases"))
    }

    /// How many phases have a histogram of their own. Of two phases, one's patterns determine the other's.
    fn tracked(self) -> usize {
        if self.phases == 2 { 1 } else { self.phases }
    }

    fn weight(self, bin: usize) -> f32 {
        if self.phases > 2 && bin >= self.phases * CODES { MEETING_WEIGHT } else { 1.0 }
    }

    pub fn bins(self) -> usize {
        self.tracked() * CODES + self.phases.pow(4)
    }

    /// The bin of the 2 x 2 labels in the two low bytes of each row, read as a number in base `phases`.
    #[inline(always)]
    fn meeting(self, upper: u64, lower: u64) -> usize {
        let labels = [upper as u8, (upper >> 8) as u8, lower as u8, (lower >> 8) as u8];
        self.tracked() * CODES + labels.iter().fold(0, |code, &label| code * self.phases + usize::from(label))
    }

    /// The bins of the patterns whose first cell is the first of `rows`.
    #[inline(always)]
    fn bins_at(self, rows: &[u64], mut count: impl FnMut(usize)) {
        for phase in 0..self.tracked() {
            let bits = |row: usize| (indicator(rows[row], phase as u8) as usize & ((1 << SIDE) - 1)) << (SIDE * row);
            count(phase * CODES + (0..SIDE).map(bits).sum::<usize>());
        }
        count(self.meeting(rows[0], rows[1]));
    }

    /// The bin that each pattern leaves and the one it enters when the centre goes from `old` to `new`.
    #[inline(always)]
    fn moves(self, around: &Surroundings, old: u8, new: u8, mut visit: impl FnMut(usize, usize)) {
        // To any other phase, the voxel is outside both before and after.
        for phase in [old, new].into_iter().filter(|&phase| usize::from(phase) < self.tracked()) {
            let rows = around.map(|row| indicator(row, phase) as usize);
            for left in 0..SIDE {
                // The `SIDE` columns from `left` on, of all `SPAN` rows, packed at `SIDE` bits a row. The code of
                // the pattern that starts at row `top` is then the `SIDE * SIDE` bits from bit `SIDE * top` on.
                let strip: usize = (0..SPAN).map(|row| (rows[row] >> left & ((1 << SIDE) - 1)) << (SIDE * row)).sum();
                for top in 0..SIDE {
                    let bin = usize::from(phase) * CODES + (strip >> (SIDE * top)) % CODES;
                    // In that pattern the centre lies at row `SIDE - 1 - top` and column `SIDE - 1 - left`.
                    // The flip toggles that one bit, whether this phase loses the voxel or gains it.
                    visit(bin, bin ^ 1 << (SIDE * (SIDE - 1 - top) + SIDE - 1 - left));
                }
            }
        }
        // XOR with `old ^ new` turns the centre's byte into `new`. Four 2 x 2 patterns hold the centre.
        let mut after = *around;
        after[SIDE - 1] ^= u64::from(old ^ new) << (8 * (SIDE - 1));
        for top in SIDE - 2..SIDE {
            for shift in [8 * (SIDE - 2), 8 * (SIDE - 1)] {
                let bin = |rows: &Surroundings| self.meeting(rows[top] >> shift, rows[top + 1] >> shift);
                visit(bin(around), bin(&after));
            }
        }
    }

    /// Counts the patterns that lie wholly inside an image.
    pub fn count(self, image: ArrayView2<u8>) -> Vec<u32> {
        let mut counts = vec![0; self.bins()];
        for window in image.windows((SIDE, SIDE)) {
            let row = |row: usize| (0..SIDE).map(|k| u64::from(window[(row, k)]) << (8 * k)).sum();
            self.bins_at(&std::array::from_fn::<u64, SIDE, _>(row), |bin| counts[bin] += 1);
        }
        counts
    }
}

/// One plane's histograms, with the change in energy if a bin loses or gains a pattern.
struct Table {
    layout: Layout,
    axes: [usize; 2],
    wanted: Vec<f32>,
    counts: Vec<i64>,
    slopes: Vec<[f32; 2]>,
}

impl Table {
    #[inline(always)]
    fn add(&mut self, bin: usize, change: i64) {
        self.counts[bin] += change;
        // A bin with count n and target t has the energy (n - t)^2 / s, where s = n + t + 1. As n - t = s - (2t + 1),
        // that is s - 2 (2t + 1) + (2t + 1)^2 / s. One more pattern changes it by 1 - (2t + 1)^2 / (s (s + 1)), and
        // one fewer by minus the same with s - 1. Subtracting two energies would lose the digits for large n.
        let (total, square) =
            (self.counts[bin] as f32 + self.wanted[bin] + 1.0, (2.0 * self.wanted[bin] + 1.0).powi(2));
        let slope = |other: f32| self.layout.weight(bin) * (1.0 - square / (total * other));
        self.slopes[bin] = [-slope((total - 1.0).max(1.0)), slope(total + 1.0)];
    }
}

pub struct PatternMatcher {
    shape: Shape,
    layout: Layout,
    tables: Vec<Table>,
    /// Voxels of each phase beyond its target.
    excess: Vec<f64>,
    slack: f64,
    /// For each axis, the first coordinate at which a counted pattern ends.
    first: Shape,
    /// For each axis, the memory offset of coordinates from -(SIDE - 1) on, wrapped.
    offsets: [Vec<usize>; 3],
    /// Whether a voxel is worth a visit. Most lie inside a phase, or could only flip into patterns that the exemplar
    /// lacks, and that stays so until a voxel next to them flips.
    awake: Vec<bool>,
}

impl PatternMatcher {
    /// `views` are the two field axes of a plane and the share of each of its bins. `flags` may be empty.
    /// Along an axis that `wraps` denies, patterns across the ends do not count, and the caller must fix the
    /// `SIDE` - 1 voxels at each end.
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
        let mut found = [0_usize; 256];
        for (index, &label) in labels.iter().enumerate() {
            found[usize::from(label)] += usize::from(flags.get(index).is_none_or(|flag| flag & UNCOUNTED == 0));
        }
        let total = found.iter().sum::<usize>() as f64;
        let strides = [shape[1] * shape[2], shape[2], 1];
        let offset = |axis: usize, index: usize| wrap(index as isize + 1 - SIDE as isize, shape[axis]) * strides[axis];
        let mut matcher = Self {
            shape,
            layout,
            tables: Vec::new(),
            excess: fractions.iter().zip(found).map(|(fraction, found)| found as f64 - fraction * total).collect(),
            slack: (SLACK * total).max(0.5),
            first: wraps.map(|wraps| if wraps { 0 } else { SIDE - 1 }),
            offsets: [0, 1, 2].map(|axis| (0..shape[axis] + SPAN).map(|index| offset(axis, index)).collect()),
            awake: vec![true; labels.len()],
        };
        let counted: usize =
            shape.iter().zip(matcher.first).map(|(length, first)| length.saturating_sub(first)).product();
        for (axes, shares) in views {
            let wanted = shares.iter().map(|share| share * counted as f32).collect();
            let mut table = Table {
                layout,
                axes,
                wanted,
                counts: matcher.count(context, labels, axes),
                slopes: vec![[0.0; 2]; shares.len()],
            };
            (0..shares.len()).for_each(|bin| table.add(bin, 0));
            matcher.tables.push(table);
        }
        Ok(matcher)
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }

    pub fn phases(&self) -> usize {
        self.layout.phases
    }

    fn count(&self, context: &Context, labels: &[u8], axes: [usize; 2]) -> Vec<i64> {
        let share = self.shape[0].div_ceil(2 * rayon::current_num_threads());
        let planes =
            (self.first[0]..self.shape[0]).into_par_iter().with_min_len(share).take_any_while(|_| context.running());
        let empty = || vec![0; self.layout.bins()];
        let count_plane = |mut counts: Vec<i64>, plane| {
            for line in self.first[1]..self.shape[1] {
                for column in self.first[2]..self.shape[2] {
                    let rows: [u64; SIDE] = self.gather(labels, [plane, line, column], axes);
                    self.layout.bins_at(&rows, |bin| counts[bin] += 1);
                }
            }
            counts
        };
        planes.fold(empty, count_plane).reduce(empty, |a, b| a.iter().zip(b).map(|(a, b)| a + b).collect())
    }

    /// The N x N labels from SIDE - 1 before `site` on, along two axes.
    #[inline(always)]
    fn gather<const N: usize>(&self, labels: &[u8], site: Shape, [down, across]: [usize; 2]) -> [u64; N] {
        let normal = 3 - down - across;
        let base = self.offsets[normal][site[normal] + SIDE - 1];
        let (rows, columns) = (&self.offsets[down][site[down]..][..N], &self.offsets[across][site[across]..][..N]);
        std::array::from_fn(|row| {
            let start = base + rows[row];
            match labels[start + columns[0]..].first_chunk() {
                // Away from the edges a row along the last axis is contiguous, and one load fetches it. The
                // bytes beyond N lie outside every pattern, and are masked off later.
                Some(&bytes) if across == 2 && site[2] >= SIDE && site[2] + SIDE < self.shape[2] => {
                    u64::from_le_bytes(bytes)
                }
                _ => (0..N).map(|k| u64::from(labels[start + columns[k]]) << (8 * k)).sum(),
            }
        })
    }

    fn index(&self, site: Shape) -> usize {
        (site[0] * self.shape[1] + site[1]) * self.shape[2] + site[2]
    }

    /// The change in energy from a flip: that of the patterns, and that of the spring which holds the fractions.
    #[inline(always)]
    fn change(&self, labels: &[u8], site: Shape, new: u8, counted: bool) -> (f32, f32) {
        let old = labels[self.index(site)];
        let stray = |excess: f64| (excess.abs() - self.slack).max(0.0).powi(2);
        let strays = [(old, -1.0), (new, 1.0)].map(|(phase, step)| {
            let excess = self.excess[usize::from(phase)];
            stray(excess + step) - stray(excess)
        });
        let spring = if counted { (STIFFNESS * (strays[0] + strays[1]) / self.slack) as f32 } else { 0.0 };
        let mut change = 0.0;
        for table in &self.tables {
            let around = self.gather(labels, site, table.axes);
            self.layout.moves(&around, old, new, |from, to| change += table.slopes[from][0] + table.slopes[to][1]);
        }
        (change, spring)
    }

    /// The best label for a voxel among those of its six neighbours, if one lowers the energy; and whether the voxel
    /// stays awake.
    #[inline(always)]
    fn propose(&self, labels: &[u8], flags: &[u8], site: Shape) -> (Option<u8>, bool) {
        let index = self.index(site);
        // Bit p of `beside` is set if a neighbour has phase p. The loop below takes the lowest set bit each time,
        // and `beside & (beside - 1)` clears it.
        let mut beside = 0_u32;
        for (offsets, position) in self.offsets.iter().zip(site) {
            let near = &offsets[position + SIDE - 2..][..3];
            beside |= 1 << labels[index - near[1] + near[0]] | 1 << labels[index - near[1] + near[2]];
        }
        beside &= !(1 << labels[index]);
        let flag = flags.get(index).copied().unwrap_or(0);
        let (mut best, mut awake) = ((0.0, None), false);
        while beside != 0 && flag & FIXED == 0 {
            let new = beside.trailing_zeros() as u8;
            beside &= beside - 1;
            let (change, spring) = self.change(labels, site, new, flag & UNCOUNTED == 0);
            awake |= change + spring.min(0.0) < HOPELESS;
            if change + spring < best.0 {
                best = (change + spring, Some(new));
            }
        }
        (best.1, awake)
    }

    /// Visits every voxel once and returns the number of flips. Voxels go by sparse lattices in random
    /// order: in scan order, the first slab would take all the correction.
    pub fn sweep(&mut self, context: &Context, labels: &mut [u8], flags: &[u8], key: Key) -> usize {
        const APART: usize = 4;
        let mut lattices: Vec<Shape> = ndarray::indices([APART; 3]).into_iter().map(Into::into).collect();
        lattices.sort_by_key(|first| key.at(first[0]).at(first[1]).at(first[2]).0);
        let mut flips = 0;
        for first in lattices {
            let mut awake = std::mem::take(&mut self.awake);
            let planes = awake.par_chunks_mut(self.shape[1] * self.shape[2]).enumerate().skip(first[0]).step_by(APART);
            let propose_plane = |(plane, awake): (usize, &mut [bool])| {
                let mut found = Vec::new();
                for line in (first[1]..self.shape[1]).step_by(APART).take_while(|_| context.running()) {
                    for column in (first[2]..self.shape[2]).step_by(APART) {
                        let (site, awake) = ([plane, line, column], &mut awake[line * self.shape[2] + column]);
                        if *awake {
                            let new;
                            (new, *awake) = self.propose(labels, flags, site);
                            found.extend(new.map(|new| (key.at(self.index(site)).0, site, new)));
                        }
                    }
                }
                found
            };
            let mut proposals: Vec<_> = planes.flat_map_iter(propose_plane).collect();
            self.awake = awake;
            proposals.par_sort_unstable();
            for (_, site, new) in proposals.into_iter().take_while(|_| context.running()) {
                let counted = flags.get(self.index(site)).is_none_or(|flag| flag & UNCOUNTED == 0);
                let (change, spring) = self.change(labels, site, new, counted);
                if change + spring < 0.0 {
                    self.flip(labels, site, new, counted);
                    flips += 1;
                }
            }
        }
        flips
    }

    fn flip(&mut self, labels: &mut [u8], site: Shape, new: u8, counted: bool) {
        let old = labels[self.index(site)];
        for view in 0..self.tables.len() {
            let around = self.gather(labels, site, self.tables[view].axes);
            let table = &mut self.tables[view];
            self.layout.moves(&around, old, new, |from, to| {
                table.add(from, -1);
                table.add(to, 1);
            });
        }
        if counted {
            self.excess[usize::from(old)] -= 1.0;
            self.excess[usize::from(new)] += 1.0;
        }
        labels[self.index(site)] = new;
        let [planes, lines, columns] = [0, 1, 2].map(|axis| &self.offsets[axis][site[axis] + SIDE - 2..][..3]);
        for line in planes.iter().flat_map(|plane| lines.iter().map(move |line| plane + line)) {
            columns.iter().for_each(|column| self.awake[line + column] = true);
        }
    }

    /// The chi-square distance per voxel, averaged over the planes.
    pub fn distance(&self) -> f64 {
        let term = |(bin, (&count, &wanted)): (usize, (&i64, &f32))| {
            f64::from(self.layout.weight(bin)) * (count as f64 - f64::from(wanted)).powi(2)
                / (count as f64 + f64::from(wanted) + 1.0)
        };
        let total: f64 =
            self.tables.iter().flat_map(|table| table.counts.iter().zip(&table.wanted).enumerate()).map(term).sum();
        total / (self.tables.len().max(1) * self.shape.iter().product::<usize>()) as f64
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
