//! Swaps the orientations of grains until their neighbours are misoriented as in a measured map.

use crate::context::Context;
use crate::random::Key;

/// A bin that should be empty costs as much as one with this share.
const LEAST_SHARE: f64 = 1e-4;

/// Two histograms are matched at once: one that counts pairs of neighbours, and one that counts their boundary.
pub type Shares = [f32; 2];

pub struct Neighbours<'a> {
    /// The pairs of grains that touch.
    pub pairs: &'a [[u32; 2]],
    /// What each pair adds to the histograms.
    pub weights: &'a [Shares],
    /// A square, symmetric table: the bin into which two orientations fall.
    pub bins: &'a [u32],
    /// The wanted share of each bin.
    pub targets: &'a [Shares],
}

/// Lowers the chi-squared distance from the targets. `choices` holds each grain's row in the table of bins.
///
/// Only grains of one class swap. The grains come sorted by `classes`, and each tries one partner in each round.
pub fn swap(context: &Context, choices: &mut [u32], classes: &[u32], neighbours: &Neighbours, rounds: usize, key: Key) {
    let Neighbours { pairs, weights, bins, targets } = neighbours;
    let side = bins.len().isqrt();
    let bin = |a: u32, b: u32| bins[a as usize * side + b as usize] as usize;
    let mut excess: Vec<[f64; 2]> = targets.iter().map(|target| target.map(|share| -f64::from(share))).collect();
    // Adds to a bin, and returns the change of the distance.
    let mut add = |bin: usize, weight: Shares, sign: f64| -> f64 {
        let mut change = 0.0;
        for kind in 0..2 {
            let (old, step) = (excess[bin][kind], sign * f64::from(weight[kind]));
            excess[bin][kind] += step;
            change += step * (2.0 * old + step) / (f64::from(targets[bin][kind]) + LEAST_SHARE);
        }
        change
    };
    let mut touching = vec![Vec::new(); choices.len()];
    for (&[a, b], &weight) in pairs.iter().zip(*weights) {
        touching[a as usize].push((b as usize, weight));
        touching[b as usize].push((a as usize, weight));
        add(bin(choices[a as usize], choices[b as usize]), weight, 1.0);
    }
    let mut exchange = |choices: &mut [u32], first: usize, second: usize| -> f64 {
        let mut change = 0.0;
        for (grain, partner) in [(first, second), (second, first)] {
            for &(other, weight) in touching[grain].iter().filter(|one| one.0 != partner) {
                change += add(bin(choices[grain], choices[other]), weight, -1.0);
                change += add(bin(choices[partner], choices[other]), weight, 1.0);
            }
        }
        choices.swap(first, second);
        change
    };
    for round in 0..rounds {
        for (grain, &class) in classes.iter().enumerate().take_while(|_| context.running()) {
            let start = classes.partition_point(|&other| other < class);
            let partner = start + key.at(round).at(grain).below(classes[start..].partition_point(|&one| one == class));
            if choices[grain] != choices[partner] && exchange(choices, grain, partner) > 0.0 {
                exchange(choices, grain, partner);
            }
        }
    }
}
