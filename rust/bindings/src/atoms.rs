//! From guides to atoms, and the rings of a model. Positions are (atom, 3), in ångström and in the volume's order.

use ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;
use volsynth_core::atoms::guide::Guide;
use volsynth_core::atoms::rings::Bonds;
use volsynth_core::atoms::space::{Point, Space};
use volsynth_core::atoms::strain::Springs;
use volsynth_core::atoms::{centres, pull, repair, triangles};
use volsynth_core::random::Key;

use crate::arrays::{require, same_shape, slice};
use crate::workers::Workers;

type Positions<'py> = Bound<'py, PyArray2<f64>>;
type BondsAndRings<'py> = (Bound<'py, PyArray1<usize>>, Bound<'py, PyArray2<i32>>);

fn space(sides: [f64; 3]) -> PyResult<Space> {
    require(sides.iter().all(|side| (8.0..1e5).contains(side)), "each side must be from 8 to 100,000 Å")?;
    Ok(Space::new(sides))
}

fn guide<'a>(coefficients: &'a PyReadonlyArray3<f32>, sides: [f64; 3]) -> PyResult<Guide<'a>> {
    Ok(Guide::new(slice(coefficients)?, coefficients.as_array().dim().into(), space(sides)?))
}

fn points(positions: &PyReadonlyArray2<f64>, space: Space) -> PyResult<Vec<Point>> {
    same_shape(&positions.shape()[1..], &[3])?;
    Ok(positions.as_array().outer_iter().map(|row| space.point([row[0], row[1], row[2]])).collect())
}

fn positions<'py>(py: Python<'py>, points: &[Point], space: Space) -> Positions<'py> {
    Array2::from(points.iter().map(|&point| space.position(point)).collect::<Vec<_>>()).into_pyarray(py)
}

#[pyfunction]
pub fn ring_centres<'py>(
    workers: &Workers,
    sheets: PyReadonlyArray3<'py, f32>,
    sides: [f64; 3],
    count: usize,
    steps: usize,
    key: u64,
) -> PyResult<Positions<'py>> {
    let (py, guide) = (sheets.py(), guide(&sheets, sides)?);
    let points = workers.run(py, |context| {
        let mut points = centres::scatter(context, &guide, count, Key(key).at(0));
        centres::cool(context, &guide, &mut points, steps, Key(key).at(1));
        points
    })?;
    Ok(positions(py, &points, guide.space))
}

#[pyfunction]
pub fn atoms_between<'py>(
    workers: &Workers,
    sheets: PyReadonlyArray3<'py, f32>,
    sides: [f64; 3],
    centres: PyReadonlyArray2<f64>,
) -> PyResult<Positions<'py>> {
    let (py, guide) = (sheets.py(), guide(&sheets, sides)?);
    let centres = points(&centres, guide.space)?;
    Ok(positions(py, &workers.run(py, |context| triangles::atoms(context, &guide, &centres))?, guide.space))
}

#[pyfunction]
#[allow(clippy::too_many_arguments)]
pub fn repair_network<'py>(
    workers: &Workers,
    image: PyReadonlyArray3<'py, f32>,
    sides: [f64; 3],
    atoms: PyReadonlyArray2<f64>,
    weight: f32,
    target: usize,
    rounds: usize,
    key: u64,
) -> PyResult<Positions<'py>> {
    let (py, guide) = (image.py(), guide(&image, sides)?);
    let (atoms, springs) = (points(&atoms, guide.space)?, Springs { guide: &guide, weight });
    let mended = workers.run(py, |context| repair::repair(context, springs, &atoms, target, rounds, Key(key)))?;
    Ok(positions(py, &mended, guide.space))
}

/// Too brief to hand to the workers.
#[pyfunction]
pub fn image_forces<'py>(
    potential: PyReadonlyArray3<'py, f32>,
    sides: [f64; 3],
    atoms: PyReadonlyArray2<f64>,
) -> PyResult<Positions<'py>> {
    same_shape(&atoms.shape()[1..], &[3])?;
    require(!potential.is_empty(), "the image must not be empty")?;
    let (grid, atoms) = (potential.as_array(), atoms.as_array());
    let forces = atoms.outer_iter().map(|row| pull::force(grid, sides, [row[0], row[1], row[2]]));
    Ok(Array2::from(forces.collect::<Vec<_>>()).into_pyarray(potential.py()))
}

/// Each atom's number of bonds, and the atoms of each ring, padded with -1 to `largest`.
#[pyfunction]
pub fn bonds_and_rings<'py>(
    workers: &Workers,
    sides: [f64; 3],
    atoms: PyReadonlyArray2<'py, f64>,
    longest_bond: f32,
    largest: usize,
) -> PyResult<BondsAndRings<'py>> {
    require(longest_bond >= 0.5, "the longest bond must be at least 0.5 Å")?;
    let (py, space) = (atoms.py(), space(sides)?);
    let atoms = points(&atoms, space)?;
    let (counts, rings) = workers.run(py, |context| {
        let bonds = Bonds::new(space, &atoms, longest_bond);
        (bonds.counts().collect::<Vec<_>>(), bonds.rings(context, largest))
    })?;
    let member = |(ring, place): (usize, usize)| rings[ring].get(place).map_or(-1, |&id| id as i32);
    Ok((counts.into_pyarray(py), Array2::from_shape_fn((rings.len(), largest), member).into_pyarray(py)))
}
