//! The bodies that a volume can start from.

use ndarray::Array2;
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3, PyReadwriteArray3};
use pyo3::prelude::*;
use volsynth_core::bodies::drawing::{self, Body, Scene, Solid};
use volsynth_core::bodies::{Point, morphology, packing, waves};

use crate::arrays::{invalid, require, same_shape, slice, slice_mut};
use crate::workers::Workers;

fn require_box(sides: Point) -> PyResult<()> {
    require(sides.iter().all(|&side| side > 0.0 && side.is_finite()), "the box's sides must be positive")
}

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
    require_box(sides)?;
    let (py, radii) = (centres.py(), lengths(&radii)?);
    let mut centres = points(&centres, radii.len())?;
    workers.run(py, |context| packing::pack(context, &mut centres, &radii, sides, steps))?;
    Ok(Array2::from(centres).into_pyarray(py))
}

#[pyfunction]
pub fn draw_bodies(
    workers: &Workers,
    solid: &str,
    bodies: (PyReadonlyArray2<f32>, PyReadonlyArray1<f32>, PyReadonlyArray3<f32>),
    sides: Point,
    reach: f32,
    necks: f32,
    mut values: PyReadwriteArray3<f32>,
) -> PyResult<()> {
    require_box(sides)?;
    let (py, shape, radii) = (values.py(), values.as_array().dim().into(), lengths(&bodies.1)?);
    let (centres, parts, each) = (points(&bodies.0, radii.len())?, slice(&bodies.2)?, bodies.2.as_array().dim().1);
    same_shape(bodies.2.as_array().shape(), &[radii.len(), each.max(1), 4])?;
    require(parts.iter().chain([&reach, &necks]).all(|part| part.is_finite()), "lengths must be finite")?;
    let described = centres.into_iter().zip(radii).zip(parts.as_chunks().0.chunks(each));
    let bodies: Vec<_> = described.map(|((centre, radius), parts)| Body { centre, radius, parts }).collect();
    let scene = Scene { solid: Solid::named(solid).map_err(invalid)?, bodies: &bodies, sides, reach, necks };
    let values = slice_mut(&mut values)?;
    require(!values.is_empty(), "the grid must not be empty")?;
    workers.run(py, |context| drawing::draw(context, &scene, shape, values))
}

#[pyfunction]
pub fn sum_waves(workers: &Workers, table: PyReadonlyArray2<f64>, mut values: PyReadwriteArray3<f32>) -> PyResult<()> {
    require(table.as_array().ncols() == 4, "a wave has four numbers")?;
    let (py, shape, table) = (values.py(), values.as_array().dim().into(), slice(&table)?.as_chunks().0);
    let values = slice_mut(&mut values)?;
    require(!values.is_empty(), "the grid must not be empty")?;
    workers.run(py, |context| waves::sum(context, table, shape, values))
}

/// The statistics of each section, and how many of them are measured along each of its two axes.
#[pyfunction]
pub fn describe_sections<'py>(
    workers: &Workers,
    sections: PyReadonlyArray3<'py, bool>,
    margin: usize,
) -> PyResult<(Bound<'py, PyArray2<f32>>, usize)> {
    let (py, sections) = (sections.py(), sections.as_array());
    require(!sections.is_empty(), "the sections must not be empty")?;
    let found = workers.run(py, |context| morphology::describe_all(context, sections, margin))?;
    let table = Array2::from_shape_vec((sections.dim().0, morphology::COUNT), found).expect("a row for each section");
    Ok((table.into_pyarray(py), morphology::DIRECTED))
}
