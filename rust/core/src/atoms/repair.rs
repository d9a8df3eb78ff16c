//! Mends dangling bonds and odd rings by Monte Carlo on the network: change a few bonds, relax the atoms around them,
//! and keep the change if it costs little. It is an optimiser, and samples no ensemble.

use super::contacts::Contacts;
use super::moves::Mover;
use super::network::Network;
use super::space::{Point, Vector};
use super::strain::{CLEARANCE, Springs};
use crate::context::Context;
use crate::random::Key;

/// The temperatures of the first and the last round, in eV.
const HOT: f32 = 0.7;
const COLD: f32 = 0.1;
/// Trials in a round at an atom with a dangling bond, and at an unstrained atom in an odd ring.
const TRIALS_IF_OPEN: f32 = 6.0;
const TRIALS_IF_ODD: f32 = 0.15;
/// A change whose bonds alone cost this much too much, in eV, beyond the atom's strain, is not even relaxed.
const RELIEF: f32 = 0.5;
/// Sweeps over the changed atoms alone, and then over all within two bonds of them.
const INNER_SWEEPS: usize = 2;
const OUTER_SWEEPS: usize = 6;
/// A relaxation is given up when this many more sweeps like the last would not be enough.
const HOPE: f32 = 3.0;
/// An atom has a price that steers their number. For each 1% too many it is 1 eV higher, and rises by 0.15 eV a round.
const PRICE_PER_EXCESS: f32 = 100.0;
const RISE_PER_EXCESS: f32 = 15.0;
const HIGHEST_PRICE: f32 = 5.0;
/// Contacts are listed this much beyond their range, since the atoms move.
const SKIN: f32 = 0.4;

/// Bonds `points`, repairs them for some `rounds`, and returns about `target` atoms.
pub fn repair(
    context: &Context,
    springs: Springs,
    points: &[Point],
    target: usize,
    rounds: usize,
    key: Key,
) -> Vec<Point> {
    let network = Network::new(springs.guide.space, points);
    let (contacts, fixed, strains) = Default::default();
    let mut state = Repair { network, springs, mover: Mover::new(key), contacts, fixed, strains };
    let excess = |network: &Network| network.count as f32 / target as f32 - 1.0;
    let mut standing_price = 0.0;
    (0..3).for_each(|_| state.relax_all(context, 5));
    for round in 0..rounds {
        let temperature = HOT + (COLD - HOT) * (round + 1) as f32 / rounds as f32;
        for id in (0..state.network.atoms.len() as u32).take_while(|_| context.running()) {
            let price = standing_price + PRICE_PER_EXCESS * excess(&state.network);
            state.visit(id, temperature, price.clamp(-HIGHEST_PRICE, HIGHEST_PRICE));
        }
        standing_price =
            (standing_price + RISE_PER_EXCESS * excess(&state.network)).clamp(-HIGHEST_PRICE, HIGHEST_PRICE);
        state.relax_all(context, 4);
    }
    (0..3).for_each(|_| state.relax_all(context, 10));
    state.network.ids().map(|id| state.network[id].point).collect()
}

struct Repair<'a> {
    network: Network,
    springs: Springs<'a>,
    mover: Mover,
    contacts: Contacts,
    /// The atoms near a trial that it does not move.
    fixed: Vec<u32>,
    /// Each atom's share of the energy at the start of the round.
    strains: Vec<f32>,
}

impl Repair<'_> {
    fn relax_all(&mut self, context: &Context, sweeps: usize) {
        if !context.running() {
            return;
        }
        let Self { network, springs, contacts, .. } = self;
        let ids: Vec<u32> = network.ids().collect();
        contacts.list(network, &ids, CLEARANCE + SKIN);
        for _ in (0..sweeps).take_while(|_| context.running()) {
            for (index, &id) in ids.iter().enumerate() {
                let step = springs.step(network, id, contacts.of(index)).0;
                network.atoms[id as usize].point = network.space.moved(network[id].point, step);
            }
        }
        self.strains.resize(network.atoms.len(), 0.0);
        for (index, &id) in ids.iter().enumerate() {
            self.strains[id as usize] = springs.energy(network, id, contacts.of(index), |_| true);
        }
        network.sort_into_cells();
    }

    /// Makes one round's trials at an atom.
    fn visit(&mut self, id: u32, temperature: f32, price: f32) {
        if self.network.is_perfect(id) {
            return;
        }
        let strain = self.strains[id as usize];
        let rate = if self.network[id].is_open() { TRIALS_IF_OPEN } else { TRIALS_IF_ODD * (1.0 + 2.0 * strain) };
        for _ in 0..(rate + self.mover.draws.draw().uniform()) as usize {
            if !self.network[id].present {
                return;
            }
            let proposed = self.mover.propose(&mut self.network, id).is_some();
            // Metropolis's rule, with the random number drawn first, so that a hopeless trial can be dropped early.
            let luck = -temperature * self.mover.draws.draw().uniform().ln();
            let allowed = luck - self.network.cost - price * self.network.added as f32;
            let keep = proposed && allowed > -RELIEF - strain && self.relaxes_within(allowed);
            self.network.finish(keep);
        }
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
        self.contacts.list_trial(&self.network, &self.fixed, CLEARANCE);
        let limit = self.trial_energy() + allowed;
        self.network.exchange();
        self.contacts.list_trial(&self.network, &self.fixed, CLEARANCE + SKIN);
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
        self.contacts.list_trial(&self.network, &self.fixed, CLEARANCE);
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
