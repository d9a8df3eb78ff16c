//! Parallel loops over vectors. Chunks have a fixed length and are summed in order, whatever the number of threads.

use ndarray::NdFloat;
use rayon::prelude::*;

const CHUNK: usize = 8192;

/// Conduction needs `f64` for strong contrasts, and Stokes flow `f32` to stay within its memory.
pub trait Real: NdFloat {
    fn of(value: impl Into<f64>) -> Self;
    fn wide(self) -> f64;

    /// The reciprocal, or 0 for a node that takes no part.
    #[inline(always)]
    fn inverse(self) -> Self {
        if self > Self::zero() { self.recip() } else { Self::zero() }
    }
}

impl Real for f32 {
    fn of(value: impl Into<f64>) -> Self {
        value.into() as f32
    }
    fn wide(self) -> f64 {
        self.into()
    }
}

impl Real for f64 {
    fn of(value: impl Into<f64>) -> Self {
        value.into()
    }
    fn wide(self) -> f64 {
        self
    }
}

/// `work` is dynamic so that rayon's machinery is compiled once, and not for every loop.
fn in_chunks<T: Send>(values: &mut [T], work: &(dyn Fn(usize, &mut [T]) -> f64 + Sync)) -> f64 {
    if values.len() <= CHUNK {
        return work(0, values);
    }
    let sums: Vec<f64> =
        values.par_chunks_mut(CHUNK).enumerate().map(|(index, chunk)| work(index * CHUNK, chunk)).collect();
    sums.iter().sum()
}

/// Replaces each value by the first of `new(index, value)`, and returns the sum of the second.
pub fn update_sum<T: Real>(values: &mut [T], new: impl Fn(usize, T) -> (T, f64) + Sync) -> f64 {
    in_chunks(values, &|start, chunk| in_chunk(start, chunk, &new))
}

/// As the arguments of a function of their own, the chunk and what `new` holds are known not to overlap. The compiler
/// can then keep the latter in registers.
#[inline(never)]
fn in_chunk<T: Real>(start: usize, chunk: &mut [T], new: &impl Fn(usize, T) -> (T, f64)) -> f64 {
    let mut sum = 0.0;
    for (index, value) in (start..).zip(chunk) {
        let term;
        (*value, term) = new(index, *value);
        sum += term;
    }
    sum
}

/// Replaces each value by `new(index, value)`.
pub fn update<T: Real>(values: &mut [T], new: impl Fn(usize, T) -> T + Sync) {
    update_sum(values, move |index, value| (new(index, value), 0.0));
}

/// As `update`, and returns the dot product of the new values with `other`.
pub fn update_dot<T: Real>(values: &mut [T], other: &[T], new: impl Fn(usize, T) -> T + Sync) -> f64 {
    update_sum(values, move |index, value| {
        let value = new(index, value);
        (value, value.wide() * other[index].wide())
    })
}

pub fn total(count: usize, term: impl Fn(usize) -> f64 + Sync) -> f64 {
    in_chunks(&mut vec![(); count], &|start, chunk| (start..start + chunk.len()).map(&term).sum())
}

pub fn dot<T: Real>(a: &[T], b: &[T]) -> f64 {
    total(a.len(), |index| a[index].wide() * b[index].wide())
}

pub fn add_scaled<T: Real>(values: &mut [T], factor: f64, other: &[T]) {
    let factor = T::of(factor);
    in_chunks(values, &|start, chunk| {
        chunk.iter_mut().zip(&other[start..]).for_each(|(value, &other)| *value += factor * other);
        0.0
    });
}

/// The quotient, or 0 once a solver has nothing left to correct.
pub fn ratio(above: f64, below: f64) -> f64 {
    if below > 0.0 { above / below } else { 0.0 }
}

/// Added in pairs, so that few additions wait for one another.
#[inline(always)]
pub fn sum_of_six<T: Real>(term: impl Fn(usize) -> T) -> T {
    (term(0) + term(1)) + ((term(2) + term(3)) + (term(4) + term(5)))
}
