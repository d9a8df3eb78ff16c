//! Trial changes to the network. One opens a few bonds near a defect, and then tries to close whatever dangles.

use super::network::Network;
use super::space::Vector;
use super::strain::BOND;
use crate::random::Key;

/// How far an atom looks for a new partner.
const REACH: f32 = 3.2;
/// The most dangling atoms that one trial deals with.
const MOST_STEPS: usize = 4;

/// A chain of random keys.
pub struct Draws(pub Key);

impl Draws {
    pub fn draw(&mut self) -> Key {
        self.0 = self.0.at(0);
        self.0
    }

    fn pick(&mut self, from: &[u32]) -> Option<u32> {
        from.get(self.draw().below(from.len())).copied()
    }
}

pub struct Mover {
    pub draws: Draws,
    /// Atoms that the trial has left with a bond to spare.
    open: Vec<u32>,
    near: Vec<u32>,
}

impl Mover {
    pub fn new(key: Key) -> Self {
        Self { draws: Draws(key), open: Vec::new(), near: Vec::new() }
    }

    /// Changes the network at atom `id`. With None the change could not be completed or came to nothing, and must be undone.
    pub fn propose(&mut self, network: &mut Network, id: u32) -> Option<()> {
        self.open.clear();
        if network[id].is_open() {
            self.open.push(id);
        } else {
            let partner = self.draws.pick(network[id].bonds())?;
            match self.draws.draw().below(8) {
                0..3 => self.turn(network, id, partner)?,
                3..5 => {
                    network.unlink(id, partner);
                    self.open.extend([id, partner]);
                }
                5 => self.remove(network, id),
                _ => self.open.push(split(network, id, partner)),
            }
        }
        for _ in 0..MOST_STEPS {
            self.open.retain(|&id| network[id].is_open());
            let Some(id) = self.open.pop() else { break };
            self.close(network, id);
        }
        network.is_rebonded().then_some(())
    }

    /// Tries one way to rid an atom of its dangling bond.
    fn close(&mut self, network: &mut Network, id: u32) -> Option<()> {
        self.near.clear();
        network.around(network[id].point, REACH, |other| self.near.push(other));
        self.near.retain(|&other| !network.within_two_bonds(id, other));
        let mut nearest_of_two = || {
            let pair = [self.draws.pick(&self.near)?, self.draws.pick(&self.near)?];
            pair.into_iter().min_by(|&a, &b| network.offset(id, a).norm().total_cmp(&network.offset(id, b).norm()))
        };
        let any = nearest_of_two();
        self.near.retain(|&other| network[other].is_open() && !network.within_three_bonds(id, other));
        if !self.near.is_empty() && self.draws.draw().below(2) == 0 {
            network.link(id, self.draws.pick(&self.near)?);
            self.open.push(id);
            return Some(());
        }
        match (self.draws.draw().below(10), network[id].bonds()) {
            // Its ring closes without it.
            (0..3, &[a, b]) if !network[a].bonds().contains(&b) => {
                network.remove(id);
                network.link(a, b);
            }
            (0..4, _) => self.remove(network, id),
            // It bonds to a new atom in the middle of a bond nearby.
            (4..6, _) => {
                let partner = self.draws.pick(network[any?].bonds())?;
                let middle = split(network, any?, partner);
                network.link(id, middle);
            }
            // It takes another atom's partner, which passes the dangling bond on.
            (6..8, _) => {
                if !network[any?].is_open() {
                    let loser = self.draws.pick(network[any?].bonds())?;
                    network.unlink(any?, loser);
                    self.open.push(loser);
                }
                network.link(id, any?);
            }
            // The sheet grows by an atom.
            (8, bonds) => {
                let outward: Vector = bonds.iter().map(|&partner| network.offset(partner, id)).sum();
                let aside = Vector::from_fn(|_, _| self.draws.draw().uniform() - 0.5);
                let new = network.add(network.space.moved(network[id].point, (outward + aside).normalize() * BOND));
                network.link(id, new);
                self.open.extend([new, new]);
            }
            _ => {}
        }
        Some(())
    }

    fn remove(&mut self, network: &mut Network, id: u32) {
        self.open.extend(network[id].bonds());
        network.remove(id);
    }

    /// Turns the bond from `a` to `b` by a right angle: the move that makes or heals a Stone-Wales defect.
    fn turn(&mut self, network: &mut Network, a: u32, b: u32) -> Option<()> {
        let others = |of: u32, but: u32| network[of].bonds().iter().copied().filter(move |&other| other != but);
        let c = others(a, b).nth(self.draws.draw().below(2))?;
        // The two that change partners are on opposite sides of the bond.
        let side = network.offset(a, c);
        let d = others(b, a)
            .min_by(|&p, &q| network.offset(b, p).dot(&side).total_cmp(&network.offset(b, q).dot(&side)))?;
        if network[a].bonds().contains(&d) || network[b].bonds().contains(&c) {
            return None;
        }
        let bond = network.offset(a, b);
        let across = (side - bond * (side.dot(&bond) / bond.norm_squared())).try_normalize(1e-3)? * BOND;
        network.unlink(a, c);
        network.unlink(b, d);
        network.link(a, d);
        network.link(b, c);
        network.shift(a, (bond - across) / 2.0);
        network.shift(b, (across - bond) / 2.0);
        Some(())
    }
}

/// Puts a new atom in the middle of a bond.
fn split(network: &mut Network, a: u32, b: u32) -> u32 {
    let middle = network.add(network.space.moved(network[a].point, network.offset(a, b) / 2.0));
    network.unlink(a, b);
    network.link(a, middle);
    network.link(middle, b);
    middle
}
