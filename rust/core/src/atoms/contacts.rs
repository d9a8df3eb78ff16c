//! Which atoms may repel which: those that are near in space, but over two bonds apart.

use super::network::Network;

/// A list for each of some atoms.
#[derive(Default)]
pub struct Contacts {
    others: Vec<u32>,
    ends: Vec<usize>,
}

impl Contacts {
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
        self.clear();
        for &id in ids {
            network.around(network[id].point, radius, |other| {
                self.others.extend((!network.within_two_bonds(id, other)).then_some(other));
            });
            self.ends.push(self.others.len());
        }
    }

    /// Lists them for the atoms in the journal, which the cell lists do not follow. `fixed` are the others nearby.
    pub fn list_trial(&mut self, network: &Network, fixed: &[u32], radius: f32) {
        self.clear();
        let moved = network.journal.iter().map(|entry| entry.0);
        let near: Vec<u32> = moved.clone().filter(|&id| network[id].present).chain(fixed.iter().copied()).collect();
        // With one array for each axis, the compiler turns the loop over distances into vector instructions.
        let [first, second, third] =
            [0, 1, 2].map(|axis| near.iter().map(|&id| network[id].point[axis]).collect::<Vec<_>>());
        let mut squares = vec![0.0; near.len()];
        for id in moved {
            if network[id].present {
                let point = network[id].point;
                for (((square, &a), &b), &c) in squares.iter_mut().zip(&first).zip(&second).zip(&third) {
                    let offset = network.space.offset(point, [a, b, c]);
                    *square = offset.x * offset.x + offset.y * offset.y + offset.z * offset.z;
                }
                let close = near.iter().zip(&squares).filter(|pair| *pair.1 < radius * radius).map(|pair| *pair.0);
                self.others.extend(close.filter(|&other| !network.within_two_bonds(id, other)));
            }
            self.ends.push(self.others.len());
        }
    }
}
