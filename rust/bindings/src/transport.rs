//! The solvers of conduction and Stokes flow.

use numpy::{PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;
use volsynth_core::Shape;
use volsynth_core::transport::{self, conduction, stokes};

use crate::arrays::{require, slice};
use crate::workers::Workers;

const STOPPED: &str = "a job that is stopped raises before this";

#[pyclass]
pub struct Descent(Box<dyn transport::Descent>);

fn voxels<'a>(labels: &'a PyReadonlyArray3<u8>) -> PyResult<(Shape, &'a [u8])> {
    require(labels.len() < 1 << 31, "the volume must have fewer than 2^31 voxels")?;
    Ok((labels.as_array().dim().into(), slice(labels)?))
}

#[pymethods]
impl Descent {
    #[staticmethod]
    fn conduction(workers: &Workers, labels: PyReadonlyArray3<u8>, conductivities: Vec<f32>) -> PyResult<Self> {
        let (py, (shape, labels)) = (labels.py(), voxels(&labels)?);
        require(conductivities.iter().all(|value| (1e-15..1e15).contains(value)), "a conductivity is out of range")?;
        require(
            usize::from(*labels.iter().max().unwrap_or(&0)) <= conductivities.len(),
            "a label has no conductivity",
        )?;
        Ok(Self(workers.run(py, |context| conduction::start(context, shape, labels, &conductivities))?.expect(STOPPED)))
    }

    #[staticmethod]
    fn stokes(workers: &Workers, labels: PyReadonlyArray3<u8>, tolerance: f64) -> PyResult<Self> {
        let (py, (shape, labels)) = (labels.py(), voxels(&labels)?);
        require(labels.contains(&0), "a flow needs a wall")?;
        Ok(Self(workers.run(py, |context| stokes::start(context, shape, labels, tolerance))?.expect(STOPPED)))
    }

    fn restart(&mut self, py: Python, workers: &Workers) -> PyResult<f64> {
        workers.run(py, |context| self.0.restart(context))
    }

    fn step(&mut self, py: Python, workers: &Workers) -> PyResult<f64> {
        workers.run(py, |context| self.0.step(context))
    }
}
