//! Finds the walls between the hills of a height field, so that bodies which touch can be kept apart.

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
    let strides = [shape[1] * shape[2], shape[2], 1];
    let (mut hills, mut owners) = (Hills::default(), vec![UNSEEN; heights.len()]);
    for voxel in descending(heights).into_iter().map(|voxel| voxel as usize).take_while(|_| context.running()) {
        let (mut met, mut count) = ([0; 6], 0);
        for axis in 0..3 {
            let (at, last, stride) = (voxel / strides[axis] % shape[axis], shape[axis] - 1, strides[axis]);
            let before = if at > 0 { Some(voxel - stride) } else { wraps[axis].then_some(voxel + last * stride) };
            let after = if at < last { Some(voxel + stride) } else { wraps[axis].then_some(voxel - last * stride) };
            for owner in [before, after].into_iter().flatten().map(|other| owners[other]).filter(|&one| one < WALL) {
                met[count] = hills.root(owner);
                count += 1;
            }
        }
        let met = &met[..count];
        let Some(&highest) = met.iter().max_by(|&&a, &&b| hills.peaks[a as usize].total_cmp(&hills.peaks[b as usize]))
        else {
            owners[voxel] = hills.parents.len() as u32;
            hills.parents.push(owners[voxel]);
            hills.peaks.push(heights[voxel]);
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
