//! The Euclidean distance transform.

use numpy::PyReadwriteArray3;
use pyo3::prelude::*;
use volsynth_core::distance;

use crate::workers::Workers;

#[pyfunction]
pub fn squared_distances(workers: &Workers, mut values: PyReadwriteArray3<f32>) -> PyResult<()> {
    let (py, values) = (values.py(), values.as_array_mut());
    workers.run(py, |context| distance::squared_distances(context, values))
}
