//! The conductances on a lattice. They are worked out when needed, since storing them would double its memory.

use super::coarsening::Network;
use super::lattice::{INLET, Lattice, OUTLET};
use super::vectors::{Real, sum_of_six};

/// A node's equation is `diagonal * value - sum(conductance * neighbour's value) = source`.
pub trait Medium: Send + Sync {
    /// The conductances and the diagonal. Those to nodes that take no part may be anything: such nodes hold 0.
    fn row<T: Real>(&self, node: usize, neighbours: &[u32; 6]) -> ([T; 6], T);
    fn takes_part(&self, node: usize) -> bool;
    /// A node's equation, where `value` gives that of any neighbour.
    fn balance<T: Real>(&self, node: usize, neighbours: &[u32; 6], value: impl Fn(usize) -> T) -> Balance<T>;
    /// The part of the diagonal that leads to fixed values: the two ends of the box, or walls.
    fn ground(&self, node: usize, neighbours: &[u32; 6]) -> f32;
}

/// The terms of one node's equation.
pub struct Balance<T> {
    /// The sum of the neighbours' values, each times its conductance.
    pub inflow: T,
    pub diagonal: T,
    /// The diagonal's reciprocal, or 0 for a node that takes no part.
    pub inverse: T,
    /// 1 for a node that takes part, or else 0. Which ones do follows no pattern, so a product beats a branch.
    pub share: T,
}

/// What a node gains when the value falls by 1 over each length of a periodic box. `ends` are the node's flags.
pub fn jump(lattice: &Lattice, medium: &impl Medium, node: usize, ends: u8) -> f32 {
    let neighbours = &lattice.neighbours[node];
    let across = |side: usize, end: u8| match ends & end != 0 && medium.takes_part(neighbours[side] as usize) {
        true => medium.row::<f32>(node, neighbours).0[side],
        false => 0.0,
    };
    across(0, INLET) - across(1, OUTLET)
}

/// One material, whose conductances are 1. Each node's byte holds twice its diagonal, and the flag `HALF`.
pub struct Uniform(pub Vec<u8>);

/// Marks a node that an end of the box cuts in two, which halves its conductances within the plane.
pub const HALF: u8 = 128;

/// For each byte: the conductance within the plane, the diagonal and the share; and the diagonal's inverse.
static TERMS: [([f32; 3], f64); 256] = {
    let mut terms = [([0.0; 3], 0.0); 256];
    let mut code = 1;
    while code < terms.len() {
        let (across, diagonal) = (if code as u8 & HALF == 0 { 1.0 } else { 0.5 }, (code as u8 & !HALF) as f32 / 2.0);
        terms[code] = ([across, diagonal, 1.0], 1.0 / diagonal as f64);
        code += 1;
    }
    terms
};

impl Uniform {
    /// A face of the box is half a voxel from the nodes that touch it, so the conductance to it is 2.
    pub fn between(lattice: &Lattice, ends: &[u8]) -> Self {
        let links = |around: &[u32; 6]| around.iter().filter(|&&other| !lattice.is_blank(other as usize)).count();
        let code = |(around, end): (&[u32; 6], &u8)| 2 * links(around) as u8 + 4 * end.count_ones() as u8;
        Self(lattice.neighbours.iter().zip(ends).map(code).collect())
    }
}

impl Medium for Uniform {
    #[inline(always)]
    fn row<T: Real>(&self, node: usize, _: &[u32; 6]) -> ([T; 6], T) {
        let [across, diagonal, _] = TERMS[usize::from(self.0[node])].0.map(T::of);
        ([T::one(), T::one(), across, across, across, across], diagonal)
    }

    #[inline(always)]
    fn takes_part(&self, node: usize) -> bool {
        self.0[node] != 0
    }

    #[inline(always)]
    fn balance<T: Real>(&self, node: usize, neighbours: &[u32; 6], value: impl Fn(usize) -> T) -> Balance<T> {
        let (([across, diagonal, share], inverse), at) =
            (TERMS[usize::from(self.0[node])], |side: usize| value(neighbours[side] as usize));
        let inflow = (at(0) + at(1)) + T::of(across) * ((at(2) + at(3)) + (at(4) + at(5)));
        Balance { inflow, diagonal: T::of(diagonal), inverse: T::of(inverse), share: T::of(share) }
    }

    fn ground(&self, node: usize, neighbours: &[u32; 6]) -> f32 {
        let (weights, diagonal) = self.row::<f32>(node, neighbours);
        let linked = |side: usize| weights[side] * f32::from(self.takes_part(neighbours[side] as usize));
        diagonal - (0..6).map(linked).sum::<f32>()
    }
}

/// A conductivity for each node. Two half voxels in series join each pair of neighbours.
pub struct Varying {
    /// From the centre of each node to one of its faces; infinite for a node that takes no part.
    pub resistances: Vec<f32>,
    pub ends: Vec<u8>,
}

impl Varying {
    /// What the inlet, at a value of 1, gives to a node's equation.
    pub fn source(&self, node: usize) -> f32 {
        f32::from(self.ends[node] & INLET) * self.resistances[node].recip()
    }
}

impl Medium for Varying {
    #[inline(always)]
    fn row<T: Real>(&self, node: usize, neighbours: &[u32; 6]) -> ([T; 6], T) {
        let (own, mut series) = (self.resistances[node], [1.0; 8]);
        for side in 0..6 {
            series[side] = self.resistances[neighbours[side] as usize];
        }
        // Eight divisions fill whole vectors, and so take less time than six.
        let conductances = series.map(|other| (own + other).recip());
        let weights: [T; 6] = std::array::from_fn(|side| T::of(conductances[side]));
        let ground = if self.ends[node] == 0 { T::zero() } else { T::of(self.ground(node, neighbours)) };
        (weights, ground + sum_of_six(|side| weights[side]))
    }

    #[inline(always)]
    fn balance<T: Real>(&self, node: usize, neighbours: &[u32; 6], value: impl Fn(usize) -> T) -> Balance<T> {
        let (weights, diagonal) = self.row::<T>(node, neighbours);
        let inflow = sum_of_six(|side| weights[side] * value(neighbours[side] as usize));
        Balance { inflow, diagonal, inverse: diagonal.inverse(), share: T::of(f32::from(self.takes_part(node))) }
    }

    #[inline(always)]
    fn takes_part(&self, node: usize) -> bool {
        self.resistances[node] < f32::INFINITY
    }

    #[inline(always)]
    fn ground(&self, node: usize, _: &[u32; 6]) -> f32 {
        self.ends[node].count_ones() as f32 * self.resistances[node].recip()
    }
}

impl<M: Medium> Network for (&Lattice, &M) {
    fn count(&self) -> usize {
        self.0.count()
    }

    #[inline(always)]
    fn links(&self, node: usize, mut visit: impl FnMut(usize, f32)) {
        if self.1.takes_part(node) {
            let neighbours = &self.0.neighbours[node];
            for (&other, weight) in neighbours.iter().zip(self.1.row::<f32>(node, neighbours).0) {
                if self.1.takes_part(other as usize) {
                    visit(other as usize, weight);
                }
            }
        }
    }

    fn ground(&self, node: usize) -> f32 {
        if self.1.takes_part(node) { self.1.ground(node, &self.0.neighbours[node]) } else { 0.0 }
    }
}
