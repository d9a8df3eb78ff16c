//! Transforms and arithmetic on the bands of a steerable pyramid.

use numpy::{
    Complex32, IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArrayDyn, PyReadwriteArray1,
    PyReadwriteArray2, PyReadwriteArray3, PyReadwriteArrayDyn, PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use volsynth_core::{bands, spectrum};

use crate::arrays::{same_shape, slice, slice_mut};
use crate::workers::Workers;

fn row_slices<'a>(rows: &'a [PyReadonlyArray1<f32>], voxels: usize) -> PyResult<Vec<&'a [f32]>> {
    rows.iter().map(|row| same_shape(row.shape(), &[voxels]).and_then(|()| slice(row))).collect()
}

#[pyfunction]
pub fn fourier(workers: &Workers, mut values: PyReadwriteArray3<Complex32>, inverse: bool) -> PyResult<()> {
    let (py, shape, values) = (values.py(), values.as_array().dim().into(), slice_mut(&mut values)?);
    workers.run(py, |context| spectrum::transform(context, values, shape, inverse))
}

#[pyfunction]
pub fn mean_products<'py>(
    py: Python<'py>,
    workers: &Workers,
    rows: Vec<PyReadonlyArray1<f32>>,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let voxels = rows.first().map_or(1, |row| row.len());
    let rows = row_slices(&rows, voxels)?;
    Ok(workers.run(py, |context| bands::mean_products(context, &rows, voxels))?.into_pyarray(py))
}

#[pyfunction]
pub fn mix_rows(
    workers: &Workers,
    weights: PyReadonlyArray2<f32>,
    mut rows: PyReadwriteArray2<f32>,
    others: Vec<PyReadonlyArray1<f32>>,
) -> PyResult<()> {
    let (py, (count, voxels)) = (rows.py(), rows.as_array().dim());
    same_shape(weights.shape(), &[count, count + others.len() + 1])?;
    slice(&rows)?;
    let (weights, rows, others) = (weights.as_array(), rows.as_array_mut(), row_slices(&others, voxels)?);
    workers.run(py, |context| bands::mix(context, weights, rows, &others))
}

#[pyfunction]
pub fn set_magnitudes(
    workers: &Workers,
    mut band: PyReadwriteArrayDyn<Complex32>,
    wanted: PyReadonlyArrayDyn<f32>,
    offset: f32,
) -> PyResult<()> {
    same_shape(wanted.shape(), band.shape())?;
    let (py, wanted, band) = (band.py(), slice(&wanted)?, slice_mut(&mut band)?);
    workers.run(py, |context| bands::set_magnitudes(context, band, wanted, offset))
}

#[pyfunction]
pub fn double_phases(
    workers: &Workers,
    band: PyReadonlyArrayDyn<Complex32>,
    mut rows: [PyReadwriteArray1<f32>; 3],
) -> PyResult<()> {
    rows.iter().try_for_each(|row| same_shape(row.shape(), &[band.len()]))?;
    let [magnitudes, real, imaginary] = rows.each_mut().map(slice_mut);
    let (py, band, rows) = (band.py(), slice(&band)?, [magnitudes?, real?, imaginary?]);
    workers.run(py, |context| bands::double_phases(context, band, rows))
}

#[pyfunction]
pub fn apply_filter(
    workers: &Workers,
    spectrum: PyReadonlyArrayDyn<Complex32>,
    filter: PyReadonlyArrayDyn<f32>,
    mut output: PyReadwriteArrayDyn<Complex32>,
    adds: bool,
) -> PyResult<()> {
    same_shape(filter.shape(), spectrum.shape())?;
    same_shape(output.shape(), spectrum.shape())?;
    let (py, spectrum, filter, output) = (output.py(), slice(&spectrum)?, slice(&filter)?, slice_mut(&mut output)?);
    workers.run(py, |context| bands::apply_filter(context, spectrum, filter, output, adds))
}
