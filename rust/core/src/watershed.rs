//! Splits a height field into its hills: by walls that keep touching bodies apart, or by labels that become grains.

use crate::Shape;
use crate::context::Context;

/// Heights are sorted into this many levels. Finer ones would not move a wall.
const LEVELS: usize = 4096;
const UNSEEN: u32 = u32::MAX;
const WALL: u32 = u32::MAX - 1;
/// Voxels and hills are numbered in 32 bits, less the two marks above.
pub const MOST_VOXELS: usize = WALL as usize;

/// The hills found so far. One that has been merged points to the hill that took it in.
#[derive(Default)]
struct Hills {
    parents: Vec<u32>,
    peaks: Vec<f32>,
}

impl Hills {
    fn add(&mut self, peak: f32) -> u32 {
        self.parents.push(self.peaks.len() as u32);
        self.peaks.push(peak);
        self.peaks.len() as u32 - 1
    }

    fn root(&mut self, mut hill: u32) -> u32 {
        while self.parents[hill as usize] != hill {
            self.parents[hill as usize] = self.parents[self.parents[hill as usize] as usize];
            hill = self.parents[hill as usize];
        }
        hill
    }
}

/// The voxels from the highest to the lowest, by a counting sort.
fn descending(heights: &[f32]) -> Vec<u32> {
    let (low, high) = heights.iter().fold((f32::MAX, f32::MIN), |(low, high), &at| (low.min(at), high.max(at)));
    let scale = (LEVELS - 1) as f32 / (high - low).max(1e-9);
    let level = |height: f32| (((high - height) * scale) as usize).min(LEVELS - 1);
    let mut starts = vec![0_u32; LEVELS + 1];
    heights.iter().for_each(|&height| starts[level(height) + 1] += 1);
    (1..LEVELS).for_each(|index| starts[index] += starts[index - 1]);
    let mut order = vec![0; heights.len()];
    for (voxel, &height) in heights.iter().enumerate() {
        let slot = &mut starts[level(height)];
        order[*slot as usize] = voxel as u32;
        *slot += 1;
    }
    order
}

/// The voxels that share a face with `voxel`.
fn beside(voxel: usize, shape: Shape, wraps: [bool; 3]) -> impl Iterator<Item = usize> {
    let strides = [shape[1] * shape[2], shape[2], 1];
    let mut found = [None; 6];
    for axis in 0..3 {
        let (at, last, stride) = (voxel / strides[axis] % shape[axis], shape[axis] - 1, strides[axis]);
        found[2 * axis] = if at > 0 { Some(voxel - stride) } else { wraps[axis].then_some(voxel + last * stride) };
        found[2 * axis + 1] = if at < last { Some(voxel + stride) } else { wraps[axis].then(|| voxel - last * stride) };
    }
    found.into_iter().flatten()
}

/// Marks walls, one voxel thick, that no path through the faces of voxels crosses from one hill to another.
///
/// The voxels are flooded from the top down. Where two hills meet, the lower stays a hill of its own if its peak is
/// above `least_peak` and the pass between them lies below `neck` times that peak. Otherwise it is a mere shoulder of
/// the higher one. Heights count from the bodies' surface.
pub fn walls(
    context: &Context,
    heights: &[f32],
    shape: Shape,
    wraps: [bool; 3],
    least_peak: f32,
    neck: f32,
) -> Vec<bool> {
    let (mut hills, mut owners) = (Hills::default(), vec![UNSEEN; heights.len()]);
    for voxel in descending(heights).into_iter().map(|voxel| voxel as usize).take_while(|_| context.running()) {
        let (mut met, mut count) = ([0; 6], 0);
        for owner in beside(voxel, shape, wraps).map(|other| owners[other]).filter(|&one| one < WALL) {
            met[count] = hills.root(owner);
            count += 1;
        }
        let met = &met[..count];
        let Some(&highest) = met.iter().max_by(|&&a, &&b| hills.peaks[a as usize].total_cmp(&hills.peaks[b as usize]))
        else {
            owners[voxel] = hills.add(heights[voxel]);
            continue;
        };
        owners[voxel] = highest;
        for &hill in met.iter().filter(|&&hill| hill != highest) {
            let peak = hills.peaks[hill as usize];
            if peak > least_peak && heights[voxel] < neck * peak {
                owners[voxel] = WALL;
            } else {
                hills.parents[hill as usize] = highest;
            }
        }
    }
    owners.into_iter().map(|owner| owner == WALL).collect()
}

/// The highest place at which a hill, with the shoulders it has taken in, meets a higher one.
pub struct Pass {
    /// The labels on either side.
    pub between: [u32; 2],
    /// The height of the lower hill's peak.
    pub peak: f32,
    pub height: f32,
}

/// Labels each voxel, from 0, with the peak to which its steepest way up leads, and lists the passes from the top down.
///
/// The passes join all the labels in a tree. Joining the labels across any of them leaves connected regions, so one
/// flood serves every choice of how far a hill must rise to count.
pub fn hills(context: &Context, heights: &[f32], shape: Shape, wraps: [bool; 3]) -> (Vec<u32>, Vec<Pass>) {
    let (mut hills, mut labels, mut passes) = (Hills::default(), vec![UNSEEN; heights.len()], Vec::new());
    for voxel in descending(heights).into_iter().map(|voxel| voxel as usize).take_while(|_| context.running()) {
        let (mut met, mut count, mut steepest) = ([0; 6], 0, (f32::NEG_INFINITY, UNSEEN));
        for other in beside(voxel, shape, wraps).filter(|&other| labels[other] != UNSEEN) {
            met[count] = labels[other];
            count += 1;
            if count == 1 || heights[other] > steepest.0 {
                steepest = (heights[other], labels[other]);
            }
        }
        let own = if count == 0 { hills.add(heights[voxel]) } else { steepest.1 };
        labels[voxel] = own;
        for &other in met[..count].iter().filter(|&&other| other != own) {
            // Hills are numbered from the highest down.
            let roots = [hills.root(own), hills.root(other)];
            let (higher, lower) = (roots[0].min(roots[1]), roots[0].max(roots[1]) as usize);
            if roots[0] != roots[1] {
                hills.parents[lower] = higher;
                passes.push(Pass { between: [own, other], peak: hills.peaks[lower], height: heights[voxel] });
            }
        }
    }
    (labels, passes)
}
