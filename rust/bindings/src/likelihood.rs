//! The Parzen density and the relaxation built on it.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2, PyReadonlyArray3, PyReadwriteArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;
use volsynth_core::likelihood::{self, Choice, Join};
use volsynth_core::random::Key;
use volsynth_core::scans::Scan;
use volsynth_core::sections::Step;

use crate::arrays::{invalid, same_shape, slice_mut};
use crate::workers::Workers;

#[pyclass(frozen)]
pub struct Parzen(Arc<likelihood::Parzen>);

#[pymethods]
impl Parzen {
    #[new]
    fn new(
        tiles: PyReadonlyArray3<u8>,
        levels: usize,
        neighbours: Vec<[isize; 2]>,
        bandwidth: f32,
        most: usize,
    ) -> PyResult<Self> {
        Ok(Self(Arc::new(
            likelihood::Parzen::new(tiles.as_array(), levels, &neighbours, bandwidth, most).map_err(invalid)?,
        )))
    }

    fn densities<'py>(
        &self,
        workers: &Workers,
        levels: PyReadonlyArray2<'py, u8>,
        weights: PyReadonlyArray2<u8>,
    ) -> PyResult<Bound<'py, PyArray1<f32>>> {
        same_shape(levels.shape(), &[weights.shape()[0], self.0.neighbours()])?;
        same_shape(weights.shape(), levels.shape())?;
        let (py, levels, weights) = (levels.py(), levels.as_array(), weights.as_array());
        Ok(workers.run(py, |context| self.0.densities(context, levels, weights))?.into_pyarray(py))
    }
}

#[pyclass]
pub struct Relaxation(likelihood::Relaxation);

#[pymethods]
impl Relaxation {
    #[new]
    fn new(
        views: Vec<(PyRef<Parzen>, Vec<Step>)>,
        join: &str,
        cooling: f32,
        revisit: bool,
        scan: &str,
    ) -> PyResult<Self> {
        let views = views.into_iter().map(|(parzen, steps)| (parzen.0.clone(), steps)).collect();
        let (join, scan) = (Join::named(join).map_err(invalid)?, Scan::named(scan).map_err(invalid)?);
        Ok(Self(likelihood::Relaxation { views, join, choice: Choice::Mode, cooling, revisit, scan }))
    }

    /// `power` is that of a draw: infinite for the mode, and None for a Metropolis step.
    fn sweep(
        &mut self,
        workers: &Workers,
        mut grey: PyReadwriteArray3<u8>,
        mut temperatures: PyReadwriteArray3<f32>,
        power: Option<f32>,
        key: u64,
    ) -> PyResult<f64> {
        same_shape(temperatures.shape(), grey.shape())?;
        let (py, shape) = (grey.py(), grey.as_array().dim().into());
        let (grey, temperatures) = (slice_mut(&mut grey)?, slice_mut(&mut temperatures)?);
        self.0.check(grey).map_err(invalid)?;
        self.0.choice = power
            .map_or(Choice::Metropolis, |power| if power.is_finite() { Choice::Draw(power) } else { Choice::Mode });
        workers.run(py, |context| self.0.sweep(context, shape, grey, temperatures, Key(key)))
    }
}
