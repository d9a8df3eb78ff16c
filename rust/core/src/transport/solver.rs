//! Flexible conjugate gradients for a medium on a lattice, preconditioned by multigrid.
//!
//! A black node's value follows from its red neighbours', so only the red are unknowns. That halves the vectors,
//! and smooths as a sweep of Gauss-Seidel would.

use super::coarsening::Level;
use super::lattice::Lattice;
use super::media::{Balance, Medium};
use super::multigrid::{Coarse, Scratch};
use super::vectors::{Real, add_scaled, ratio, update, update_dot, update_sum};
use crate::context::Context;

/// A group moves as one, which makes the coarse network too stiff. Its correction is enlarged to make up for that.
const BOOST: f64 = 1.5;
/// The share of the error's power that a step is taken to leave, until that is measured. It is 0.02 to 0.07 in a rock.
const USUAL_RATE: f64 = 0.08;
/// Later steps gain less than the first ones suggest, so a measured rate is multiplied by this.
const CAUTION: f64 = 1.5;
/// `solve` takes one to five steps. This many only guards against a loop without end.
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
    /// The share of the error's power that the latest steps of `solve` left.
    rate: f64,
    scratches: Vec<Scratch<T>>,
}

/// A node's equation, with `others` as the values of the nodes from `first` on.
#[inline(always)]
fn balance<T: Real>(lattice: &Lattice, medium: &impl Medium, node: usize, others: &[T], first: usize) -> Balance<T> {
    medium.balance(node, &lattice.neighbours[node], |other| others[other - first])
}

/// The same where all neighbours hold 0. It need not read them.
#[inline(always)]
fn alone<T: Real>(lattice: &Lattice, medium: &impl Medium, node: usize) -> Balance<T> {
    medium.balance(node, &lattice.neighbours[node], |_| T::zero())
}

impl<T: Real> Solver<T> {
    pub fn new(mesh: &Mesh) -> Self {
        let [red, residual, preconditioned, direction, image] = [(); 5].map(|()| vec![T::zero(); mesh.lattice.reds]);
        let black = vec![T::zero(); mesh.lattice.count() - mesh.lattice.reds];
        let scratches = mesh.levels.iter().map(Scratch::new).collect();
        Self { red, black, residual, preconditioned, direction, image, curvature: 0.0, rate: USUAL_RATE, scratches }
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
        let (reds, red) = (lattice.reds, &self.red[..]);
        update(&mut self.black, move |index, _| {
            let terms = balance(lattice, medium, reds + index, red, 0);
            (source(reds + index) + terms.inflow) * terms.inverse
        });
    }

    /// Prepares for steps from the current values.
    pub fn restart(&mut self, lattice: &Lattice, medium: &impl Medium, source: &(impl Fn(usize) -> T + Sync)) {
        self.complete(lattice, medium, source);
        self.find_residual(lattice, medium, source);
    }

    fn find_residual(&mut self, lattice: &Lattice, medium: &impl Medium, source: &(impl Fn(usize) -> T + Sync)) {
        let (reds, red, black) = (lattice.reds, &self.red[..], &self.black[..]);
        update(&mut self.residual, move |node, _| {
            let terms = balance(lattice, medium, node, black, reds);
            terms.share * (source(node) + terms.inflow - terms.diagonal * red[node])
        });
        self.curvature = 0.0;
    }

    /// Returns by how much the step lowered the error's power.
    pub fn step<M: Medium>(&mut self, mesh: &Mesh, equations: &Equations<M>) -> f64 {
        let overlap = self.precondition(mesh, equations);
        let (lattice, medium, keep) = (&mesh.lattice, &equations.medium, T::of(ratio(-overlap, self.curvature)));
        let (reds, preconditioned) = (lattice.reds, &self.preconditioned[..]);
        let slope = update_dot(&mut self.direction, &self.residual, move |node, old| preconditioned[node] + keep * old);
        let direction = &self.direction[..];
        update(&mut self.black, move |index, _| {
            let terms = balance(lattice, medium, reds + index, direction, 0);
            terms.inflow * terms.inverse
        });
        let black = &self.black[..];
        self.curvature = update_dot(&mut self.image, direction, move |node, _| {
            let terms = balance(lattice, medium, node, black, reds);
            terms.diagonal * direction[node] - terms.share * terms.inflow
        });
        let length = ratio(slope, self.curvature);
        add_scaled(&mut self.red, length, &self.direction);
        add_scaled(&mut self.residual, -length, &self.image);
        length * slope
    }

    /// Returns the preconditioned residual times the last image.
    fn precondition<M: Medium>(&mut self, mesh: &Mesh, equations: &Equations<M>) -> f64 {
        let (lattice, medium, reds) = (&mesh.lattice, &equations.medium, mesh.lattice.reds);
        let (residual, level) = (&self.residual[..], &mesh.levels[0]);
        update(&mut self.preconditioned, move |node, _| residual[node] * alone::<T>(lattice, medium, node).inverse);
        // That balances the red nodes, and moves all the residual to the black.
        let preconditioned = &self.preconditioned[..];
        update(&mut self.black, move |index, _| {
            let terms = balance(lattice, medium, reds + index, preconditioned, 0);
            terms.share * terms.inflow
        });
        level.restrict(&self.black, &mut self.scratches[0].source);
        equations.coarse.solve(&mesh.levels, &mut self.scratches);
        let (correction, boost) = (&self.scratches[0].solution[..], T::of(BOOST));
        update(&mut self.black, move |index, _| {
            alone::<T>(lattice, medium, reds + index).share * level.value_above(correction, reds + index)
        });
        let black = &self.black[..];
        update_dot(&mut self.preconditioned, &self.image, move |node, value| {
            let terms = balance(lattice, medium, node, black, reds);
            value + boost * terms.inflow * terms.inverse
        })
    }

    /// Solves from zero, and returns the power, which is the source times the solution.
    ///
    /// It ends when the power is estimated to lack no more than `allowed(power)`.
    pub fn solve<M: Medium>(
        &mut self,
        context: &Context,
        mesh: &Mesh,
        equations: &Equations<M>,
        source: impl Fn(usize) -> T + Sync,
        allowed: impl Fn(f64) -> f64,
    ) -> f64 {
        let (lattice, medium, reds) = (&mesh.lattice, &equations.medium, mesh.lattice.reds);
        self.red.fill(T::zero());
        let mut power = update_sum(&mut self.black, |index, _| {
            let given = source(reds + index);
            let value = given * alone::<T>(lattice, medium, reds + index).inverse;
            (value, given.wide() * value.wide())
        });
        self.find_residual(lattice, medium, &source);
        let mut earlier = None;
        for _ in (0..MOST_STEPS).take_while(|_| context.running()) {
            let gain = self.step(mesh, equations);
            power += gain;
            if let Some(earlier) = earlier.replace(gain) {
                self.rate = (CAUTION * ratio(gain, earlier)).min(0.9);
            }
            // The gains fall as a geometric series, whose sum is what is left.
            if gain * self.rate / (1.0 - self.rate) <= allowed(power) {
                break;
            }
        }
        self.complete(lattice, medium, &source);
        power
    }
}
