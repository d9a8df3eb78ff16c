//! One trial of the repair: change a few bonds, relax the atoms around them, and see whether that costs little.

use super::contacts::Contacts;
use super::moves::{Draws, Mover};
use super::network::Network;
use super::space::{Point, Vector};
use super::strain::{CLEARANCE, Springs};
use crate::random::Key;
use crate::simd::Path;

/// A change whose bonds alone cost this much too much, in eV, beyond the atom's strain, is not even relaxed.
const RELIEF: f32 = 0.5;
/// Sweeps over the changed atoms alone, and then over all within two bonds of them.
const INNER_SWEEPS: usize = 2;
const OUTER_SWEEPS: usize = 6;
/// A relaxation is given up when this many more sweeps like the last would not be enough.
const HOPE: f32 = 3.0;
/// Contacts are listed this much beyond their range, since the atoms move.
pub const SKIN: f32 = 0.4;

/// All that decides a trial, beside the network.
#[derive(Clone, Copy)]
pub struct Trial {
    pub id: u32,
    pub key: Key,
    /// The atom's share of the energy at the start of the round.
    pub strain: f32,
    pub temperature: f32,
}

/// A network, and the room to make trials on it.
pub struct Bench<'a> {
    pub network: Network,
    springs: Springs<'a>,
    path: Path,
    mover: Mover,
    contacts: Contacts,
    /// The atoms near a trial that it does not move.
    fixed: Vec<u32>,
}

impl<'a> Bench<'a> {
    pub fn new(network: Network, springs: Springs<'a>, path: Path) -> Self {
        Self { network, springs, path, mover: Mover::new(Key(0)), contacts: Contacts::default(), fixed: Vec::new() }
    }

    /// Whether the trial succeeds when an atom costs `price`. Only if it is to be `kept` does it change the network.
    pub fn attempt(&mut self, trial: Trial, price: f32, kept: bool) -> bool {
        if !self.network[trial.id].present {
            return false;
        }
        self.mover.draws = Draws(trial.key);
        let proposed = self.mover.propose(&mut self.network, trial.id).is_some();
        // Metropolis's rule, with the random number drawn first, so that a hopeless trial can be dropped early.
        let luck = -trial.temperature * self.mover.draws.draw().uniform().ln();
        let allowed = luck - self.network.cost - price * self.network.added as f32;
        let succeeds = proposed && allowed > -RELIEF - trial.strain && self.relaxes_within(allowed);
        self.network.finish(succeeds && kept);
        succeeds
    }

    fn list_contacts(&mut self, radius: f32) {
        self.path.vectorize(
            #[inline(always)]
            || self.contacts.list_trial(&self.network, &self.fixed, radius),
        );
    }

    /// Adds the atoms within two bonds of a change to the journal, and lists the other atoms that they could touch.
    fn widen_trial(&mut self) {
        let network = &mut self.network;
        let mut start = 0;
        for _ in 0..2 {
            let end = network.journal.len();
            for index in start..end {
                let atom = network[network.journal[index].0];
                atom.bonds().iter().for_each(|&partner| network.note(partner));
            }
            start = end;
        }
        let offsets = |from: Point| network.journal.iter().map(move |entry| (from, entry.0));
        let offset = |(from, id): (Point, u32)| network.space.offset(from, network[id].point);
        let first = network[network.journal[0].0].point;
        let mean = offsets(first).map(offset).sum::<Vector>() / network.journal.len() as f32;
        let middle = network.space.moved(first, mean);
        let extent = offsets(middle).map(|pair| offset(pair).norm()).fold(0.0, f32::max);
        self.fixed.clear();
        network.around(middle, extent + CLEARANCE + SKIN, |id| self.fixed.extend((!network[id].noted).then_some(id)));
    }

    /// The energy of all terms that touch an atom in the journal.
    fn trial_energy(&self) -> f32 {
        let network = &self.network;
        let present = network.journal.iter().map(|entry| entry.0).enumerate().filter(|&(_, id)| network[id].present);
        present
            .map(|(index, id)| self.springs.energy(network, id, self.contacts.of(index), |one| network[one].noted))
            .sum()
    }

    /// Relaxes the atoms around a trial change, and says whether their strain has then risen by under `allowed`.
    fn relaxes_within(&mut self, allowed: f32) -> bool {
        let changed = self.network.journal.len();
        self.widen_trial();
        self.network.exchange();
        self.list_contacts(CLEARANCE);
        let limit = self.trial_energy() + allowed;
        self.network.exchange();
        self.list_contacts(CLEARANCE + SKIN);
        for _ in 0..INNER_SWEEPS {
            self.sweep(changed);
        }
        let mut energy = None;
        for _ in 0..OUTER_SWEEPS {
            let freed = self.sweep(self.network.journal.len());
            let estimate = energy.map_or_else(|| self.trial_energy(), |last| last - freed);
            if estimate - HOPE * freed > limit {
                return false;
            }
            energy = Some(estimate);
        }
        self.list_contacts(CLEARANCE);
        self.trial_energy() < limit
    }

    /// Moves the first `count` atoms of the journal downhill, and returns about how much energy that frees.
    fn sweep(&mut self, count: usize) -> f32 {
        let mut freed = 0.0;
        for index in 0..count {
            let id = self.network.journal[index].0;
            if self.network[id].present {
                let (step, gain) = self.springs.step(&self.network, id, self.contacts.of(index));
                self.network.shift(id, step);
                freed += gain;
            }
        }
        freed
    }
}
