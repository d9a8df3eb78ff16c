//! Flexible conjugate gradients for a medium on a lattice, preconditioned by multigrid.
//!
//! A black node's value follows from its red neighbours', so only the red are unknowns. That halves the vectors,
//! and smooths as a sweep of Gauss-Seidel would.

use super::coarsening::Level;
use super::lattice::Lattice;
use super::media::Medium;
use super::multigrid::{Coarse, Scratch};
use super::vectors::{Real, add_scaled, ratio, total, update, update_dot};
use crate::context::Context;

/// A group moves as one, which makes the coarse network too stiff. Its correction is enlarged to make up for that.
const BOOST: f64 = 1.5;
/// `solve` takes about five steps. This many only guards against a loop without end.
const MOST_STEPS: usize = 200;

/// The nodes of all levels.
pub struct Mesh {
    pub lattice: Lattice,
    pub levels: Vec<Level>,
}

/// The conductances of all levels.
pub struct Equations<M> {
    pub medium: M,
    pub coarse: Coarse,
}

/// The vectors, which serve any equations on one mesh in turn.
pub struct Solver<T> {
    red: Vec<T>,
    /// The black nodes' values after `complete`, and spare room during a step.
    black: Vec<T>,
    residual: Vec<T>,
    preconditioned: Vec<T>,
    direction: Vec<T>,
    /// The matrix times the direction.
    image: Vec<T>,
    /// The direction times its image; 0 before the first step.
    curvature: f64,
    scratches: Vec<Scratch<T>>,
}

/// What flows into a node from `others`, the values of the nodes from `first` on; and the node's diagonal.
#[inline(always)]
fn inflow<T: Real>(lattice: &Lattice, medium: &impl Medium, node: usize, others: &[T], first: usize) -> (T, T) {
    let neighbours = &lattice.neighbours[node];
    let (weights, diagonal) = medium.row::<T>(node, neighbours);
    let from = |side: usize| weights[side] * others[neighbours[side] as usize - first];
    ((from(0) + from(1)) + ((from(2) + from(3)) + (from(4) + from(5))), diagonal)
}

impl<T: Real> Solver<T> {
    pub fn new(mesh: &Mesh) -> Self {
        let [red, residual, preconditioned, direction, image] = [(); 5].map(|()| vec![T::zero(); mesh.lattice.reds]);
        let black = vec![T::zero(); mesh.lattice.count() - mesh.lattice.reds];
        let scratches = mesh.levels.iter().map(Scratch::new).collect();
        Self { red, black, residual, preconditioned, direction, image, curvature: 0.0, scratches }
    }

    /// Sets the values to start from, of which the red suffice.
    pub fn guess(&mut self, red: Vec<T>) {
        self.red = red;
    }

    /// Valid after `complete`, `restart` or `solve`.
    #[inline(always)]
    pub fn value(&self, node: usize) -> T {
        if node < self.red.len() { self.red[node] } else { self.black[node - self.red.len()] }
    }

    /// Gives the black nodes the values that balance them.
    fn complete(&mut self, lattice: &Lattice, medium: &impl Medium, source: &(impl Fn(usize) -> T + Sync)) {
        update(&mut self.black, |index, _| {
            let (inflow, diagonal) = inflow(lattice, medium, lattice.reds + index, &self.red, 0);
            (source(lattice.reds + index) + inflow) * diagonal.inverse()
        });
    }

    /// Prepares for steps from the current values.
    pub fn restart(&mut self, lattice: &Lattice, medium: &impl Medium, source: &(impl Fn(usize) -> T + Sync)) {
        self.complete(lattice, medium, source);
        update(&mut self.residual, |node, _| {
            let (inflow, diagonal) = inflow(lattice, medium, node, &self.black, lattice.reds);
            if medium.takes_part(node) { source(node) + inflow - diagonal * self.red[node] } else { T::zero() }
        });
        self.curvature = 0.0;
    }

    /// Returns by how much the step lowered the error's power.
    pub fn step<M: Medium>(&mut self, mesh: &Mesh, equations: &Equations<M>) -> f64 {
        let overlap = self.precondition(mesh, equations);
        let (lattice, medium, keep) = (&mesh.lattice, &equations.medium, T::of(ratio(-overlap, self.curvature)));
        let slope = update_dot(&mut self.direction, &self.residual, |node, old| self.preconditioned[node] + keep * old);
        update(&mut self.black, |index, _| {
            let (inflow, diagonal) = inflow(lattice, medium, lattice.reds + index, &self.direction, 0);
            inflow * diagonal.inverse()
        });
        self.curvature = update_dot(&mut self.image, &self.direction, |node, _| {
            let (inflow, diagonal) = inflow(lattice, medium, node, &self.black, lattice.reds);
            if medium.takes_part(node) { diagonal * self.direction[node] - inflow } else { T::zero() }
        });
        let length = ratio(slope, self.curvature);
        add_scaled(&mut self.red, length, &self.direction);
        add_scaled(&mut self.residual, -length, &self.image);
        length * slope
    }

    /// Returns the preconditioned residual times the last image.
    fn precondition<M: Medium>(&mut self, mesh: &Mesh, equations: &Equations<M>) -> f64 {
        let (lattice, medium, reds) = (&mesh.lattice, &equations.medium, mesh.lattice.reds);
        let if_in = |node: usize, value: T| if medium.takes_part(node) { value } else { T::zero() };
        update(&mut self.preconditioned, |node, _| {
            self.residual[node] * medium.row::<T>(node, &lattice.neighbours[node]).1.inverse()
        });
        // That balances the red nodes, and moves all the residual to the black.
        update(&mut self.black, |index, _| {
            if_in(reds + index, inflow(lattice, medium, reds + index, &self.preconditioned, 0).0)
        });
        mesh.levels[0].restrict(&self.black, &mut self.scratches[0].source);
        equations.coarse.solve(&mesh.levels, &mut self.scratches);
        let (correction, boost) = (&self.scratches[0].solution, T::of(BOOST));
        update(&mut self.black, |index, _| if_in(reds + index, mesh.levels[0].value_above(correction, reds + index)));
        update_dot(&mut self.preconditioned, &self.image, |node, value| {
            let (inflow, diagonal) = inflow(lattice, medium, node, &self.black, reds);
            value + boost * inflow * diagonal.inverse()
        })
    }

    /// Solves from zero, until a step adds less than `tolerance` of the power. Returns the power, which is the
    /// source times the solution.
    pub fn solve<M: Medium>(
        &mut self,
        context: &Context,
        mesh: &Mesh,
        equations: &Equations<M>,
        source: impl Fn(usize) -> T + Sync,
        tolerance: f64,
    ) -> f64 {
        let (lattice, medium) = (&mesh.lattice, &equations.medium);
        self.red.fill(T::zero());
        self.restart(lattice, medium, &source);
        let mut power = total(self.black.len(), |index| self.black[index].wide() * source(lattice.reds + index).wide());
        for _ in (0..MOST_STEPS).take_while(|_| context.running()) {
            let gain = self.step(mesh, equations);
            power += gain;
            if gain <= tolerance * power {
                break;
            }
        }
        self.complete(lattice, medium, &source);
        power
    }
}
