//! Conduction or diffusion between the first and the last face of a box, whose other faces are closed.

use super::Descent;
use super::coarsening::{Network, coarsen};
use super::lattice::{INLET, Lattice, OUTLET, Places};
use super::media::{Medium, Uniform, Varying};
use super::multigrid::Coarse;
use super::solver::{Equations, Mesh, Solver};
use super::vectors::total;
use crate::Shape;
use crate::context::Context;

struct Conduction<M> {
    mesh: Mesh,
    equations: Equations<M>,
    ends: Vec<u8>,
    solver: Solver<f64>,
    /// From power to conductivity: the box's length over its cross-section.
    scale: f64,
}

/// The solver for a box's effective conductivity; None if the job was stopped.
///
/// Label 0 does not conduct, and label `n` has `conductivities[n - 1]`. Every piece that conducts must touch an end.
pub fn start(context: &Context, shape: Shape, labels: &[u8], conductivities: &[f32]) -> Option<Box<dyn Descent>> {
    let (lattice, places) = Lattice::new(context, shape, labels)?;
    let ends = lattice.ends(&places, 0);
    if conductivities == [1.0] {
        return Conduction::boxed(context, Uniform::between(&lattice, &ends), lattice, places, ends);
    }
    let resistance = |(node, &voxel): (usize, &u32)| match lattice.is_blank(node) {
        true => f32::INFINITY,
        false => 0.5 / conductivities[usize::from(labels[voxel as usize]) - 1],
    };
    let resistances = places.voxels.iter().enumerate().map(resistance).collect();
    Conduction::boxed(context, Varying { resistances, ends: ends.clone() }, lattice, places, ends)
}

impl<M: Medium + 'static> Conduction<M> {
    fn boxed(
        context: &Context,
        medium: M,
        lattice: Lattice,
        places: Places,
        ends: Vec<u8>,
    ) -> Option<Box<dyn Descent>> {
        let [length, lines, columns] = places.shape.map(|length| length as f64);
        let mut slope: Vec<f64> =
            (0..lattice.reds).map(|node| 1.0 - (places.of(node)[0] as f64 + 0.5) / length).collect();
        slope[0] = 0.0;
        let (levels, conductances) = coarsen(context, &(&lattice, &medium), places, lattice.reds)?;
        let equations = Equations { medium, coarse: Coarse::new(&levels, conductances) };
        let mesh = Mesh { lattice, levels };
        let mut solver = Solver::new(&mesh);
        solver.guess(slope);
        Some(Box::new(Self { mesh, equations, ends, solver, scale: length / (lines * columns) }))
    }
}

impl<M: Medium> Descent for Conduction<M> {
    fn restart(&mut self, _: &Context) -> f64 {
        let network = (&self.mesh.lattice, &self.equations.medium);
        // In a box one voxel long, a node touches both ends.
        let to_end = |node: usize, end: u8| match self.ends[node] & end {
            0 => 0.0,
            _ => f64::from(network.ground(node)) / f64::from(self.ends[node].count_ones()),
        };
        self.solver.restart(network.0, network.1, &|node| to_end(node, INLET));
        let power = total(network.count(), |node| {
            let own = self.solver.value(node);
            let mut power = to_end(node, INLET) * (1.0 - own).powi(2) + to_end(node, OUTLET) * own.powi(2);
            // Each link has one red end.
            if node < network.0.reds {
                network
                    .links(node, |other, weight| power += f64::from(weight) * (own - self.solver.value(other)).powi(2));
            }
            power
        });
        self.scale * power
    }

    fn step(&mut self, _: &Context) -> f64 {
        self.scale * self.solver.step(&self.mesh, &self.equations)
    }
}
