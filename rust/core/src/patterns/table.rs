//! One plane's histograms, and the change in energy if patterns move between their bins.
//!
//! Flips are made one at a time, so they only change the counts, and work out the slopes that they need. The many
//! proposals between two batches of flips read slopes that were worked out once.

use std::hint::black_box;

use super::layout::{CODES, Layout, Moves};

/// Stored slopes are in this many steps to a unit of energy. They lie between 0 and 4.
const STEPS: f32 = 8192.0;
/// Slopes are refreshed in runs of this many bins.
const RUN: usize = 16;

/// A bin with count n and target t has the energy (n - t)^2 / s, where s = n + t + 1.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
struct Bin {
    /// n - t. It counts single patterns up to 2^24, beyond which one more hardly changes the slope.
    excess: f32,
    /// 2t + 1, so that s is the sum of the two.
    base: f32,
}

impl Bin {
    /// 1 less the change in energy from one more pattern, after `fewer` have been taken away.
    ///
    /// With b = 2t + 1 the energy is s - 2b + b^2 / s, and one more pattern changes it by 1 - b^2 / (s (s + 1)).
    /// Subtracting two energies would lose the digits for large n. The 1 cancels when a pattern moves.
    #[inline(always)]
    fn pull(self, fewer: f32) -> f32 {
        let total = self.excess + self.base - fewer;
        let total = if total > 1.0 { total } else { 1.0 };
        self.base * self.base / (total * (total + 1.0))
    }
}

struct Histogram {
    bins: Box<[Bin; CODES]>,
    /// Each bin's pull on a pattern that leaves it, and on one that enters, as of the last refresh.
    slopes: [Box<[u16; CODES]>; 2],
    /// For each run of bins, whether it has changed since.
    is_stale: Box<[bool; CODES / RUN]>,
}

fn filled<T: Clone, const LENGTH: usize>(value: T) -> Box<[T; LENGTH]> {
    vec![value; LENGTH].try_into().ok().expect("the length")
}

pub struct Table(Vec<Histogram>);

impl Table {
    /// `counts` and `wanted` are in the order of the layout's bins.
    pub fn new(layout: &Layout, counts: &[i64], wanted: impl Iterator<Item = f32>) -> Self {
        let empty = |_| Histogram {
            bins: filled(Bin { excess: 0.0, base: 1.0 }),
            slopes: [filled(0), filled(0)],
            is_stale: filled(false),
        };
        let mut histograms: Vec<_> = (0..=layout.tracked()).map(empty).collect();
        for ((place, &count), wanted) in layout.places().zip(counts).zip(wanted) {
            let (histogram, excess) = (&mut histograms[place / CODES], (count as f64 - f64::from(wanted)) as f32);
            histogram.bins[place % CODES] = Bin { excess, base: 2.0 * wanted + 1.0 };
            histogram.is_stale[place % CODES / RUN] = true;
        }
        Self(histograms)
    }

    /// Brings the slopes that `estimate` reads up to date.
    #[inline(always)]
    pub fn refresh(&mut self) {
        for Histogram { bins, slopes, is_stale } in &mut self.0 {
            for (run, is_stale) in is_stale.iter_mut().enumerate().filter(|(_, is_stale)| **is_stale) {
                *is_stale = false;
                let bins = bins.as_chunks::<RUN>().0[run];
                for (slopes, fewer) in slopes.iter_mut().zip([1.0, 0.0]) {
                    for (slope, bin) in slopes.as_chunks_mut::<RUN>().0[run].iter_mut().zip(bins) {
                        // Adding 2^23 leaves the rounded integer in the low bits, and vectorises where a cast does not.
                        *slope = (bin.pull(fewer) * STEPS + 8_388_608.0).to_bits() as u16;
                    }
                }
            }
        }
    }

    /// The change in energy from `moves`, by the slopes of the last refresh.
    #[inline(always)]
    pub fn estimate<const COUNT: usize>(&self, moves: &Moves<COUNT>) -> f32 {
        let mut sums = [0; 2];
        for ((sum, slopes), codes) in sums.iter_mut().zip(&self.0[moves.histogram].slopes).zip(&moves.codes) {
            codes.iter().for_each(|&code| *sum += i32::from(slopes[usize::from(code)]));
        }
        (sums[0] - sums[1]) as f32 * (moves.weight / STEPS)
    }

    /// The change in energy from `moves`, by the counts as they are now.
    #[inline(always)]
    pub fn change<const COUNT: usize>(&self, moves: &Moves<COUNT>) -> f32 {
        let (histogram, mut bins) = (&self.0[moves.histogram].bins, [[Bin { excess: 0.0, base: 0.0 }; COUNT]; 2]);
        for (bin, &code) in bins.as_flattened_mut().iter_mut().zip(moves.codes.as_flattened()) {
            *bin = histogram[usize::from(code)];
        }
        // Only once the bins lie side by side in memory does the compiler divide whole vectors of them.
        let ([left, entered], mut changes) = (black_box(&bins), [0.0; COUNT]);
        for index in 0..COUNT {
            changes[index] = left[index].pull(1.0) - entered[index].pull(0.0);
        }
        let mut sums = [0.0; 4];
        for four in black_box(&changes).as_chunks::<4>().0 {
            (0..4).for_each(|lane| sums[lane] += four[lane]);
        }
        moves.weight * ((sums[0] + sums[2]) + (sums[1] + sums[3]))
    }

    #[inline(always)]
    pub fn transfer<const COUNT: usize>(&mut self, moves: &Moves<COUNT>) {
        let Histogram { bins, is_stale, .. } = &mut self.0[moves.histogram];
        for (codes, step) in moves.codes.iter().zip([-1.0, 1.0]) {
            for &code in codes {
                bins[usize::from(code)].excess += step;
                is_stale[usize::from(code) / RUN] = true;
            }
        }
    }

    /// The weighted chi-square distance between the counts and their targets.
    pub fn energy(&self, layout: &Layout) -> f64 {
        let of_histogram = |(index, histogram): (usize, &Histogram)| {
            let terms = histogram.bins.iter().filter(|bin| bin.excess != 0.0);
            let sum: f64 = terms.map(|bin| f64::from(bin.excess * bin.excess / (bin.excess + bin.base))).sum();
            f64::from(layout.weight(index)) * sum
        };
        self.0.iter().enumerate().map(of_histogram).sum()
    }
}
