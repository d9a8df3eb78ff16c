//! A spring model of a bonded network. It only has to rank repairs, and to give LAMMPS a sound start.

use super::guide::Guide;
use super::network::Network;
use super::space::Vector;

pub const BOND: f32 = 1.42;
/// The distance between two partners of one atom, which stands for the angle between their bonds.
const ACROSS: f32 = 2.46;
/// Atoms that are further apart in the network repel each other within this distance.
pub const CLEARANCE: f32 = 2.9;
/// Stiffnesses, in eV/Å². They are near graphene's. Softer ones let repairs leave the sheets under tension.
const STRETCH: f32 = 28.0;
const SPREAD: f32 = 8.0;
const CONTACT: f32 = 10.0;
/// Holds a threefold atom at the mean of its partners, and so keeps sheets smooth.
const FLAT: f32 = 1.6;
/// Stepping this far past the minimum spreads strain sooner, as in successive over-relaxation.
const OVERSHOOT: f32 = 1.4;
const LONGEST_STEP: f32 = 0.35;

#[derive(Clone, Copy)]
pub struct Springs<'a> {
    pub guide: &'a Guide<'a>,
    /// Of the guide, in eV for each unit.
    pub weight: f32,
}

impl Springs<'_> {
    /// The atom's share of the energy. A term is shared among those of its atoms that are `counted`, so a sum over
    /// the counted atoms holds each term that touches them once. `contacts` are the atoms that may repel this one.
    pub(super) fn energy(&self, network: &Network, id: u32, contacts: &[u32], counted: impl Fn(u32) -> bool) -> f32 {
        let spring = |other: u32, stiffness: f32, excess: f32| {
            stiffness * excess * excess * if counted(other) { 0.25 } else { 0.5 }
        };
        let bulge = |middle: u32| match *network[middle].bonds() {
            [a, b, c] => {
                let sum = network.offset(middle, a) + network.offset(middle, b) + network.offset(middle, c);
                0.5 * FLAT * sum.norm_squared()
                    / [middle, a, b, c].into_iter().filter(|&one| counted(one)).count() as f32
            }
            _ => 0.0,
        };
        let mut energy = self.weight * (self.guide.at(network[id].point).0 + 1.0) + bulge(id);
        for &partner in network[id].bonds() {
            energy += spring(partner, STRETCH, network.offset(id, partner).norm() - BOND) + bulge(partner);
            for &second in network[partner].bonds().iter().filter(|&&second| second != id) {
                energy += spring(second, SPREAD, network.offset(id, second).norm() - ACROSS);
            }
        }
        for &other in contacts {
            energy += spring(other, CONTACT, (CLEARANCE - network.offset(id, other).norm()).max(0.0));
        }
        energy
    }

    /// A step downhill for one atom, and about how much energy it frees. The step is the force over a rough sum of
    /// the stiffnesses that hold the atom.
    pub(super) fn step(&self, network: &Network, id: u32, contacts: &[u32]) -> (Vector, f32) {
        let pull = |offset: Vector, length: f32| offset * (1.0 - length / (offset.norm() + 1e-6));
        let mut force = self.guide.at(network[id].point).1 * -self.weight;
        let (mut stiffness, mut to_partners) = (3.0 * self.weight + 0.5 * STRETCH, Vector::zeros());
        for &partner in network[id].bonds() {
            let bond = network.offset(id, partner);
            force += pull(bond, BOND) * STRETCH;
            to_partners += bond;
            let mut bulge = bond * -3.0;
            for &second in network[partner].bonds().iter().filter(|&&second| second != id) {
                let across = network.offset(id, second);
                force += pull(across, ACROSS) * SPREAD;
                bulge += across;
            }
            if network[partner].bonds().len() == 3 {
                force -= bulge * FLAT;
            }
            stiffness += 0.4 * STRETCH + SPREAD + FLAT;
        }
        if network[id].bonds().len() == 3 {
            force += to_partners * (3.0 * FLAT);
            stiffness += 9.0 * FLAT;
        }
        for &other in contacts {
            let offset = network.offset(id, other);
            // A branch here could not be predicted.
            let contact = f32::from(offset.norm_squared() < CLEARANCE * CLEARANCE) * CONTACT;
            force += pull(offset, CLEARANCE) * contact;
            stiffness += 0.3 * contact;
        }
        let step = (force * (OVERSHOOT / stiffness)).cap_magnitude(LONGEST_STEP);
        (step, 0.5 * step.dot(&force))
    }
}
