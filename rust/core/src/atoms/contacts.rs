//! Which atoms may repel which: those that are near in space, but over two bonds apart.

use rayon::prelude::*;

use super::network::Network;

/// Distances are found for this many atoms at a time, in whole vectors.
const RUN: usize = 32;

/// A list for each of some atoms.
#[derive(Default)]
pub struct Contacts {
    others: Vec<u32>,
    ends: Vec<usize>,
    /// The atoms near a trial, in runs: their numbers, and their places along each axis.
    runs: Vec<[[u32; RUN]; 4]>,
}

/// An atom and all within two bonds of it, padded with itself.
struct Kin([u32; 16]);

impl Kin {
    #[inline(always)]
    fn of(network: &Network, id: u32) -> Self {
        let mut kin = [id; 16];
        for (four, &partner) in kin.as_chunks_mut::<4>().0.iter_mut().zip(network[id].bonds()) {
            let [a, b, c] = network[partner].bonds_or(id);
            *four = [partner, a, b, c];
        }
        Self(kin)
    }

    /// Lists `other` if it is no kin. This has no branch, which no processor could predict.
    #[inline(always)]
    fn list_stranger(&self, other: u32, list: &mut Vec<u32>) {
        list.push(other);
        list.truncate(list.len() - usize::from(self.0.iter().fold(false, |found, &kin| found | (kin == other))));
    }
}

impl Contacts {
    #[inline(always)]
    pub fn of(&self, index: usize) -> &[u32] {
        &self.others[self.ends[index]..self.ends[index + 1]]
    }

    fn clear(&mut self) {
        self.others.clear();
        self.ends.clear();
        self.ends.push(0);
    }

    /// Lists them for `ids`, outside a trial.
    pub fn list(&mut self, network: &Network, ids: &[u32], radius: f32) {
        let part = |ids: &[u32]| {
            let (mut others, mut ends) = (Vec::new(), Vec::new());
            for &id in ids {
                let kin = Kin::of(network, id);
                network.around(network[id].point, radius, |other| kin.list_stranger(other, &mut others));
                ends.push(others.len());
            }
            (others, ends)
        };
        self.clear();
        for (others, ends) in ids.par_chunks(512).map(part).collect::<Vec<_>>() {
            self.ends.extend(ends.iter().map(|end| self.others.len() + end));
            self.others.extend(others);
        }
    }

    /// Lists them for the atoms in the journal, which the cell lists do not follow. `fixed` are the others nearby.
    #[inline(always)]
    pub fn list_trial(&mut self, network: &Network, fixed: &[u32], radius: f32) {
        self.clear();
        let (moved, mut count) = (network.journal.iter().map(|entry| entry.0), 0);
        self.runs.resize((moved.len() + fixed.len()).div_ceil(RUN), [[0; RUN]; 4]);
        for id in moved.clone().filter(|&id| network[id].present).chain(fixed.iter().copied()) {
            let [a, b, c] = network[id].point;
            self.runs[count / RUN].iter_mut().zip([id, a, b, c]).for_each(|(run, part)| run[count % RUN] = part);
            count += 1;
        }
        let space = network.space;
        for id in moved {
            let (point, kin) = (network[id].point, Kin::of(network, id));
            let searched = if network[id].present { count } else { 0 };
            for (first, [ids, a, b, c]) in (0..searched).step_by(RUN).zip(&self.runs) {
                let mut close = 0_u32;
                for k in 0..RUN {
                    let offset = space.offset(point, [a[k], b[k], c[k]]);
                    let square = offset.x * offset.x + offset.y * offset.y + offset.z * offset.z;
                    close |= u32::from(square < radius * radius) << k;
                }
                close &= u32::MAX >> (first + RUN).saturating_sub(count);
                while close != 0 {
                    kin.list_stranger(ids[close.trailing_zeros() as usize], &mut self.others);
                    close &= close - 1;
                }
            }
            self.ends.push(self.others.len());
        }
    }
}
