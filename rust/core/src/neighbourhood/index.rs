//! An exemplar's neighbourhoods, and three ways to find the nearest.

use ndarray::ArrayView2;
use rayon::prelude::*;

use super::Ranking;
use crate::context::Context;
use crate::nearest::{Projection, Tree};
use crate::random::Key;
use crate::simd::{BLOCK, Kernel, LONGEST_RANKED, Vector, self_term, squared_distance};

const COMPONENTS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Search {
    Exhaustive,
    Tsvq,
    Pca,
}

impl Search {
    pub fn named(name: &str) -> Result<Self, String> {
        crate::named(name, &[("exhaustive", Self::Exhaustive), ("tsvq", Self::Tsvq), ("pca", Self::Pca)])
    }
}

/// A neighbourhood's number and its squared distance, ordered by distance.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Match {
    pub distance: i32,
    pub place: u32,
}

/// Three levels of the 2-means tree, whose eight centroids are compared at once. Looking ahead costs
/// no more than two comparisons would, and loses the nearest neighbour less often.
enum Node {
    Branch { centroids: Vec<u8>, self_terms: [i32; 8], children: Vec<Node> },
    Leaf(Vec<u32>),
}

pub struct Index {
    /// Bytes in a neighbourhood as given, and as stored in whole blocks.
    pub length: usize,
    pub padded: usize,
    vectors: Vec<u8>,
    search: Search,
    pub ranking: Option<Ranking>,
    root: Node,
    reduced: Option<(Projection<COMPONENTS>, Tree<COMPONENTS>)>,
    /// For each neighbourhood, itself and its nearest: the k-coherence sets.
    pub similar: Vec<Vec<u32>>,
}

impl Index {
    pub fn new(context: &Context, given: ArrayView2<u8>, search: Search, candidates: usize) -> Result<Self, String> {
        let (count, length) = given.dim();
        if given.is_empty() || length > 100_000 || given.iter().any(|&byte| byte > 127) {
            return Err(format!("no index of {count} neighbourhoods of {length} 7-bit values"));
        }
        let padded = length.next_multiple_of(BLOCK);
        let mut vectors = vec![0; count * padded];
        for (vector, row) in vectors.chunks_exact_mut(padded).zip(given.rows()) {
            vector.iter_mut().zip(row).for_each(|(to, &from)| *to = from);
        }
        let everything = Node::Leaf((0..count as u32).collect());
        let mut index = Self {
            length,
            padded,
            vectors,
            search,
            ranking: None,
            root: everything,
            reduced: None,
            similar: Vec::new(),
        };
        if search == Search::Tsvq {
            index.root = index.grow(context, (0..count as u32).collect());
        }
        if search == Search::Pca || candidates > 1 {
            let projection = Projection::fit(count, |place| index.vector(place as u32));
            let points: Vec<_> =
                (0..count as u32).into_par_iter().map(|place| projection.apply(index.vector(place))).collect();
            index.reduced = Some((projection, Tree::new(&points)?));
        }
        if candidates > 1 {
            index.similar = (0..count as u32)
                .into_par_iter()
                .map(|place| index.coherence_set(context, place, candidates))
                .collect();
        }
        Ok(index)
    }

    pub fn count(&self) -> usize {
        self.vectors.len() / self.padded
    }

    #[inline(always)]
    pub fn vector(&self, place: u32) -> &[u8] {
        &self.vectors[place as usize * self.padded..][..self.padded]
    }

    fn coherence_set(&self, context: &Context, place: u32, size: usize) -> Vec<u32> {
        let mut others = if context.running() { self.in_components(self.vector(place), 2 * size) } else { Vec::new() };
        others.retain(|&other| other != place);
        others.sort_by_cached_key(|&other| squared_distance(self.vector(place), self.vector(other)));
        std::iter::once(place).chain(others).take(size).collect()
    }

    fn in_components(&self, query: &[u8], count: usize) -> Vec<u32> {
        let (projection, tree) = self.reduced.as_ref().expect("built for this search");
        tree.nearest(&projection.apply(query), count).into_iter().map(|place| place as u32).collect()
    }

    fn grow(&self, context: &Context, members: Vec<u32>) -> Node {
        if members.len() <= 16 || !context.running() {
            return Node::Leaf(members);
        }
        let mut groups = vec![members];
        for _ in 0..3 {
            groups = groups.into_par_iter().flat_map_iter(|group| self.split(context, group)).collect();
        }
        if groups.len() == 1 {
            // Members that cannot be split are all alike, so any few stand for the rest.
            return Node::Leaf(groups[0].iter().copied().take(8).collect());
        }
        let centroids: Vec<_> = (0..8).flat_map(|k| self.centroid(&groups[k.min(groups.len() - 1)])).collect();
        let self_terms = std::array::from_fn(|k| self_term(&centroids[k * self.padded..][..self.padded]));
        Node::Branch {
            centroids,
            self_terms,
            children: groups.into_par_iter().map(|group| self.grow(context, group)).collect(),
        }
    }

    #[inline(always)]
    fn centroid(&self, members: &[u32]) -> Vec<u8> {
        let mut sums = vec![members.len() as u32 / 2; self.padded];
        for &member in members {
            sums.iter_mut().zip(self.vector(member)).for_each(|(sum, &byte)| *sum += u32::from(byte));
        }
        sums.into_iter().map(|sum| (sum / members.len() as u32) as u8).collect()
    }

    /// Lloyd's algorithm with two means. Returns one group if the members cannot be told apart.
    fn split(&self, context: &Context, members: Vec<u32>) -> Vec<Vec<u32>> {
        let first = self.vector(members[Key(0).at(members.len()).below(members.len())]);
        let Some(second) = members.iter().rev().map(|&member| self.vector(member)).find(|&other| other != first) else {
            return vec![members];
        };
        let (mut means, mut groups) = ([first.to_vec(), second.to_vec()], Vec::new());
        context.path.vectorize(
            #[inline(always)]
            || {
                for iteration in 0..6 {
                    // The means settle on a sample; only the last pass needs every member.
                    let step = if iteration < 5 { members.len() / 2048 + 1 } else { 1 };
                    let mut parts = [Vec::new(), Vec::new()];
                    for &member in members.iter().step_by(step) {
                        let vector = self.vector(member);
                        parts[usize::from(squared_distance(vector, &means[1]) < squared_distance(vector, &means[0]))]
                            .push(member);
                    }
                    if parts.iter().all(|part| !part.is_empty()) {
                        if iteration < 5 {
                            means = [self.centroid(&parts[0]), self.centroid(&parts[1])];
                        }
                        if step == 1 {
                            groups = parts.into();
                        }
                    }
                }
            },
        );
        if groups.is_empty() { vec![members] } else { groups }
    }

    /// Calls `visit` with the distance to each of `places`.
    #[inline(always)]
    pub fn measure<V: Vector>(&self, vector: V, query: &[u8], places: &[u32], mut visit: impl FnMut(Match)) {
        for places in places.chunks(8) {
            let mut others = [query; 8];
            others.iter_mut().zip(places).for_each(|(other, &place)| *other = self.vector(place));
            vector
                .distances(query, others)
                .into_iter()
                .zip(places)
                .for_each(|(distance, &place)| visit(Match { distance, place }));
        }
    }

    /// Calls `visit` with each neighbourhood that the search reaches. `query` is `padded` long.
    #[inline(always)]
    pub fn propose<V: Vector>(&self, vector: V, query: &[u8], visit: impl FnMut(Match)) {
        if self.search == Search::Pca {
            return self.measure(vector, query, &self.in_components(query, 8), visit);
        }
        let mut node = &self.root;
        loop {
            match node {
                Node::Leaf(members) => return self.measure(vector, query, members, visit),
                Node::Branch { centroids, self_terms, children } => {
                    let mut others = [query; 8];
                    for (k, other) in others.iter_mut().enumerate() {
                        *other = &centroids[k * query.len()..][..query.len()];
                    }
                    node = &children[if query.len() <= LONGEST_RANKED {
                        vector.cheapest(query, others, *self_terms) as usize & 7
                    } else {
                        let distances = vector.distances(query, others);
                        (0..8).min_by_key(|&k| distances[k]).unwrap_or(0)
                    }];
                }
            }
        }
    }

    #[inline(always)]
    pub fn nearest<V: Vector>(&self, vector: V, query: &[u8]) -> Match {
        if let Some(ranking) = &self.ranking {
            let mut best = (f32::INFINITY, Match::default());
            self.propose(vector, query, |found| {
                let cost = ranking.cost(&query[..self.length], &self.vector(found.place)[..self.length]);
                best = if cost < best.0 { (cost, found) } else { best };
            });
            return best.1;
        }
        let mut best = u64::MAX;
        self.propose(vector, query, |found| best = best.min((found.distance as u64) << 32 | u64::from(found.place)));
        Match { distance: (best >> 32) as i32, place: best as u32 }
    }

    /// The nearest neighbourhood to each row of `queries`.
    pub fn nearest_all(&self, context: &Context, queries: ArrayView2<u8>) -> Vec<Match> {
        struct Query<'a>(&'a Index, Vec<u8>);
        impl Kernel for Query<'_> {
            type Output = Match;
            #[inline(always)]
            fn run<V: Vector>(self, vector: V) -> Match {
                self.0.nearest(vector, &self.1)
            }
        }
        let padded = |row: usize| {
            queries.row(row).iter().map(|byte| byte & 127).chain(std::iter::repeat(0)).take(self.padded).collect()
        };
        (0..queries.nrows()).into_par_iter().map(|row| context.path.run(Query(self, padded(row)))).collect()
    }
}
