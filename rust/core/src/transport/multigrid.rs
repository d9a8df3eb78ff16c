//! An approximate solution on the coarse networks, by the K-cycle of Notay and Vassilevski ("Recursive Krylov-based
//! multigrid cycles"): each level takes two steps of conjugate gradients, preconditioned by the level below.

use super::coarsening::{Conductances, Level, Network, SIDES};
use super::vectors::{Real, add_scaled, dot, ratio, sum_of_six, total, update, update_dot};

/// The share of a Jacobi step that is taken. A whole one would leave a chessboard of errors as it is.
const DAMPING: f32 = 0.85;

/// One medium's equations on all the coarse levels.
pub struct Coarse {
    conductances: Vec<Conductances>,
    /// For each level, the damping over each node's diagonal.
    steps: Vec<Vec<f32>>,
    last: Elimination,
}

/// The vectors of one level.
pub struct Scratch<T> {
    pub source: Vec<T>,
    pub solution: Vec<T>,
    image: Vec<T>,
    second: Vec<T>,
    spare: Vec<T>,
}

impl<T: Real> Scratch<T> {
    pub fn new(level: &Level) -> Self {
        let [source, solution, image, second, spare] = [(); 5].map(|()| vec![T::zero(); level.count()]);
        Self { source, solution, image, second, spare }
    }
}

/// What flows out of a node. Differences are taken first, so that a good conductor's rounding does not leak.
#[inline(always)]
fn outflow<T: Real>((level, conductances): (&Level, &Conductances), values: &[T], node: usize) -> T {
    let (own, span) = (values[node], level.neighbours.span(node));
    let mut sum = T::of(conductances.ground[node]) * own;
    let others = level.neighbours.items[span.clone()].as_chunks::<SIDES>().0;
    for (others, weights) in others.iter().zip(conductances.links[span].as_chunks::<SIDES>().0) {
        sum += sum_of_six(|side| T::of(weights[side]) * (own - values[others[side] as usize]));
    }
    sum
}

impl Coarse {
    pub fn new(levels: &[Level], conductances: Vec<Conductances>) -> Self {
        let steps = |network: (&Level, &Conductances)| {
            let step = |node| {
                let mut diagonal = network.ground(node);
                network.links(node, |_, weight| diagonal += weight);
                DAMPING * diagonal.inverse()
            };
            (0..network.count()).map(step).collect()
        };
        let last = Elimination::new(&(&levels[levels.len() - 1], &conductances[levels.len() - 1]));
        Self { steps: levels.iter().zip(&conductances).map(steps).collect(), conductances, last }
    }

    /// From the `source` of the first scratch, which it spoils, to its `solution`. The scratches are those of the
    /// last levels.
    pub fn solve<T: Real>(&self, levels: &[Level], scratches: &mut [Scratch<T>]) {
        let depth = levels.len() - scratches.len();
        let (Scratch { source, solution, image, second, spare }, below) =
            scratches.split_first_mut().expect("there is a level");
        if below.is_empty() {
            return self.last.solve(source, solution);
        }
        let network = (&levels[depth], &self.conductances[depth]);
        self.cycle(levels, below, source, solution, spare);
        let curvature = update_dot(image, solution, |node, _| outflow(network, solution, node));
        let length = ratio(dot(solution, source), curvature);
        add_scaled(source, -length, image);
        self.cycle(levels, below, source, second, spare);
        let overlap = dot(second, image);
        let bend = total(second.len(), |node| second[node].wide() * outflow(network, second, node).wide());
        let further = ratio(dot(second, source), bend - overlap * ratio(overlap, curvature));
        let (length, further) = (T::of(length - further * ratio(overlap, curvature)), T::of(further));
        update(solution, |node, value| length * value + further * second[node]);
    }

    /// Smooths, corrects from the level below, and smooths again.
    fn cycle<T: Real>(&self, levels: &[Level], below: &mut [Scratch<T>], source: &[T], out: &mut [T], spare: &mut [T]) {
        let depth = levels.len() - below.len() - 1;
        let (network, steps, next) =
            ((&levels[depth], &self.conductances[depth]), &self.steps[depth], &levels[depth + 1]);
        update(spare, |node, _| T::of(steps[node]) * source[node]);
        update(out, |node, _| source[node] - outflow(network, spare, node));
        next.restrict(out, &mut below[0].source);
        self.solve(levels, below);
        let correction = &below[0].solution;
        update(spare, |node, value| value + next.value_above(correction, node));
        update(out, |node, _| spare[node] + T::of(steps[node]) * (source[node] - outflow(network, spare, node)));
    }
}

/// Gaussian elimination as the star-mesh transform, which never subtracts and so is accurate at any contrast.
struct Elimination {
    /// Row `i` holds, after its diagonal, the conductances that node `i` had when it was removed.
    links: Vec<Vec<f64>>,
    inverses: Vec<f64>,
}

impl Elimination {
    fn new(network: &impl Network) -> Self {
        let count = network.count();
        let mut links = vec![vec![0.0; count]; count];
        let mut ground: Vec<f64> = (0..count).map(|node| network.ground(node).into()).collect();
        (0..count).for_each(|node| network.links(node, |other, weight| links[node][other] = weight.into()));
        let mut inverses = Vec::new();
        for node in 0..count {
            let star = links[node].clone();
            inverses.push((ground[node] + star[node + 1..].iter().sum::<f64>()).inverse());
            for other in node + 1..count {
                let share = star[other] * inverses[node];
                ground[other] += share * ground[node];
                (other + 1..count).for_each(|third| links[other][third] += share * star[third]);
            }
        }
        Self { links, inverses }
    }

    fn solve<T: Real>(&self, source: &[T], solution: &mut [T]) {
        let (count, mut values) = (source.len(), source.iter().map(|value| value.wide()).collect::<Vec<_>>());
        for node in 0..count {
            let share = values[node] * self.inverses[node];
            (node + 1..count).for_each(|other| values[other] += share * self.links[node][other]);
        }
        for node in (0..count).rev() {
            let inflow: f64 = (node + 1..count).map(|other| self.links[node][other] * values[other]).sum();
            values[node] = (values[node] + inflow) * self.inverses[node];
            solution[node] = T::of(values[node]);
        }
    }
}
