//! The middles of the carbon rings. They have no bonds to break, so they order into a triangular lattice far sooner
//! than atoms would order into a honeycomb.

use rayon::prelude::*;

use super::guide::Guide;
use super::space::{Cells, Point, Vector};
use crate::context::Context;
use crate::random::Key;

/// Centres nearer than this repel each other with a force of the overlap. In graphene they are 2.46 Å apart.
const DIAMETER: f32 = 2.75;
/// The guide's weight against that repulsion. With much less, crowded centres leave the sheets.
const PULL: f32 = 1.1;
/// The lattice freezes between these temperatures.
const HOT: f32 = 0.02;
const COLD: f32 = 0.004;
const STEP: f32 = 0.35;
/// The share of its velocity that a centre keeps from one step to the next.
const INERTIA: f32 = 0.97;
/// This share of the steps, at the start and at the end, has no noise, so that the centres come to rest.
const QUENCH: f32 = 0.04;
/// Neighbours are listed this much beyond the diameter, once in so many steps. Staler lists heat the lattice.
const SKIN: f32 = 0.9;
const STEPS_PER_LIST: usize = 12;
const MOST_NEIGHBOURS: usize = 15;
const CHUNK: usize = 512;

/// About `count` points on the dark sheets. They are dealt out evenly along a raster, so that flat sheets get equal shares.
pub fn scatter(context: &Context, guide: &Guide, count: usize, key: Key) -> Vec<Point> {
    let shape = guide.shape.map(|length| 2 * length);
    let plane = |index: usize| {
        (0..shape[1] * shape[2]).map(move |within| {
            let (node, key) = ([index, within / shape[2], within % shape[2]], key.at(index).at(within));
            let jitter = |axis: usize| if axis == 0 { 1 << 31 } else { key.at(axis).0 >> 32 };
            let point: Point =
                std::array::from_fn(|i| ((((node[i] as u64) << 32) + jitter(i)) / shape[i] as u64) as u32);
            (point, f64::from(guide.at(point).0.min(0.0).powi(2)))
        })
    };
    let weights = |index| if context.running() { plane(index).map(|site| site.1).sum() } else { 0.0 };
    let mut starts = vec![0.0];
    for total in (0..shape[0]).into_par_iter().map(weights).collect::<Vec<f64>>() {
        starts.push(starts[starts.len() - 1] + total);
    }
    let share = starts[shape[0]] / count as f64;
    let dealt = |index: usize| {
        let mut sum = starts[index];
        plane(index).take_while(|_| context.running()).filter_map(move |(point, weight)| {
            let before = (sum / share + 0.5) as usize;
            sum += weight;
            ((sum / share + 0.5) as usize > before).then_some(point)
        })
    };
    (0..shape[0]).into_par_iter().flat_map_iter(dealt).collect()
}

/// Cools `points` on the guide's sheets, under a soft repulsion and random kicks.
pub fn cool(context: &Context, guide: &Guide, points: &mut Vec<Point>, steps: usize, key: Key) {
    let space = guide.space;
    let mut cells = Cells::new(space, DIAMETER + SKIN);
    points.sort_by_cached_key(|&point| cells.index(point));
    let mut velocities = vec![Vector::zeros(); points.len()];
    let mut lists = vec![(0u32, [0u32; MOST_NEIGHBOURS]); points.len()];
    let mut next = points.clone();
    for step in (0..steps).take_while(|_| context.running()) {
        // The scattered centres overlap, and move fast at first.
        if step % STEPS_PER_LIST == 0 || step < 3 * STEPS_PER_LIST {
            cells.refill(points.iter().copied().zip(0..));
            lists.par_iter_mut().enumerate().with_min_len(CHUNK).for_each(|(index, (count, list))| {
                *count = 0;
                cells.around(points[index], DIAMETER + SKIN, |other, _| {
                    if other as usize != index && (*count as usize) < MOST_NEIGHBOURS {
                        list[*count as usize] = other;
                        *count += 1;
                    }
                });
            });
        }
        let done = step as f32 / steps as f32;
        let moving = (QUENCH..1.0 - QUENCH).contains(&done);
        let (temperature, inertia) = if moving { (HOT + (COLD - HOT) * done, INERTIA) } else { (0.0, 0.8) };
        // A uniform kick from -1/2 to 1/2 has a variance of 1/12.
        let (kick, key) = ((12.0 * temperature * (1.0 - inertia * inertia)).sqrt(), key.at(step));
        let each = next.par_iter_mut().zip(&mut velocities).enumerate().with_min_len(CHUNK);
        each.for_each(|(index, (next, velocity))| {
            let (point, (count, list)) = (points[index], &lists[index]);
            let mut force = guide.at(point).1 * -PULL;
            for &other in &list[..*count as usize] {
                let offset = space.offset(point, points[other as usize]);
                force -= offset * (DIAMETER / (offset.norm() + 1e-6) - 1.0).max(0.0);
            }
            let bits = key.at(index).0;
            let noise = Vector::from_fn(|axis, _| f32::from((bits >> (16 * axis)) as u16) / 65535.0 - 0.5);
            *velocity = *velocity * inertia + force * STEP + noise * kick;
            *next = space.moved(point, *velocity * STEP);
        });
        std::mem::swap(points, &mut next);
    }
}
