//! Segmented fields: cutting them from smooth ones, and matching their patterns.

use numpy::{
    IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray3, PyReadonlyArray4, PyReadwriteArray3,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use volsynth_core::patterns;
use volsynth_core::random::Key;

use crate::arrays::{invalid, require, same_shape, slice, slice_mut};
use crate::workers::Workers;

fn check_labels<'a>(labels: impl IntoIterator<Item = &'a u8>, phases: usize) -> PyResult<()> {
    require(labels.into_iter().fold(0, |most, &label| label.max(most)) < phases as u8, "a label is not a phase")
}

fn flag_slice<'a>(flags: Option<&'a PyReadonlyArray3<u8>>, shape: &[usize]) -> PyResult<&'a [u8]> {
    flags.map_or(Ok(&[]), |flags| same_shape(flags.shape(), shape).and_then(|()| slice(flags)))
}

#[pyfunction]
pub fn count_patterns<'py>(
    workers: &Workers,
    images: PyReadonlyArray3<'py, u8>,
    phases: usize,
) -> PyResult<Bound<'py, PyArray1<i64>>> {
    let (py, shape, labels) = (images.py(), images.as_array().dim().into(), slice(&images)?);
    check_labels(labels, phases)?;
    let counts = workers.run(py, |context| patterns::count_images(context, labels, shape, phases))?;
    Ok(counts.map_err(invalid)?.into_pyarray(py))
}

#[pyfunction]
pub fn strongest(
    workers: &Workers,
    field: PyReadonlyArray4<f32>,
    biases: Vec<f32>,
    mut labels: PyReadwriteArray3<u8>,
) -> PyResult<()> {
    same_shape(labels.shape(), &field.shape()[1..])?;
    require(biases.len() == field.shape()[0].max(2), "there must be one bias for each phase")?;
    let (py, field, labels) = (field.py(), slice(&field)?, slice_mut(&mut labels)?);
    workers.run(py, |context| patterns::strongest(context, field, &biases, labels))
}

#[pyclass]
pub struct PatternMatcher(patterns::PatternMatcher);

#[pymethods]
impl PatternMatcher {
    #[new]
    #[pyo3(signature = (workers, labels, flags, views, fractions, wraps = [true; 3]))]
    fn new(
        workers: &Workers,
        labels: PyReadonlyArray3<u8>,
        flags: Option<PyReadonlyArray3<u8>>,
        views: Vec<([usize; 2], PyReadonlyArray1<f32>)>,
        fractions: Vec<f64>,
        wraps: [bool; 3],
    ) -> PyResult<Self> {
        let (py, shape) = (labels.py(), labels.as_array().dim().into());
        let (flags, labels) = (flag_slice(flags.as_ref(), labels.shape())?, slice(&labels)?);
        check_labels(labels, fractions.len())?;
        let views = views.iter().map(|(axes, shares)| (*axes, shares.as_array().to_vec())).collect();
        let matcher = workers.run(py, |context| {
            patterns::PatternMatcher::new(context, labels, flags, shape, wraps, views, &fractions)
        })?;
        matcher.map(Self).map_err(invalid)
    }

    fn sweep(
        &mut self,
        workers: &Workers,
        mut labels: PyReadwriteArray3<u8>,
        flags: Option<PyReadonlyArray3<u8>>,
        key: u64,
    ) -> PyResult<usize> {
        same_shape(labels.shape(), &self.0.shape())?;
        let (py, flags, labels) = (labels.py(), flag_slice(flags.as_ref(), labels.shape())?, slice_mut(&mut labels)?);
        check_labels(&*labels, self.0.phases())?;
        workers.run(py, |context| self.0.sweep(context, labels, flags, Key(key)))
    }

    fn distance(&self) -> f64 {
        self.0.distance()
    }
}
