//! The walls between bodies, and the steps between slices.

use ndarray::Array3;
use numpy::{IntoPyArray, PyArray3, PyReadonlyArray3, PyReadwriteArray3};
use pyo3::prelude::*;
use volsynth_core::steps::{self, PERIOD};
use volsynth_core::watershed;

use crate::arrays::{require, slice, slice_mut};
use crate::workers::Workers;

#[pyfunction]
pub fn find_walls<'py>(
    workers: &Workers,
    heights: PyReadonlyArray3<'py, f32>,
    wraps: [bool; 3],
    least_peak: f32,
    neck: f32,
) -> PyResult<Bound<'py, PyArray3<bool>>> {
    let (py, shape, heights) = (heights.py(), heights.as_array().dim(), slice(&heights)?);
    require(heights.len() <= watershed::MOST_VOXELS, "too many voxels to keep bodies apart in one piece")?;
    let walls = workers.run(py, |context| watershed::walls(context, heights, shape.into(), wraps, least_peak, neck))?;
    Ok(Array3::from_shape_vec(shape, walls).expect("one mark for each voxel").into_pyarray(py))
}

#[pyfunction]
pub fn measure_steps(workers: &Workers, values: PyReadonlyArray3<f32>) -> PyResult<[[f64; PERIOD]; 3]> {
    let (py, shape, values) = (values.py(), values.as_array().dim().into(), slice(&values)?);
    workers.run(py, |context| steps::measure(context, values, shape))
}

#[pyfunction]
pub fn shift_slices(
    workers: &Workers,
    mut values: PyReadwriteArray3<f32>,
    axis: usize,
    shifts: [f32; PERIOD],
) -> PyResult<()> {
    require(axis < 3, "a field has three axes")?;
    let (py, shape) = (values.py(), values.as_array().dim().into());
    let values = slice_mut(&mut values)?;
    workers.run(py, |context| steps::shift(context, values, shape, axis, shifts))
}
