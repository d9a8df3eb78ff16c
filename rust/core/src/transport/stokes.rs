//! Stokes flow along the first axis of a box, on a staggered grid.
//!
//! A face of the box that does not wrap is a mirror: fluid slips along the four closed ones, and crosses the other two
//! at right angles under a fixed pressure. A node holds a voxel's pressure, and the velocity through each of its upper
//! faces. A copy of the first plane, set before it, holds the velocities through the inlet. If the first axis wraps
//! there is no inlet, and the pressure falls by 1 over each length of the box.
//!
//! For a given pressure, each component of the velocity solves a Poisson equation. Conjugate gradients find the
//! pressure that dissipates the least power, which is the one whose flow has no divergence. Within a pore, the
//! divergence is itself a good correction of the pressure. From pore to pore Darcy's law gives one, with the local
//! permeability taken from the flow under an even force. The preconditioner is the sum of the two.

use rayon::prelude::*;

use super::Descent;
use super::coarsening::{coarsen, weigh};
use super::lattice::{Lattice, OUTLET, Places, Wraps};
use super::media::{HALF, Medium, Uniform, Varying, jump};
use super::multigrid::Coarse;
use super::solver::{Equations, Mesh, Solver};
use super::vectors::{add_scaled, ratio, total, update, update_dot};
use crate::Shape;
use crate::context::Context;

/// The tolerance of the solutions that only serve the preconditioner.
const ROUGH: f64 = 0.1;
/// The share of the caller's tolerance that one solution for a velocity may use up.
const INNER_SHARE: f64 = 0.1;
/// The least local permeability, about that of a channel one voxel wide.
const NARROWEST: f32 = 0.05;

struct Stokes {
    flow: Flow,
    darcy: Equations<Varying>,
    pressure: Vec<f32>,
    /// What flows into each voxel.
    residual: Vec<f32>,
    direction: Vec<f32>,
    image: Vec<f32>,
    curvature: f64,
    shape: Shape,
    /// From power to permeability: the box's length over its cross-section.
    scale: f64,
}

/// Finds the velocities for a pressure.
struct Flow {
    mesh: Mesh,
    components: Vec<Equations<Uniform>>,
    solver: Solver<f32>,
    tolerance: f64,
    /// That of the whole flow. A correction needs only be accurate beside it, so later ones take fewer steps.
    whole_power: f64,
    /// If the first axis wraps, each node's flags for the ends of the box. Otherwise empty.
    seam: Vec<u8>,
}

/// The solver for a box's permeability, in square voxels; None if the job was stopped.
///
/// Label 0 is solid, and there must be some. Every piece of the rest must touch an end, unless the first axis wraps.
/// `tolerance` is the relative error that the caller is going to accept.
pub fn start(context: &Context, shape: Shape, labels: &[u8], tolerance: f64, wraps: Wraps) -> Option<Box<dyn Descent>> {
    let (longer_shape, longer) = with_inlet(shape, labels, wraps[0]);
    let (lattice, places) = Lattice::new(context, longer_shape, &longer, wraps)?;
    let (ends, seam) = match wraps[0] {
        true => (vec![0; lattice.count()], lattice.ends(&places, 0)),
        false => (lattice.ends(&places, 1), Vec::new()),
    };
    let (coarse, media): (_, Option<Vec<_>>) = rayon::join(
        || coarsen(context, &(&lattice, &Uniform::between(&lattice, &ends)), places.clone(), lattice.reds),
        || (0..3).into_par_iter().map(|axis| viscous(context, &lattice, &places, &longer, axis, wraps)).collect(),
    );
    drop((longer, places));
    let (levels, _) = coarse?;
    let mesh = Mesh { lattice, levels };
    let components = media?.into_par_iter().map(|medium| equations(context, &mesh, medium)).collect::<Option<_>>()?;
    let mut flow = Flow { solver: Solver::new(&mesh), mesh, components, tolerance, whole_power: 0.0, seam };

    let resistances = flow.resistances(context);
    let darcy = equations(context, &flow.mesh, Varying { resistances, ends })?;
    flow.mesh.levels[0].end_weighing();
    let source = |node: usize| match flow.seam.get(node) {
        Some(&ends) => jump(&flow.mesh.lattice, &darcy.medium, node, ends),
        None => darcy.medium.source(node),
    };
    // Darcy's pressure is the first guess. Its power is a tiny part of what is solved for, hence the tolerance.
    flow.solver.solve(context, &flow.mesh, &darcy, source, |power| 1e-7 * power);
    let [mut pressure, residual, direction, image] = [(); 4].map(|()| vec![0.0; flow.mesh.lattice.count()]);
    update(&mut pressure, |node, _| if flow.is_before_inlet(node) { 1.0 } else { flow.solver.value(node) });
    let scale = shape[0] as f64 / (shape[1] * shape[2]) as f64;
    Some(Box::new(Stokes { flow, darcy, pressure, residual, direction, image, curvature: 0.0, shape, scale }))
}

/// The box with the plane before its inlet, unless it `wraps` and has none.
fn with_inlet([planes, lines, columns]: Shape, labels: &[u8], wraps: bool) -> (Shape, Vec<u8>) {
    let added = usize::from(!wraps);
    ([planes + added, lines, columns], [&labels[..added * lines * columns], labels].concat())
}

fn equations<M: Medium>(context: &Context, mesh: &Mesh, medium: M) -> Option<Equations<M>> {
    let conductances = weigh(context, &(&mesh.lattice, &medium), &mesh.levels)?;
    Some(Equations { medium, coarse: Coarse::new(&mesh.levels, conductances) })
}

/// The friction on the velocities along `axis`.
fn viscous(
    context: &Context,
    lattice: &Lattice,
    places: &Places,
    labels: &[u8],
    axis: usize,
    wraps: Wraps,
) -> Option<Uniform> {
    let has_ends = !wraps[0];
    let code = |node: usize| {
        let (place, voxel) = (places.of(node), places.voxels[node] as usize);
        let at_inlet = has_ends && place[0] == 0;
        let at_outlet = has_ends && axis == 0 && place[0] + 1 == places.shape[0];
        // The outlet's mirror shows a voxel its own image.
        let ahead = if at_outlet { Some(voxel) } else { places.beside(voxel, place, axis, true, wraps) };
        let Some(ahead) = ahead.filter(|&ahead| labels[ahead] != 0) else { return 0 };
        if lattice.is_blank(node) || (at_inlet && axis != 0) {
            return 0;
        }
        // A flat wall is half a voxel away. Any other velocity, be it free or 0 on a step of the wall, is a whole one.
        let beside = |other: usize| if labels[other] == 0 && labels[other + ahead - voxel] == 0 { 2 } else { 1 };
        let mut across = 0;
        for (side, after) in (0..6).map(|face| (face / 2, face % 2 == 1)).filter(|&(side, _)| side != axis) {
            let is_inlet = has_ends && side == 0 && !after && place[0] == 1;
            let other = places.beside(voxel, place, side, after, wraps).filter(|_| !is_inlet);
            across += other.map_or(if side == 0 { 2 } else { 0 }, beside);
        }
        if at_inlet || at_outlet { HALF | (2 + across) } else { 2 * (2 + across) }
    };
    (0..lattice.count()).map(|node| context.running().then(|| code(node))).collect::<Option<_>>().map(Uniform)
}

impl Flow {
    #[inline(always)]
    fn is_before_inlet(&self, node: usize) -> bool {
        let lattice = &self.mesh.lattice;
        // The other nodes that an end cuts in two are those of the outlet, which have none after them.
        self.components[0].medium.0[node] & HALF != 0 && !lattice.is_blank(lattice.neighbours[node][1] as usize)
    }

    /// For each voxel, the resistance of half of it under Darcy's law.
    fn resistances(&mut self, context: &Context) -> Vec<f32> {
        let lattice = &self.mesh.lattice;
        let mut speeds = vec![NARROWEST; lattice.count()];
        for (axis, component) in self.components.iter().enumerate() {
            self.solver.solve(context, &self.mesh, component, |_| 1.0, |power| ROUGH * power);
            update(&mut speeds, |node, speed| {
                let lower = lattice.neighbours[node][2 * axis] as usize;
                speed.max((self.solver.value(node) + self.solver.value(lower)) / 2.0)
            });
        }
        update(&mut speeds, |node, speed| {
            if lattice.is_blank(node) || self.is_before_inlet(node) { f32::INFINITY } else { 0.5 / speed }
        });
        speeds
    }

    /// Leaves the velocities along `axis` in the solver, and returns their power.
    ///
    /// A whole pressure field `is_driven` by the fall across the seam of a periodic box. A correction to it is not.
    fn solve(&mut self, context: &Context, pressure: &[f32], axis: usize, is_driven: bool) -> f64 {
        let (neighbours, seam) =
            (&self.mesh.lattice.neighbours, if is_driven && axis == 0 { &self.seam[..] } else { &[] });
        let fall = |node: usize| seam.get(node).map_or(0.0, |ends| f32::from(ends / OUTLET));
        let force = |node: usize| pressure[node] - pressure[neighbours[node][2 * axis + 1] as usize] + fall(node);
        self.solver.solve(context, &self.mesh, &self.components[axis], force, |power| {
            INNER_SHARE * self.tolerance * power.max(self.whole_power)
        })
    }

    /// Sets what flows out of each voxel under `pressure`, and returns the power.
    fn outflows(&mut self, context: &Context, pressure: &[f32], is_driven: bool, outflows: &mut [f32]) -> f64 {
        let mut power = 0.0;
        outflows.fill(0.0);
        for axis in 0..3 {
            power += self.solve(context, pressure, axis, is_driven);
            if is_driven {
                self.whole_power = power;
            }
            let neighbours = &self.mesh.lattice.neighbours;
            update(outflows, |node, sum| {
                sum + self.solver.value(node) - self.solver.value(neighbours[node][2 * axis] as usize)
            });
        }
        update(outflows, |node, sum| if self.is_before_inlet(node) { 0.0 } else { sum });
        power
    }
}

impl Descent for Stokes {
    fn restart(&mut self, context: &Context) -> f64 {
        self.flow.whole_power = 0.0;
        let power = self.flow.outflows(context, &self.pressure, true, &mut self.residual);
        update(&mut self.residual, |_, outflow| -outflow);
        self.curvature = 0.0;
        self.scale * power
    }

    fn step(&mut self, context: &Context) -> f64 {
        let (flow, residual) = (&mut self.flow, &self.residual);
        flow.solver.solve(context, &flow.mesh, &self.darcy, |node| residual[node], |power| ROUGH * power);
        let preconditioned = |node: usize| residual[node] + flow.solver.value(node);
        let overlap = total(residual.len(), |node| f64::from(preconditioned(node)) * f64::from(self.image[node]));
        let keep = ratio(-overlap, self.curvature) as f32;
        let slope = update_dot(&mut self.direction, residual, |node, old| preconditioned(node) + keep * old);
        self.curvature = flow.outflows(context, &self.direction, false, &mut self.image);
        let length = ratio(slope, self.curvature);
        add_scaled(&mut self.pressure, length, &self.direction);
        add_scaled(&mut self.residual, -length, &self.image);
        self.scale * length * slope
    }

    fn field(&mut self, context: &Context, labels: &[u8]) -> Vec<f32> {
        let (shape, longer) = with_inlet(self.shape, labels, !self.flow.seam.is_empty());
        let (mut field, skipped) = (vec![0.0; 4 * labels.len()], longer.len() - labels.len());
        let Some((places, reds)) = Places::new(context, shape, &longer) else { return field };
        for (channel, values) in field.chunks_mut(labels.len()).enumerate() {
            if channel > 0 {
                self.flow.solve(context, &self.pressure, channel - 1, true);
            }
            for (node, voxel) in places.nodes(reds).filter(|&(_, voxel)| voxel >= skipped) {
                values[voxel - skipped] = if channel > 0 { self.flow.solver.value(node) } else { self.pressure[node] };
            }
        }
        field
    }
}
