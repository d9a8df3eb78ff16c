//! Conduction or diffusion along the first axis of a box, and the charging of a porous electrode.

use super::Descent;
use super::coarsening::{Network, coarsen};
use super::lattice::{INLET, Lattice, OUTLET, Places, Wraps};
use super::media::{Medium, Uniform, Varying, jump};
use super::multigrid::Coarse;
use super::solver::{Equations, Mesh, Solver};
use super::vectors::total;
use crate::Shape;
use crate::context::Context;

/// What drives the flux.
enum Drive {
    /// The first face is held at 1, and the last at 0.
    Ends,
    /// The two faces are joined, and the value falls by 1 over each length of the box.
    Jump,
    /// The first face is held at 0, and each node takes up a current for each of its walls, which are counted here.
    Walls(Vec<u8>),
}

struct Conduction<M> {
    mesh: Mesh,
    equations: Equations<M>,
    shape: Shape,
    ends: Vec<u8>,
    drive: Drive,
    solver: Solver<f64>,
    /// From power to the figure.
    scale: f64,
}

/// The solver for a box's effective conductivity; None if the job was stopped.
///
/// Label 0 does not conduct, and label `n` has `conductivities[n - 1]`. Every piece that conducts must touch an end,
/// unless the first axis wraps. The other faces are closed, unless they wrap.
pub fn start(
    context: &Context,
    shape: Shape,
    labels: &[u8],
    conductivities: &[f32],
    wraps: Wraps,
) -> Option<Box<dyn Descent>> {
    let (lattice, places) = Lattice::new(context, shape, labels, wraps)?;
    let ends = lattice.ends(&places, 0);
    let (drive, held) = if wraps[0] { (Drive::Jump, vec![0; ends.len()]) } else { (Drive::Ends, ends.clone()) };
    if conductivities == [1.0] {
        return Conduction::boxed(context, Uniform::between(&lattice, &held), lattice, places, ends, drive);
    }
    let resistance = |(node, &voxel): (usize, &u32)| match lattice.is_blank(node) {
        true => f32::INFINITY,
        false => 0.5 / conductivities[usize::from(labels[voxel as usize]) - 1],
    };
    let resistances = places.voxels.iter().enumerate().map(resistance).collect();
    Conduction::boxed(context, Varying { resistances, ends: held }, lattice, places, ends, drive)
}

/// The solver for the resistivity of an electrode whose walls charge slowly through its first face, relative to that
/// of the electrolyte. The figure rises to its value, so the steps return negative numbers.
///
/// At low frequency all walls charge alike, and the real part of the impedance is the power over the squared current.
/// That is a third of the pores' resistance. Every piece must touch the first face, and there must be a wall.
pub fn start_charging(context: &Context, shape: Shape, labels: &[u8], wraps: Wraps) -> Option<Box<dyn Descent>> {
    let (lattice, places) = Lattice::new(context, shape, labels, wraps)?;
    let ends: Vec<u8> = lattice.ends(&places, 0).iter().map(|end| end & INLET).collect();
    let mut walls = vec![0; ends.len()];
    for (node, voxel) in places.nodes(lattice.reds) {
        let around = (0..6).filter_map(|side| places.beside(voxel, places.of(node), side / 2, side % 2 == 1, wraps));
        walls[node] = around.filter(|&other| labels[other] == 0).count() as u8;
    }
    Conduction::boxed(context, Uniform::between(&lattice, &ends), lattice, places, ends, Drive::Walls(walls))
}

impl<M: Medium + 'static> Conduction<M> {
    fn boxed(
        context: &Context,
        medium: M,
        lattice: Lattice,
        places: Places,
        ends: Vec<u8>,
        drive: Drive,
    ) -> Option<Box<dyn Descent>> {
        let (shape, [length, lines, columns]) = (places.shape, places.shape.map(|length| length as f64));
        let (mut scale, mut guess) = (length / (lines * columns), vec![0.0; lattice.reds]);
        match &drive {
            Drive::Walls(walls) => scale = 3.0 / scale / total(walls.len(), |node| walls[node].into()).powi(2),
            _ => (1..lattice.reds).for_each(|node| guess[node] = 1.0 - (places.of(node)[0] as f64 + 0.5) / length),
        }
        let (mut levels, conductances) = coarsen(context, &(&lattice, &medium), places, lattice.reds)?;
        levels[0].end_weighing();
        let equations = Equations { medium, coarse: Coarse::new(&levels, conductances) };
        let mesh = Mesh { lattice, levels };
        let mut solver = Solver::new(&mesh);
        solver.guess(guess);
        Some(Box::new(Self { mesh, equations, shape, ends, drive, solver, scale }))
    }
}

impl<M: Medium> Descent for Conduction<M> {
    fn restart(&mut self, _: &Context) -> f64 {
        let (lattice, medium) = (&self.mesh.lattice, &self.equations.medium);
        // In a box one voxel long, a node touches both ends.
        let to_end = |node: usize, end: u8| match self.ends[node] & end {
            0 => 0.0,
            _ => f64::from((lattice, medium).ground(node)) / f64::from(self.ends[node].count_ones()),
        };
        let source = |node: usize| match &self.drive {
            Drive::Ends => to_end(node, INLET),
            Drive::Jump => jump(lattice, medium, node, self.ends[node]).into(),
            Drive::Walls(walls) => walls[node].into(),
        };
        self.solver.restart(lattice, medium, &source);
        // The power in the links of a red node. Each link has one red end.
        let linked = |node: usize, own: f64| {
            let neighbours = &lattice.neighbours[node];
            let weights = medium.row::<f64>(node, neighbours).0;
            // Only a box that wraps has links across its ends.
            let jumps = [f64::from(self.ends[node] & INLET), -f64::from(self.ends[node] / OUTLET), 0.0, 0.0, 0.0, 0.0];
            let sides = (0..6).filter(|&side| medium.takes_part(neighbours[side] as usize));
            let step = |side: usize| self.solver.value(neighbours[side] as usize) + jumps[side] - own;
            sides.map(|side| weights[side] * step(side).powi(2)).sum()
        };
        let power = total(lattice.count(), |node| {
            let own = self.solver.value(node);
            let links = if node < lattice.reds { linked(node, own) } else { 0.0 };
            match self.drive {
                Drive::Ends => links + to_end(node, INLET) * (1.0 - own).powi(2) + to_end(node, OUTLET) * own.powi(2),
                Drive::Jump => links,
                Drive::Walls(_) => 2.0 * source(node) * own - links - to_end(node, INLET) * own.powi(2),
            }
        });
        self.scale * power
    }

    fn step(&mut self, _: &Context) -> f64 {
        let gain = self.scale * self.solver.step(&self.mesh, &self.equations);
        if matches!(self.drive, Drive::Walls(_)) { -gain } else { gain }
    }

    fn field(&mut self, context: &Context, labels: &[u8]) -> Vec<f32> {
        let mut field = vec![0.0; labels.len()];
        if let Some((places, reds)) = Places::new(context, self.shape, labels) {
            places.nodes(reds).for_each(|(node, voxel)| field[voxel] = self.solver.value(node) as f32);
        }
        field
    }
}
