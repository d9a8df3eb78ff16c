//! Bodies to start from, the walls between bodies, and the steps between slices.

use ndarray::Array3;
use numpy::{IntoPyArray, PyArray2, PyArray3, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3, PyReadwriteArray3};
use pyo3::prelude::*;
use volsynth_core::bodies::{self, Capsule, Point};
use volsynth_core::steps::{self, PERIOD};
use volsynth_core::watershed;

use crate::arrays::{require, same_shape, slice, slice_mut};
use crate::workers::Workers;

fn points(array: &PyReadonlyArray2<f32>, count: usize) -> PyResult<Vec<Point>> {
    let array = array.as_array();
    same_shape(array.shape(), &[count, 3])?;
    require(array.iter().all(|part| part.is_finite()), "coordinates must be finite")?;
    Ok(array.outer_iter().map(|row| [row[0], row[1], row[2]]).collect())
}

fn lengths(array: &PyReadonlyArray1<f32>) -> PyResult<Vec<f32>> {
    let lengths = array.as_array().to_vec();
    require(lengths.iter().all(|&length| length > 0.0 && length.is_finite()), "radii must be positive")?;
    Ok(lengths)
}

#[pyfunction]
pub fn pack_spheres<'py>(
    workers: &Workers,
    centres: PyReadonlyArray2<'py, f32>,
    radii: PyReadonlyArray1<f32>,
    sides: Point,
    steps: usize,
) -> PyResult<Bound<'py, PyArray2<f32>>> {
    require(sides.iter().all(|&side| side > 0.0 && side.is_finite()), "the box's sides must be positive")?;
    let (py, radii) = (centres.py(), lengths(&radii)?);
    let mut centres = points(&centres, radii.len())?;
    workers.run(py, |context| bodies::pack(context, &mut centres, &radii, sides, steps))?;
    Ok(ndarray::Array2::from(centres).into_pyarray(py))
}

#[pyfunction]
pub fn draw_capsules(
    workers: &Workers,
    centres: PyReadonlyArray2<f32>,
    halves: PyReadonlyArray2<f32>,
    radii: PyReadonlyArray1<f32>,
    reach: f32,
    flattening: f32,
    mut depths: PyReadwriteArray3<f32>,
) -> PyResult<()> {
    require(reach.is_finite(), "the reach must be finite")?;
    let (py, shape, radii) = (depths.py(), depths.as_array().dim().into(), lengths(&radii)?);
    let parts = points(&centres, radii.len())?.into_iter().zip(points(&halves, radii.len())?).zip(radii);
    let capsules: Vec<_> = parts.map(|((centre, half), radius)| Capsule { centre, half, radius }).collect();
    let depths = slice_mut(&mut depths)?;
    workers.run(py, |context| bodies::draw(context, &capsules, reach, flattening, shape, depths))
}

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
