//! Whole-field operations: noise, enlargement, histograms and spectra.

use numpy::{
    Element, IntoPyArray, PyArray1, PyArray3, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray3, PyReadonlyArrayDyn,
    PyReadwriteArray3, PyReadwriteArrayDyn, PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use volsynth_core::histogram::{self as histograms, Scale};
use volsynth_core::random::{self, Key};
use volsynth_core::{Shape, resample, spectrum};

use crate::arrays::{invalid, require, same_shape, slice, slice_mut};
use crate::workers::Workers;

#[pyfunction]
pub fn fill_normal(
    workers: &Workers,
    mut values: PyReadwriteArray3<f32>,
    offsets: [Vec<usize>; 3],
    key: u64,
) -> PyResult<()> {
    same_shape(values.shape(), &offsets.each_ref().map(Vec::len))?;
    let (py, values) = (values.py(), slice_mut(&mut values)?);
    workers.run(py, |context| random::fill_normal(context, values, &offsets, Key(key)))
}

#[pyfunction]
pub fn enlarge(
    workers: &Workers,
    values: PyReadonlyArray3<f32>,
    positions: [Vec<f64>; 3],
    mut output: PyReadwriteArray3<f32>,
) -> PyResult<()> {
    same_shape(output.shape(), &positions.each_ref().map(Vec::len))?;
    require(positions.iter().flatten().all(|position| position.abs() < 1e15), "a position is not finite")?;
    let (py, from) = (values.py(), values.as_array().dim().into());
    let (values, output) = (slice(&values)?, slice_mut(&mut output)?);
    workers.run(py, |context| resample::enlarge(context, values, from, output, &positions))
}

#[pyfunction]
pub fn pull(
    workers: &Workers,
    mut values: PyReadwriteArray3<f32>,
    targets: PyReadonlyArray3<f32>,
    shares: PyReadonlyArray3<u8>,
) -> PyResult<()> {
    same_shape(targets.shape(), values.shape())?;
    same_shape(shares.shape(), values.shape())?;
    let (py, values, targets, shares) = (values.py(), slice_mut(&mut values)?, slice(&targets)?, slice(&shares)?);
    workers.run(py, |context| resample::pull(context, values, targets, shares))
}

#[pyfunction]
pub fn histogram<'py>(
    py: Python<'py>,
    workers: &Workers,
    values: PyReadonlyArrayDyn<f32>,
    span: (f32, f32),
    bins: usize,
) -> PyResult<Bound<'py, PyArray1<u64>>> {
    let (values, scale) = (slice(&values)?, Scale::new(span.0, span.1, bins).map_err(invalid)?);
    Ok(workers.run(py, |context| histograms::count(context, values, scale))?.into_pyarray(py))
}

#[pyfunction]
pub fn remap(
    py: Python,
    workers: &Workers,
    mut values: PyReadwriteArrayDyn<f32>,
    span: (f32, f32),
    edges: PyReadonlyArray1<f32>,
) -> PyResult<()> {
    let (values, edges) = (slice_mut(&mut values)?, slice(&edges)?);
    let scale = Scale::new(span.0, span.1, edges.len() - 1).map_err(invalid)?;
    workers.run(py, |context| histograms::remap(context, values, scale, edges))
}

/// `table` and `output` are unsigned integers of one width: a view of any dtype's bytes.
#[pyfunction]
pub fn look_up(
    workers: &Workers,
    values: PyReadonlyArray3<f32>,
    span: (f32, f32),
    table: &Bound<PyAny>,
    output: &Bound<PyAny>,
) -> PyResult<()> {
    fn attempt<T: Element + Copy + Sync>(
        workers: &Workers,
        values: &PyReadonlyArray3<f32>,
        span: (f32, f32),
        table: &Bound<PyAny>,
        output: &Bound<PyAny>,
    ) -> PyResult<bool> {
        let (Ok(table), Ok(output)) = (table.cast::<PyArray1<T>>(), output.cast::<PyArray3<T>>()) else {
            return Ok(false);
        };
        same_shape(output.shape(), values.shape())?;
        let (py, table, mut output) = (table.py(), table.try_readonly()?, output.try_readwrite()?);
        let (values, table, output) = (values.as_array(), slice(&table)?, output.as_array_mut());
        let scale = Scale::new(span.0, span.1, table.len()).map_err(invalid)?;
        workers.run(py, |context| histograms::look_up(context, values, scale, table, output))?;
        Ok(true)
    }
    for attempt in [attempt::<u8>, attempt::<u16>, attempt::<u32>, attempt::<u64>] {
        if attempt(workers, &values, span, table, output)? {
            return Ok(());
        }
    }
    Err(invalid("the table and the output must be unsigned integers of one width".into()))
}

#[pyclass]
pub struct Spectrum(spectrum::Spectrum);

#[pymethods]
impl Spectrum {
    #[new]
    fn new(py: Python, workers: &Workers, shape: Shape) -> PyResult<Self> {
        require(!shape.contains(&0), "the shape must be positive")?;
        workers.run(py, |_| Self(spectrum::Spectrum::new(shape)))
    }

    fn load(&mut self, workers: &Workers, values: PyReadonlyArray3<f32>, mean: f32) -> PyResult<()> {
        same_shape(values.shape(), &self.0.shape())?;
        let (py, values) = (values.py(), slice(&values)?);
        workers.run(py, |context| self.0.load(context, values, mean))
    }

    fn measure<'py>(&mut self, py: Python<'py>, workers: &Workers, grid: Shape) -> PyResult<Bound<'py, PyArray3<f32>>> {
        Ok(workers.run(py, |context| self.0.measure(context, grid))?.into_pyarray(py))
    }

    fn filter(
        &mut self,
        py: Python,
        workers: &Workers,
        gain: PyReadonlyArray3<f32>,
        mut values: PyReadwriteArray3<f32>,
    ) -> PyResult<()> {
        same_shape(values.shape(), &self.0.shape())?;
        require(!gain.is_empty(), "the gain is empty")?;
        let (gain, values) = (gain.as_array(), slice_mut(&mut values)?);
        workers.run(py, |context| self.0.filter(context, gain, values))
    }
}
