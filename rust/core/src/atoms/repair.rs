//! Mends dangling bonds and odd rings by Monte Carlo on the network. It is an optimiser, and samples no ensemble.
//!
//! Few trials succeed, so each thread tries its share of a batch on a copy of the network, and undoes them all. Those
//! that succeeded are then made again, in order, on every copy. The result thus does not depend on the threads.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::contacts::Contacts;
use super::network::Network;
use super::space::Point;
use super::strain::{CLEARANCE, Springs};
use super::trials::{Bench, SKIN, Trial};
use crate::context::Context;
use crate::random::Key;

/// The temperatures of the first and the last round, in eV.
const HOT: f32 = 0.7;
const COLD: f32 = 0.1;
/// Trials in a round at an atom with a dangling bond, and at an unstrained atom in an odd ring.
const TRIALS_IF_OPEN: f32 = 8.0;
const TRIALS_IF_ODD: f32 = 0.15;
/// An atom has a price that steers their number. For each 1% too many it is 1 eV higher, and rises by 0.15 eV a round.
const PRICE_PER_EXCESS: f32 = 100.0;
const RISE_PER_EXCESS: f32 = 15.0;
const HIGHEST_PRICE: f32 = 5.0;
/// The atoms in a batch.
const BATCH: usize = 384;
/// More copies would cost memory and gain little, since each must repeat every trial that succeeds.
const MOST_COPIES: usize = 4;

/// Bonds `points`, repairs them for some `rounds`, and returns about `target` atoms.
pub fn repair(
    context: &Context,
    springs: Springs,
    points: &[Point],
    target: usize,
    rounds: usize,
    key: Key,
) -> Vec<Point> {
    let mut network = Network::new(springs.guide.space, points);
    let excess = |network: &Network| network.count as f32 / target as f32 - 1.0;
    let (mut standing_price, mut strains) = (0.0, Vec::new());
    (0..3).for_each(|_| strains = relax(context, springs, &mut network, 5));
    for round in (0..rounds).take_while(|_| context.running()) {
        let temperature = HOT + (COLD - HOT) * (round + 1) as f32 / rounds as f32;
        let price = |network: &Network| {
            (standing_price + PRICE_PER_EXCESS * excess(network)).clamp(-HIGHEST_PRICE, HIGHEST_PRICE)
        };
        let copies = vec![network; rayon::current_num_threads().min(MOST_COPIES)];
        let mut benches: Vec<_> = copies.into_iter().map(|copy| Bench::new(copy, springs, context.path)).collect();
        // Atoms with near numbers lie near each other, and a success would spoil the trials around it.
        let batches = strains.len().div_ceil(BATCH);
        for batch in (0..batches).take_while(|_| context.running()) {
            let atoms = strains.iter().zip(0..).skip(batch).step_by(batches);
            let firsts =
                atoms.map(|(&strain, id)| Trial { id, key: key.at(round).at(id as usize), strain, temperature });
            run_batch(&mut benches, &firsts.collect::<Vec<_>>(), price);
        }
        network = benches.swap_remove(0).network;
        standing_price = (standing_price + RISE_PER_EXCESS * excess(&network)).clamp(-HIGHEST_PRICE, HIGHEST_PRICE);
        strains = relax(context, springs, &mut network, 4);
    }
    (0..3).for_each(|_| drop(relax(context, springs, &mut network, 10)));
    network.ids().map(|id| network[id].point).collect()
}

/// One round's trials at an atom, whose keys derive from that of `visit`.
fn trials_at(network: &Network, visit: Trial) -> impl Iterator<Item = Trial> + use<> {
    let rate = match (network.is_perfect(visit.id), network[visit.id].is_open()) {
        (true, _) => 0.0,
        (_, true) => TRIALS_IF_OPEN,
        _ => TRIALS_IF_ODD * (1.0 + 2.0 * visit.strain),
    };
    (0..(rate + visit.key.uniform()) as usize).map(move |number| Trial { key: visit.key.at(number), ..visit })
}

fn run_batch(benches: &mut [Bench], visits: &[Trial], price: impl Fn(&Network) -> f32 + Sync) {
    let next = AtomicUsize::new(0);
    let explore = |bench: &mut Bench| {
        let (mut found, price) = (Vec::new(), price(&bench.network));
        while let Some(&visit) = visits.get(next.fetch_add(1, Ordering::Relaxed)) {
            found.extend(trials_at(&bench.network, visit).filter(|&trial| bench.attempt(trial, price, false)));
        }
        found
    };
    let mut found: Vec<_> = benches.par_iter_mut().flat_map_iter(explore).collect();
    found.sort_by_key(|trial| trial.id);
    benches.par_iter_mut().for_each(|bench| {
        for &trial in &found {
            bench.attempt(trial, price(&bench.network), true);
        }
    });
}

/// Moves all atoms downhill, and returns each one's share of the energy, up to the last that is present.
fn relax(context: &Context, springs: Springs, network: &mut Network, sweeps: usize) -> Vec<f32> {
    let (ids, mut contacts) =
        (network.ids().take_while(|_| context.running()).collect::<Vec<_>>(), Contacts::default());
    contacts.list(network, &ids, CLEARANCE + SKIN);
    for _ in (0..sweeps).take_while(|_| context.running()) {
        for (index, &id) in ids.iter().enumerate() {
            let step = springs.step(network, id, contacts.of(index)).0;
            network.atoms[id as usize].point = network.space.moved(network[id].point, step);
        }
    }
    let energy = |(index, &id): (usize, &u32)| springs.energy(network, id, contacts.of(index), |_| true);
    let energies: Vec<_> = ids.par_iter().enumerate().with_min_len(512).map(energy).collect();
    let mut strains = vec![0.0; ids.last().map_or(0, |&id| id as usize + 1)];
    ids.iter().zip(energies).for_each(|(&id, energy)| strains[id as usize] = energy);
    network.sort_into_cells();
    strains
}
