//! One plane's histograms, with the change in energy if a bin loses or gains a pattern.

use super::layout::Layout;

struct Bin {
    count: i64,
    wanted: f32,
    weight: f32,
}

impl Bin {
    /// The change in energy from one more pattern than `count`.
    ///
    /// A bin with count n and target t has the energy (n - t)^2 / s, where s = n + t + 1. As n - t = s - (2t + 1),
    /// that is s - 2 (2t + 1) + (2t + 1)^2 / s, and one more pattern changes it by 1 - (2t + 1)^2 / (s (s + 1)).
    /// Subtracting two energies would lose the digits for large n.
    #[inline(always)]
    fn rise(&self, count: i64) -> f32 {
        let total = (count as f32 + self.wanted + 1.0).max(1.0);
        self.weight * (1.0 - (2.0 * self.wanted + 1.0).powi(2) / (total * (total + 1.0)))
    }
}

pub struct Table {
    bins: Vec<Bin>,
    /// For each bin, the change in energy from one pattern fewer, and from one more.
    slopes: Vec<[f32; 2]>,
}

impl Table {
    pub fn new(layout: &Layout, counts: Vec<i64>, wanted: impl Iterator<Item = f32>) -> Self {
        let bin = |(bin, (count, wanted))| Bin { count, wanted, weight: layout.weight(bin) };
        let bins: Vec<_> = counts.into_iter().zip(wanted).enumerate().map(bin).collect();
        let slopes = bins.iter().map(|bin| [-bin.rise(bin.count - 1), bin.rise(bin.count)]).collect();
        Self { bins, slopes }
    }

    /// The change in energy if a pattern moves from one bin to another.
    #[inline(always)]
    pub fn change(&self, [from, to]: [usize; 2]) -> f32 {
        self.slopes[from][0] + self.slopes[to][1]
    }

    /// Moves a pattern. The slope back to where a bin was is known, so only the one ahead is computed.
    #[inline(always)]
    pub fn transfer(&mut self, [from, to]: [usize; 2]) {
        let bin = &mut self.bins[from];
        bin.count -= 1;
        self.slopes[from] = [-bin.rise(bin.count - 1), -self.slopes[from][0]];
        let bin = &mut self.bins[to];
        bin.count += 1;
        self.slopes[to] = [-self.slopes[to][1], bin.rise(bin.count)];
    }

    /// The weighted chi-square distance between the counts and their targets.
    pub fn energy(&self) -> f64 {
        let term = |bin: &Bin| {
            let (count, wanted) = (bin.count as f64, f64::from(bin.wanted));
            f64::from(bin.weight) * (count - wanted).powi(2) / (count + wanted + 1.0)
        };
        self.bins.iter().filter(|bin| bin.count != 0 || bin.wanted != 0.0).map(term).sum()
    }
}
