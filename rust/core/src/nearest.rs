//! Approximate nearest neighbours of long vectors: principal components, then a k-d tree.

use std::collections::HashSet;
use std::num::NonZero;

use kiddo::{ImmutableKdTree, SquaredEuclidean};
use nalgebra::DMatrix;

use crate::random::Key;

/// The leading `K` principal axes of a set of vectors.
pub struct Projection<const K: usize> {
    /// For each input dimension, its weight in every component.
    weights: Vec<[f32; K]>,
}

impl<const K: usize> Projection<K> {
    /// Fits the axes to a sample of the `count` vectors, by subspace iteration.
    pub fn fit<'a>(count: usize, vector: impl Fn(usize) -> &'a [u8]) -> Self {
        const SAMPLE: usize = 1024;
        const ITERATIONS: usize = 5;
        let length = vector(0).len();
        let picks = (0..count.min(SAMPLE)).map(|i| if count > SAMPLE { Key(0).at(i).below(count) } else { i });
        let values = picks.flat_map(|i| vector(i).iter().map(|&byte| f32::from(byte)));
        let mut sample = DMatrix::from_iterator(length, count.min(SAMPLE), values);
        let mean = sample.column_mean();
        sample.column_iter_mut().for_each(|mut column| column -= &mean);
        let transposed = sample.transpose();
        let mut axes = DMatrix::from_fn(length, K, |row, column| Key(1).at(row * K + column).normal());
        for _ in 0..ITERATIONS {
            axes = (&sample * (&transposed * axes)).qr().q();
        }
        let weight =
            |row: usize, k: usize| if k < axes.ncols() && axes[(row, k)].is_finite() { axes[(row, k)] } else { 0.0 };
        Self { weights: (0..length).map(|row| std::array::from_fn(|k| weight(row, k))).collect() }
    }

    #[inline(always)]
    pub fn apply(&self, vector: &[u8]) -> [f32; K] {
        let mut point = [0.0; K];
        for (&byte, weights) in vector.iter().zip(&self.weights) {
            for (coordinate, weight) in point.iter_mut().zip(weights) {
                *coordinate += f32::from(byte) * weight;
            }
        }
        point
    }
}

/// A k-d tree over distinct points; a repeated point stands under its first index.
pub struct Tree<const K: usize> {
    tree: ImmutableKdTree<f32, K>,
    indices: Vec<u32>,
}

impl<const K: usize> Tree<K> {
    pub fn new(points: &[[f32; K]]) -> Result<Self, String> {
        let mut seen = HashSet::with_capacity(points.len());
        let indices: Vec<u32> =
            (0..points.len() as u32).filter(|&i| seen.insert(points[i as usize].map(f32::to_bits))).collect();
        let distinct: Vec<_> = indices.iter().map(|&i| points[i as usize]).collect();
        let tree = ImmutableKdTree::new_from_slice(&distinct).map_err(|error| format!("k-d tree: {error:?}"))?;
        Ok(Self { tree, indices })
    }

    /// Indices of up to `count` points, nearest first.
    pub fn nearest(&self, point: &[f32; K], count: usize) -> Vec<usize> {
        let count = NonZero::new(count).unwrap_or(NonZero::<usize>::MIN);
        let found = self.tree.query(point).nearest_n::<SquaredEuclidean<f32>>(count).execute();
        found.into_iter().map(|neighbour| self.indices[neighbour.item as usize] as usize).collect()
    }
}
