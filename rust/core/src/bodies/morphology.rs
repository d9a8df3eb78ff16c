//! Morphological statistics of a two-phase section, by which drawn bodies are compared with an exemplar.
//!
//! Each statistic is a frequency over the places where its stencil fits, so pictures of any size can be compared.

use ndarray::{ArrayView2, ArrayView3};
use rayon::prelude::*;

use super::bitmap::Bitmap;
use crate::context::Context;

/// The lags of the two-point function, in pixels.
const LAGS: [usize; 9] = [1, 2, 3, 4, 6, 8, 12, 16, 24];
/// Lineal paths are measured for 4, 8, 16 and 32 pixels.
const PATHS: usize = 4;
/// The radii of the octagons with which each phase is eroded and opened.
const RADII: [usize; 6] = [1, 2, 3, 4, 6, 8];
/// The interface's curvature is counted in `BINS` classes at each of `SCALES`.
const SCALES: usize = 3;
const BINS: usize = 8;
/// The lags at which the directions of the interface are compared.
const TURNING_LAGS: [usize; 4] = [4, 8, 14, 24];

/// The number of statistics that are measured along the rows, and again down the columns.
pub const DIRECTED: usize = LAGS.len() + 2 * PATHS;
pub const COUNT: usize = 2 * DIRECTED + 2 * PATHS + 2 * (1 + 3 * RADII.len()) + SCALES * BINS + TURNING_LAGS.len();

/// The statistics of each section in turn, as [`describe`] gives them.
pub fn describe_all(context: &Context, sections: ArrayView3<bool>, margin: usize) -> Vec<f32> {
    let described = |section| {
        context.path.vectorize(
            #[inline(always)]
            || describe(section, margin),
        )
    };
    sections.outer_iter().into_par_iter().map(described).collect::<Vec<_>>().concat()
}

/// The `COUNT` statistics of a section that is continued periodically by `margin` pixels. In order they are:
///
/// - along the rows and then down the columns, how often pixels differ at each lag, and each phase's lineal path;
/// - each phase's lineal path along the diagonals;
/// - for each phase its Euler number, and for each radius the area and the Euler number that erosion leaves, and the
///   area that opening removes;
/// - at each scale, how much interface has each share of the phase around it, which measures its curvature;
/// - at each lag, how far the interface keeps its direction.
#[inline(always)]
pub fn describe(section: ArrayView2<bool>, margin: usize) -> Vec<f32> {
    let (rows, columns) = section.dim();
    let (size, mut pixels) = ([rows + margin, columns + margin], Vec::new());
    for row in 0..size[0] {
        let start = pixels.len();
        let line = section.row(row % rows);
        pixels.extend(line.as_standard_layout().as_slice().expect("in order").iter().map(|&one| u8::from(one)));
        while pixels.len() < start + size[1] {
            pixels.extend_from_within(start..start + columns.min(start + size[1] - pixels.len()));
        }
    }
    let inside = Bitmap::new(&pixels, size);
    let phases = [inside.with([0, 0], |a, _| !a), inside];
    let mut found = Vec::with_capacity(COUNT);
    for way in [[0, 1], [1, 0]] {
        for lag in LAGS {
            found.push(phases[1].with(way.map(|step| step * lag), |a, b| a ^ b).mean());
        }
        for phase in &phases {
            found.extend(lineal_path(phase, [0, 0], way));
        }
    }
    for phase in &phases {
        let (falling, rising) = (lineal_path(phase, [0, 0], [1, 1]), lineal_path(phase, [1, 0], [0, 1]));
        found.extend((0..PATHS).map(|length| (falling[length] + rising[length]) / 2.0));
    }
    for phase in &phases {
        erode_and_open(phase, &mut found);
    }
    curvatures(pixels, &phases[1], &mut found);
    found.extend(persistence(&phases[1]));
    found
}

/// How often a segment lies wholly in the phase. One step of it leads from the offset `first` to `second`.
#[inline(always)]
fn lineal_path(phase: &Bitmap, first: [usize; 2], second: [usize; 2]) -> [f32; PATHS] {
    let (mut held, mut shares) = (phase.pair(first, phase, second, |a, b| a & b), [0.0; PATHS]);
    for (doubling, share) in shares.iter_mut().enumerate() {
        let [first, second] = [first, second].map(|offset| offset.map(|step| step * (2 << doubling)));
        held = held.pair(first, &held, second, |a, b| a & b);
        *share = held.mean();
    }
    shares
}

#[inline(always)]
fn erode_and_open(phase: &Bitmap, found: &mut Vec<f32>) {
    found.push(phase.euler());
    let mut eroded = phase.clone();
    for radius in 1..=RADII[RADII.len() - 1] {
        eroded = eroded.over_neighbours(radius, |a, b| a & b);
        if RADII.contains(&radius) {
            let mut opened = eroded.over_neighbours(1, |a, b| a | b);
            for step in 2..=radius {
                opened = opened.over_neighbours(step, |a, b| a | b);
            }
            let removed = opened.pair([0, 0], phase, [2 * radius; 2], |a, b| a ^ b);
            found.extend([eroded.mean(), eroded.euler(), removed.mean()]);
        }
    }
}

/// The autocorrelation of the cosine and the sine of twice the interface's angle, as 2 x 2 blocks show them.
#[inline(always)]
fn persistence(phase: &Bitmap) -> [f32; TURNING_LAGS.len()] {
    let (differ, both) = (|a, b| a ^ b, |a, b| a & b);
    let axial = [phase.with([0, 1], differ).with([1, 0], both), phase.with([1, 0], differ).with([0, 1], both)];
    let diagonal = [phase.with([1, 1], differ), phase.pair([1, 0], phase, [0, 1], differ)];
    let mut found = [0.0; TURNING_LAGS.len()];
    for [one, other] in [&axial, &diagonal] {
        // The value is 1 where only `one` is set, and -1 where only `other` is.
        let has_sign = one.pair([0, 0], other, [0, 0], differ);
        for (sum, lag) in found.iter_mut().zip(TURNING_LAGS) {
            for offset in [[0, lag], [lag, 0], [0, lag + 1], [lag + 1, 0]] {
                let pairs = has_sign.with(offset, both);
                *sum += (pairs.mean() - 2.0 * pairs.pair([0, 0], &one.with(offset, differ), [0, 0], both).mean()) / 4.0;
            }
        }
    }
    found
}

#[inline(always)]
fn curvatures(mut smooth: Vec<u8>, phase: &Bitmap, found: &mut Vec<f32>) {
    // A place is the corner between four pixels. It is on the interface if they are not all alike.
    let (all, any) = (|a, b| a & b, |a, b| a | b);
    let filled = phase.with([0, 1], all).with([1, 0], all);
    let places = phase.with([0, 1], any).with([1, 0], any).pair([0, 0], &filled, [0, 0], |a, b| a ^ b).places();
    let ([rows, columns], mut spare, mut width) = (phase.size, Vec::with_capacity(smooth.len()), 0);
    smooth.iter_mut().for_each(|pixel| *pixel *= 252);
    // Averaging pixels that lie ever further apart makes a binomial filter, about twice as wide at each scale.
    for gaps in [&[1, 1, 1, 2, 2][..], &[4, 4], &[8, 8]] as [&[usize]; SCALES] {
        for offset in gaps.iter().flat_map(|&gap| [gap, gap * columns]) {
            let pairs = smooth.iter().zip(&smooth[offset.min(smooth.len())..]);
            spare.clear();
            spare.extend(pairs.map(|(&a, &b)| (u16::from(a) + u16::from(b)).div_ceil(2) as u8));
            std::mem::swap(&mut smooth, &mut spare);
        }
        width += gaps.iter().sum::<usize>();
        let (valid, mut bins) = ([rows, columns].map(|length| length.saturating_sub(width)), [0_u32; BINS]);
        for place in &places {
            let [row, column] = place.map(|at| at.wrapping_sub(width / 2));
            if row < valid[0] && column < valid[1] {
                // The outermost classes take the tails, which are rare.
                bins[(usize::from(smooth[row * columns + column]).saturating_sub(32) / 24).min(BINS - 1)] += 1;
            }
        }
        found.extend(bins.map(|count| count as f32 / (valid[0] * valid[1]) as f32));
    }
}
