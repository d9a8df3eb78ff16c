//! Ever coarser networks, each node of which stands for a group of nodes of the one before.
//!
//! A group is a connected piece of a 2 x 2 x 2 block. Whole blocks would join pores through the wall between them,
//! and good conductors through a poor one, and the coarse network would then miss the slowest errors.

use std::ops::Range;

use rayon::prelude::*;

use super::lattice::Places;
use super::vectors::{Real, update};
use crate::context::Context;

/// A network with no more nodes than this is solved directly.
const COARSEST: usize = 64;
/// A level should have at most this share of the nodes of the one before, since it is visited twice as often.
const LARGEST_SHARE: f64 = 0.35;
/// A link that has less than this share of a node's conductance is weak.
const WEAK: f32 = 0.04;
/// A node whose ground is this many times its links is solved by smoothing alone.
const GROUNDED: f32 = 20.0;
/// The parent of such a node, which needs no coarser level.
const NONE: u32 = u32::MAX;
/// A group's list of neighbours is padded with itself to a multiple of this. Nearly all lists then have one length,
/// so the processor can predict where they end.
pub const SIDES: usize = 6;

/// The groups that one task deals with.
const TASK: usize = 2048;

pub trait Network: Sync {
    fn count(&self) -> usize;
    /// Calls `visit` with each neighbour of a node, and the conductance to it.
    fn links(&self, node: usize, visit: impl FnMut(usize, f32));
    /// The conductance from a node to fixed values.
    fn ground(&self, node: usize) -> f32;
}

/// A list of nodes for each node.
pub struct Lists {
    starts: Vec<u32>,
    pub items: Vec<u32>,
}

impl Lists {
    #[inline(always)]
    pub fn span(&self, node: usize) -> Range<usize> {
        self.starts[node] as usize..self.starts[node + 1] as usize
    }

    #[inline(always)]
    pub fn of(&self, node: usize) -> &[u32] {
        &self.items[self.span(node)]
    }

    /// `fill(node, list)` gives each of `count` nodes its list.
    fn made_by(context: &Context, count: usize, fill: impl Fn(usize, &mut Vec<u32>) + Sync) -> Self {
        let part = |first: usize| {
            let (mut lengths, mut items, mut list) = (Vec::new(), Vec::new(), Vec::new());
            for node in (first..count.min(first + TASK)).take_while(|_| context.running()) {
                fill(node, &mut list);
                lengths.push(list.len() as u32);
                items.append(&mut list);
            }
            (lengths, items)
        };
        let (lengths, items): (Vec<_>, Vec<_>) = (0..count).into_par_iter().step_by(TASK).map(part).unzip();
        let mut starts = vec![0];
        lengths.iter().flatten().for_each(|length| starts.push(starts[starts.len() - 1] + length));
        Self { starts, items: items.concat() }
    }

    /// For each of `count` groups, the indices in `parents` of its members.
    fn members(parents: &[u32], count: usize) -> Self {
        let grouped = || parents.iter().enumerate().filter(|&(_, &parent)| parent != NONE);
        let mut starts = vec![0; count + 1];
        grouped().for_each(|(_, &parent)| starts[parent as usize] += 1);
        (0..count).for_each(|group| starts[group + 1] += starts[group]);
        let mut items = vec![0; starts[count] as usize];
        for (node, &parent) in grouped().rev() {
            starts[parent as usize] -= 1;
            items[starts[parent as usize] as usize] = node as u32;
        }
        Self { starts, items }
    }
}

/// The nodes and links of one coarse network. Several sets of conductances may share them.
pub struct Level {
    /// For each node of the finer network, its group.
    parents: Vec<u32>,
    members: Lists,
    /// The members that are restricted, counted from the first of those, if not all are.
    restricted: Option<Lists>,
    pub neighbours: Lists,
}

pub struct Conductances {
    /// In the order of the level's neighbours.
    pub links: Vec<f32>,
    pub ground: Vec<f32>,
}

impl Network for (&Level, &Conductances) {
    fn count(&self) -> usize {
        self.0.count()
    }

    #[inline(always)]
    fn links(&self, node: usize, mut visit: impl FnMut(usize, f32)) {
        let span = self.0.neighbours.span(node);
        for (&other, &weight) in self.0.neighbours.items[span.clone()].iter().zip(&self.1.links[span]) {
            visit(other as usize, weight);
        }
    }

    #[inline(always)]
    fn ground(&self, node: usize) -> f32 {
        self.1.ground[node]
    }
}

/// All the levels below `fine`, with its conductances on them. Only the nodes from `first` on will be restricted.
pub fn coarsen(
    context: &Context,
    fine: &impl Network,
    mut places: Places,
    first: usize,
) -> Option<(Vec<Level>, Vec<Conductances>)> {
    let mut levels = vec![Level::new(context, fine, &mut places, first)?];
    let mut conductances = vec![levels[0].weigh(context, fine)?];
    while levels.last()?.count() > COARSEST {
        let finer = (levels.last()?, conductances.last()?);
        let level = Level::new(context, &finer, &mut places, 0)?;
        conductances.push(level.weigh(context, &finer)?);
        levels.push(level);
    }
    Some((levels, conductances))
}

/// The conductances of `fine` on levels made for another network, which must have had all its links.
pub fn weigh(context: &Context, fine: &impl Network, levels: &[Level]) -> Option<Vec<Conductances>> {
    let mut conductances = vec![levels[0].weigh(context, fine)?];
    for pair in levels.windows(2) {
        conductances.push(pair[1].weigh(context, &(&pair[0], conductances.last()?))?);
    }
    Some(conductances)
}

impl Level {
    /// Leaves the places of its own nodes in `places`.
    fn new(context: &Context, finer: &impl Network, places: &mut Places, first: usize) -> Option<Self> {
        let (parents, count) = group(context, finer, places)?;
        let members = Lists::members(&parents, count);
        places.voxels = (0..count).map(|group| places.voxels[members.of(group)[0] as usize]).collect();
        let neighbours = Lists::made_by(context, count, |group, around| {
            for &member in members.of(group) {
                finer.links(member as usize, |other, _| {
                    let parent = parents[other];
                    if parent != NONE && parent as usize != group && !around.contains(&parent) {
                        around.push(parent);
                    }
                });
            }
            around.resize(around.len().next_multiple_of(SIDES), group as u32);
        });
        let restricted = (first > 0).then(|| Lists::members(&parents[first..], count));
        context.running().then_some(Self { parents, members, restricted, neighbours })
    }

    /// Frees what only `weigh` needs.
    pub fn end_weighing(&mut self) {
        if let Some(restricted) = self.restricted.take() {
            self.members = restricted;
        }
    }

    pub fn count(&self) -> usize {
        self.neighbours.starts.len() - 1
    }

    /// Links between two groups are in parallel, so they add.
    fn weigh(&self, context: &Context, finer: &impl Network) -> Option<Conductances> {
        let (mut links, mut ground) = (vec![0.0; self.neighbours.items.len()], vec![0.0; self.count()]);
        let (mut rest, mut parts) = (&mut links[..], Vec::new());
        for (first, ground) in (0..).step_by(TASK).zip(ground.chunks_mut(TASK)) {
            let length = self.neighbours.starts[first + ground.len()] - self.neighbours.starts[first];
            parts.push((first, ground, rest.split_off_mut(..length as usize)?));
        }
        parts.into_par_iter().take_any_while(|_| context.running()).for_each(|(first, ground, mut links)| {
            for (group, ground) in (first..).zip(ground) {
                let around = self.neighbours.of(group);
                let links = links.split_off_mut(..around.len()).expect("the part holds its groups' links");
                for &member in self.members.of(group) {
                    *ground += finer.ground(member as usize);
                    finer.links(member as usize, |other, weight| match self.parents[other] {
                        NONE => *ground += weight,
                        parent if parent as usize == group => {}
                        parent => {
                            let slot = around.iter().position(|&other| other == parent);
                            links[slot.expect("the level has every link")] += weight;
                        }
                    });
                }
            }
        });
        context.running().then_some(Conductances { links, ground })
    }

    /// Sums the finer nodes' values over each group.
    pub fn restrict<T: Real>(&self, fine: &[T], coarse: &mut [T]) {
        let members = self.restricted.as_ref().unwrap_or(&self.members);
        update(coarse, |group, _| members.of(group).iter().fold(T::zero(), |sum, &node| sum + fine[node as usize]));
    }

    /// The value of the group that holds a finer node.
    #[inline(always)]
    pub fn value_above<T: Real>(&self, coarse: &[T], node: usize) -> T {
        coarse.get(self.parents[node] as usize).copied().unwrap_or(T::zero())
    }
}

/// Each node's group, and the number of groups. Leaves each node's block in `places`.
fn group(context: &Context, network: &impl Network, places: &mut Places) -> Option<(Vec<u32>, usize)> {
    let nodes = network.count();
    // At the root of a group, the largest conductance that any one member has.
    let mut strengths = vec![0.0_f32; nodes];
    update(&mut strengths, |node, mut strength| {
        network.links(node, |_, weight| strength += weight);
        // A strength of 0 leaves a node out. One that is tied to an end of the box would tie down any group it joined.
        let ground = network.ground(node);
        if ground < GROUNDED * strength { strength + ground } else { 0.0 }
    });
    let mut roots: Vec<u32> = (0..nodes as u32).collect();
    let mut count = strengths.iter().filter(|&&strength| strength > 0.0).count();
    let mut weak = WEAK;
    // While too many groups are left, blocks grow and weaker links count.
    for round in 0.. {
        places.halve();
        // First like joins like. Then a poor conductor may join a good one, but never becomes a bridge between two.
        let mut refused = false;
        for lenient in [false, true] {
            refused = false;
            for node in 0..nodes {
                context.running().then_some(())?;
                network.links(node, |other, weight| {
                    if other < node && places.voxels[other] == places.voxels[node] {
                        let (a, b) = (root(&mut roots, node), root(&mut roots, other));
                        let (least, most) = (strengths[a].min(strengths[b]), strengths[a].max(strengths[b]));
                        if a == b || least == 0.0 {
                            return;
                        }
                        if weight < weak * if lenient { least } else { most } {
                            refused = true;
                        } else {
                            (roots[a.max(b)], strengths[a.min(b)]) = (a.min(b) as u32, most);
                            count -= 1;
                        }
                    }
                });
            }
            if !refused {
                break;
            }
        }
        let enough = count as f64 <= if round < 2 { LARGEST_SHARE } else { 0.5 } * nodes as f64;
        if enough || count <= COARSEST || (places.shape == [1; 3] && !refused) {
            break;
        }
        weak /= 2.0;
    }
    // A node points to one before it, which by then holds the number of their group.
    let mut count = 0;
    for node in 0..nodes {
        roots[node] = if roots[node] as usize != node {
            roots[roots[node] as usize]
        } else if strengths[node] > 0.0 {
            count += 1;
            count - 1
        } else {
            NONE
        };
    }
    Some((roots, count as usize))
}

fn root(roots: &mut [u32], mut node: usize) -> usize {
    while roots[node] as usize != node {
        roots[node] = roots[roots[node] as usize];
        node = roots[node] as usize;
    }
    node
}
