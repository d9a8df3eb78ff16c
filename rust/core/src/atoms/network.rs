//! Atoms with at most three bonds each, and a journal by which a trial change is kept or undone.

use super::space::{Cells, Point, Space, Vector};

/// What an atom with 0, 1, 2 or 3 bonds costs, in eV. It is set a little above the cost of graphene's edge.
const BOND_COSTS: [f32; 4] = [13.0, 8.5, 3.3, 0.0];
/// What a ring of each size costs, in eV, beside its strain. The reward for a hexagon is no physical energy: it stands
/// for the long anneal that would favour hexagons. The energy under REBO is about the same with half of it.
const RING_COSTS: [f32; 8] = [0.0, 0.0, 0.0, 30.0, 15.0, 0.2, -2.0, 0.0];
/// At the start, atoms up to this far apart are bonded, the nearest first.
const LONGEST_BOND: f32 = 1.95;
const CELL_WIDTH: f32 = 3.4;

#[derive(Clone, Copy)]
pub struct Atom {
    pub point: Point,
    partners: [u32; 3],
    count: u8,
    pub present: bool,
    /// Whether the journal holds its earlier state.
    pub noted: bool,
}

impl Atom {
    fn new(point: Point, present: bool) -> Self {
        Self { point, partners: [0; 3], count: 0, present, noted: false }
    }

    #[inline(always)]
    pub fn bonds(&self) -> &[u32] {
        &self.partners[..usize::from(self.count)]
    }

    /// Its partners, with `filler` in the places of those that it lacks.
    #[inline(always)]
    pub fn bonds_or(&self, filler: u32) -> [u32; 3] {
        std::array::from_fn(|slot| if slot < usize::from(self.count) { self.partners[slot] } else { filler })
    }

    /// Whether it has room for another bond.
    pub fn is_open(&self) -> bool {
        self.present && self.count < 3
    }
}

#[derive(Clone)]
pub struct Network {
    pub space: Space,
    pub atoms: Vec<Atom>,
    /// The atoms as they were before the trial.
    cells: Cells,
    /// The earlier state of each atom that the trial has touched.
    pub journal: Vec<(u32, Atom)>,
    /// What the trial's bonds and rings cost, and how many atoms it adds.
    pub cost: f32,
    pub added: isize,
    pub count: usize,
    /// Places in `atoms` that hold none.
    vacant: Vec<u32>,
}

impl std::ops::Index<u32> for Network {
    type Output = Atom;

    #[inline(always)]
    fn index(&self, id: u32) -> &Atom {
        &self.atoms[id as usize]
    }
}

impl Network {
    pub fn new(space: Space, points: &[Point]) -> Self {
        let (cells, mut pairs) = (Cells::of(space, CELL_WIDTH, points), Vec::new());
        for (&point, id) in points.iter().zip(0..) {
            cells.around(point, LONGEST_BOND, |other, offset| {
                pairs.extend((other > id).then(|| (offset.norm(), id, other)))
            });
        }
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let atoms = points.iter().map(|&point| Atom::new(point, true)).collect();
        let (journal, vacant) = (Vec::new(), Vec::new());
        let mut network = Self { space, atoms, cells, journal, cost: 0.0, added: 0, count: points.len(), vacant };
        for (_, a, b) in pairs {
            if network[a].is_open() && network[b].is_open() && !network.within_three_bonds(a, b) {
                network.attach(a, b);
                network.attach(b, a);
            }
        }
        network
    }

    pub fn ids(&self) -> impl Iterator<Item = u32> {
        (0..self.atoms.len() as u32).filter(|&id| self[id].present)
    }

    #[inline(always)]
    pub fn offset(&self, from: u32, to: u32) -> Vector {
        self.space.offset(self[from].point, self[to].point)
    }

    /// Visits the atoms that were within `radius` of `point` before the trial, and are still there.
    #[inline(always)]
    pub fn around(&self, point: Point, radius: f32, mut visit: impl FnMut(u32)) {
        self.cells.around(point, radius, |id, _| {
            if self[id].present {
                visit(id)
            }
        });
    }

    /// Call this after moving atoms outside a trial.
    pub fn sort_into_cells(&mut self) {
        self.cells
            .refill(self.atoms.iter().zip(0..).filter(|(atom, _)| atom.present).map(|(atom, id)| (atom.point, id)));
    }

    #[inline(always)]
    pub fn within_two_bonds(&self, a: u32, b: u32) -> bool {
        a == b || self[a].bonds().iter().any(|&next| next == b || self[next].bonds().contains(&b))
    }

    /// Whether a bond between them would close a ring of under five atoms.
    pub fn within_three_bonds(&self, a: u32, b: u32) -> bool {
        a == b || self[a].bonds().iter().any(|&next| self.within_two_bonds(next, b))
    }

    /// The cost of the rings of up to seven atoms that a bond from `a` to `b` closes. A path is given up
    /// when it can no longer reach `b`.
    fn rings_closed(&self, a: u32, b: u32) -> f32 {
        fn walk(network: &Network, path: &mut [u32; 7], length: usize, goal: u32) -> f32 {
            let mut cost = 0.0;
            for &next in network[path[length - 1]].bonds() {
                if next == goal {
                    cost += RING_COSTS[length + 1];
                } else if length < 6
                    && !path[..length].contains(&next)
                    && (length != 4 || network.within_two_bonds(goal, next))
                {
                    path[length] = next;
                    cost += walk(network, path, length + 1, goal);
                }
            }
            cost
        }
        walk(self, &mut [a; 7], 1, b)
    }

    /// Whether the atom is in three hexagons, as in graphene.
    pub fn is_perfect(&self, id: u32) -> bool {
        let &[a, b, c] = self[id].bonds() else { return false };
        let beyond = |from: u32| self[from].bonds().iter().copied().filter(move |&next| next != id);
        let share_a_partner = |a: u32, b: u32| self[a].bonds().iter().any(|next| self[b].bonds().contains(next));
        let closes =
            |(a, b)| beyond(a).any(|left| beyond(b).any(|right| left != right && share_a_partner(left, right)));
        [(a, b), (b, c), (c, a)].into_iter().all(closes)
    }

    /// Enters an atom in the journal, before it is changed.
    pub fn note(&mut self, id: u32) {
        if !self[id].noted {
            self.journal.push((id, self[id]));
            self.atoms[id as usize].noted = true;
        }
    }

    fn attach(&mut self, id: u32, partner: u32) {
        let atom = &mut self.atoms[id as usize];
        atom.partners[usize::from(atom.count)] = partner;
        atom.count += 1;
    }

    /// Both must be open, and not bonded to each other.
    pub fn link(&mut self, a: u32, b: u32) {
        self.cost += self.rings_closed(a, b);
        for (id, partner) in [(a, b), (b, a)] {
            self.note(id);
            let count = self[id].bonds().len();
            self.cost += BOND_COSTS[count + 1] - BOND_COSTS[count];
            self.attach(id, partner);
        }
    }

    pub fn unlink(&mut self, a: u32, b: u32) {
        for (id, partner) in [(a, b), (b, a)] {
            self.note(id);
            let atom = &mut self.atoms[id as usize];
            let count = atom.bonds().len();
            let slot = atom.bonds().iter().position(|&other| other == partner).expect("the two are bonded");
            atom.partners.swap(slot, count - 1);
            atom.count -= 1;
            self.cost += BOND_COSTS[count - 1] - BOND_COSTS[count];
        }
        self.cost -= self.rings_closed(a, b);
    }

    pub fn add(&mut self, point: Point) -> u32 {
        let id = self.vacant.pop().unwrap_or_else(|| {
            self.atoms.push(Atom::new(point, false));
            self.atoms.len() as u32 - 1
        });
        self.note(id);
        self.atoms[id as usize] = Atom { noted: true, ..Atom::new(point, true) };
        self.cost += BOND_COSTS[0];
        self.added += 1;
        id
    }

    pub fn remove(&mut self, id: u32) {
        self.note(id);
        while let Some(&partner) = self[id].bonds().first() {
            self.unlink(id, partner);
        }
        self.atoms[id as usize].present = false;
        self.cost -= BOND_COSTS[0];
        self.added -= 1;
    }

    pub fn shift(&mut self, id: u32, by: Vector) {
        self.note(id);
        self.atoms[id as usize].point = self.space.moved(self[id].point, by);
    }

    /// Whether the trial has left any atom with other partners than it had.
    pub fn is_rebonded(&self) -> bool {
        self.journal.iter().any(|(id, earlier)| {
            let now = self[*id].bonds();
            self[*id].present != earlier.present
                || now.len() != earlier.bonds().len()
                || earlier.bonds().iter().any(|partner| !now.contains(partner))
        })
    }

    /// Goes from the trial's state to the earlier one, or back.
    pub fn exchange(&mut self) {
        for (id, other) in &mut self.journal {
            other.noted = true;
            std::mem::swap(&mut self.atoms[*id as usize], other);
        }
    }

    /// Ends the trial. If it is not kept, later trials go just as they would have without it.
    pub fn finish(&mut self, keep: bool) {
        for (id, earlier) in self.journal.drain(..).rev() {
            let atom = &mut self.atoms[id as usize];
            if keep {
                if earlier.present {
                    self.cells.remove(earlier.point, id);
                }
                if atom.present {
                    self.cells.insert(atom.point, id);
                }
            } else {
                *atom = earlier;
            }
            atom.noted = false;
            if !atom.present {
                self.vacant.push(id);
            }
        }
        self.count = self.count.wrapping_add_signed(if keep { self.added } else { 0 });
        (self.cost, self.added) = (0.0, 0);
    }
}
