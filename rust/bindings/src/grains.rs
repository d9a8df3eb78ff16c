//! Polycrystals: hills as grains, their boundaries, and their orientations.

use ndarray::{Array2, Array3};
use numpy::{
    Element, IntoPyArray, PyArray1, PyArray2, PyArray3, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use volsynth_core::misorientations::{self, Neighbours};
use volsynth_core::random::Key;
use volsynth_core::{Shape, grains, watershed};

use crate::arrays::{require, same_shape, slice};
use crate::workers::Workers;

type Labels<'py> = Bound<'py, PyArray3<u32>>;
type Hills<'py> = (Labels<'py>, Bound<'py, PyArray2<u32>>, Bound<'py, PyArray2<f32>>);

fn to_volume(py: Python, shape: Shape, labels: Vec<u32>) -> Labels {
    Array3::from_shape_vec(shape, labels).expect("one label for each voxel").into_pyarray(py)
}

fn rows_of_two<T: Element + Copy>(array: &PyReadonlyArray2<T>) -> PyResult<Vec<[T; 2]>> {
    same_shape(&array.shape()[1..], &[2])?;
    Ok(array.as_array().outer_iter().map(|row| [row[0], row[1]]).collect())
}

fn all_below(values: &[u32], end: usize) -> bool {
    values.iter().all(|&value| (value as usize) < end)
}

/// The labels, and for each pass its two labels, then its lower peak and its own height.
#[pyfunction]
pub fn find_hills<'py>(
    workers: &Workers,
    heights: PyReadonlyArray3<'py, f32>,
    wraps: [bool; 3],
) -> PyResult<Hills<'py>> {
    let (py, shape, heights) = (heights.py(), heights.as_array().dim().into(), slice(&heights)?);
    require(heights.len() <= watershed::MOST_VOXELS, "too many voxels to split into grains")?;
    let (labels, passes) = workers.run(py, |context| watershed::hills(context, heights, shape, wraps))?;
    let between: Vec<_> = passes.iter().map(|pass| pass.between).collect();
    let levels: Vec<_> = passes.iter().map(|pass| [pass.peak, pass.height]).collect();
    Ok((to_volume(py, shape, labels), Array2::from(between).into_pyarray(py), Array2::from(levels).into_pyarray(py)))
}

#[pyfunction]
pub fn flatten_faces<'py>(
    workers: &Workers,
    labels: PyReadonlyArray3<'py, u32>,
    least_flatness: f32,
    slack: f32,
) -> PyResult<Labels<'py>> {
    let (py, shape, labels) = (labels.py(), labels.as_array().dim().into(), slice(&labels)?);
    require(all_below(labels, labels.len() + 1), "a label must not exceed the number of voxels")?;
    let flat = workers.run(py, |context| grains::flatten(context, labels, shape, least_flatness, slack))?;
    Ok(to_volume(py, shape, flat))
}

#[pyfunction]
pub fn smooth_grains<'py>(
    workers: &Workers,
    labels: PyReadonlyArray3<'py, u32>,
    weights: [f32; 4],
) -> PyResult<Labels<'py>> {
    let (py, shape, labels) = (labels.py(), labels.as_array().dim().into(), slice(&labels)?);
    let smooth = workers.run(py, |context| grains::smooth(context, labels, shape, weights))?;
    Ok(to_volume(py, shape, smooth))
}

#[pyfunction]
#[allow(clippy::too_many_arguments)]
pub fn swap_orientations<'py>(
    workers: &Workers,
    choices: PyReadonlyArray1<'py, u32>,
    classes: PyReadonlyArray1<u32>,
    pairs: PyReadonlyArray2<u32>,
    weights: PyReadonlyArray2<f32>,
    bins: PyReadonlyArray2<u32>,
    targets: PyReadonlyArray2<f32>,
    rounds: usize,
    key: u64,
) -> PyResult<Bound<'py, PyArray1<u32>>> {
    let (py, side) = (choices.py(), bins.shape()[0]);
    same_shape(bins.shape(), &[side, side])?;
    same_shape(classes.shape(), choices.shape())?;
    same_shape(weights.shape(), pairs.shape())?;
    let (mut choices, classes, bins) = (slice(&choices)?.to_vec(), slice(&classes)?, slice(&bins)?);
    let (pairs, weights, targets) = (rows_of_two(&pairs)?, rows_of_two(&weights)?, rows_of_two(&targets)?);
    require(classes.is_sorted(), "the grains must be sorted by class")?;
    require(all_below(&choices, side) && all_below(bins, targets.len()), "a choice or a bin is out of range")?;
    require(all_below(pairs.as_flattened(), choices.len()), "a pair names a grain that does not exist")?;
    let neighbours = Neighbours { pairs: &pairs, weights: &weights, bins, targets: &targets };
    workers.run(py, |context| misorientations::swap(context, &mut choices, classes, &neighbours, rounds, Key(key)))?;
    Ok(choices.into_pyarray(py))
}
