//! The voxels that conduct, as a list of nodes that know their six neighbours.

use rayon::prelude::*;

use crate::Shape;
use crate::context::Context;

/// Flags of a node that touches the face where the flux enters, or leaves.
pub const INLET: u8 = 1;
pub const OUTLET: u8 = 2;

/// For each axis, whether its two faces are joined. Its length must then be even, or the colours would not alternate.
pub type Wraps = [bool; 3];

/// Nodes are coloured as on a chessboard, so that all the neighbours of one have the other colour. The red come
/// first. Each colour starts with a *blank*, a node that always holds 0 and stands in for missing neighbours.
pub struct Lattice {
    /// For each node, its lower and upper neighbour along each axis in turn.
    pub neighbours: Vec<[u32; 6]>,
    /// The number of red nodes, which is also the index of the black blank.
    pub reds: usize,
}

/// Where the nodes lie. Only the set-up needs to know.
#[derive(Clone)]
pub struct Places {
    pub shape: Shape,
    pub voxels: Vec<u32>,
}

impl Places {
    /// Of the voxels that are not 0 in `labels`, with the number of red nodes.
    pub fn new(context: &Context, shape: Shape, labels: &[u8]) -> Option<(Self, usize)> {
        let [_, lines, columns] = shape;
        let mut voxels = Vec::with_capacity(labels.iter().filter(|&&label| label != 0).count() + 2);
        let mut reds = 0;
        for colour in 0..2 {
            reds = voxels.len();
            voxels.push(0);
            for line in 0..labels.len() / columns {
                context.running().then_some(())?;
                let first = line * columns + (line / lines + line % lines + colour) % 2;
                let open = (first..(line + 1) * columns).step_by(2).filter(|&voxel| labels[voxel] != 0);
                voxels.extend(open.map(|voxel| voxel as u32));
            }
        }
        Some((Self { shape, voxels }, reds))
    }

    /// Each node but the two blanks, with its voxel.
    pub fn nodes(&self, reds: usize) -> impl Iterator<Item = (usize, usize)> {
        self.voxels.iter().map(|&voxel| voxel as usize).enumerate().filter(move |&(node, _)| node != 0 && node != reds)
    }

    /// The voxel before or after the one at `place` along an axis. None beyond a face of the box that does not wrap.
    #[inline(always)]
    pub fn beside(&self, voxel: usize, place: Shape, axis: usize, after: bool, wraps: Wraps) -> Option<usize> {
        let (stride, last) = ([self.shape[1] * self.shape[2], self.shape[2], 1][axis], self.shape[axis] - 1);
        match after {
            true if place[axis] < last => Some(voxel + stride),
            false if place[axis] > 0 => Some(voxel - stride),
            _ => wraps[axis].then(|| if after { voxel - last * stride } else { voxel + last * stride }),
        }
    }

    pub fn of(&self, node: usize) -> Shape {
        let [_, lines, columns] = self.shape.map(|length| length as u32);
        let (line, column) = (self.voxels[node] / columns, self.voxels[node] % columns);
        [line / lines, line % lines, column].map(|coordinate| coordinate as usize)
    }

    /// Moves each node to the block of 2 x 2 x 2 places that holds it.
    pub fn halve(&mut self) {
        let shape = self.shape.map(|length| length.div_ceil(2));
        let halved = |node: usize| {
            let [plane, line, column] = self.of(node).map(|coordinate| coordinate / 2);
            ((plane * shape[1] + line) * shape[2] + column) as u32
        };
        self.voxels = (0..self.voxels.len()).into_par_iter().with_min_len(1 << 14).map(halved).collect();
        self.shape = shape;
    }
}

impl Lattice {
    /// Of the voxels that are not 0 in `labels`. The shape must have fewer than 2³¹ voxels.
    pub fn new(context: &Context, shape: Shape, labels: &[u8], wraps: Wraps) -> Option<(Self, Places)> {
        let (places, reds) = Places::new(context, shape, labels)?;
        let mut nodes = vec![0_u32; labels.len()];
        places.nodes(reds).for_each(|(node, voxel)| nodes[voxel] = node as u32);
        let around = |(node, &voxel): (usize, &u32)| {
            let (voxel, place, blank) = (voxel as usize, places.of(node), if node < reds { reds as u32 } else { 0 });
            let mut around = [blank; 6];
            if node != 0 && node != reds && context.running() {
                for (side, neighbour) in around.iter_mut().enumerate() {
                    // A closed voxel has node 0, and every black node comes after its blank.
                    if let Some(other) = places.beside(voxel, place, side / 2, side % 2 == 1, wraps) {
                        *neighbour = nodes[other].max(blank);
                    }
                }
            }
            around
        };
        let neighbours = places.voxels.par_iter().enumerate().map(around).collect();
        context.running().then_some(())?;
        Some((Self { neighbours, reds }, places))
    }

    pub fn count(&self) -> usize {
        self.neighbours.len()
    }

    #[inline(always)]
    pub fn is_blank(&self, node: usize) -> bool {
        node == 0 || node == self.reds
    }

    /// For each node, whether it lies in the plane `inlet` and whether in the last one.
    pub fn ends(&self, places: &Places, inlet: usize) -> Vec<u8> {
        let area = places.shape[1] * places.shape[2];
        let within = |node: usize, plane: usize| {
            u8::from(
                !self.is_blank(node) && (plane * area..(plane + 1) * area).contains(&(places.voxels[node] as usize)),
            )
        };
        (0..self.count()).map(|node| INLET * within(node, inlet) + OUTLET * within(node, places.shape[0] - 1)).collect()
    }
}
