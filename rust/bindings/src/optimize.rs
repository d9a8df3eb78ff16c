//! The dictionary and the sweep of the `optimize` method.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray4, PyReadwriteArray4, PyUntypedArrayMethods};
use pyo3::prelude::*;
use volsynth_core::Shape;
use volsynth_core::optimize::{self, ViewPlan};
use volsynth_core::random::Key;
use volsynth_core::sections::Step;

use crate::arrays::{invalid, require, same_shape, slice, slice_mut};
use crate::workers::Workers;

#[pyclass(frozen)]
pub struct Dictionary(Arc<optimize::Dictionary>);

#[pymethods]
impl Dictionary {
    #[new]
    #[pyo3(signature = (workers, tiles, symmetries, turned = false, searched = None))]
    fn new(
        py: Python,
        workers: &Workers,
        tiles: PyReadonlyArray4<f32>,
        symmetries: usize,
        turned: bool,
        searched: Option<Vec<usize>>,
    ) -> PyResult<Self> {
        let tiles = tiles.as_array();
        let searched = searched.unwrap_or_else(|| (0..tiles.dim().1).collect());
        let dictionary =
            workers.run(py, |context| optimize::Dictionary::new(context, tiles, symmetries, turned, searched))?;
        Ok(Self(Arc::new(dictionary.map_err(invalid)?)))
    }

    fn entries(&self) -> Vec<(u32, Vec<f32>, [u32; 8])> {
        self.0.list()
    }
}

#[pyclass]
pub struct Optimizer(optimize::Optimizer);

#[pymethods]
impl Optimizer {
    #[new]
    #[pyo3(signature = (workers, shape, dictionaries, views, normals = None))]
    fn new(
        py: Python,
        workers: &Workers,
        shape: Shape,
        dictionaries: Vec<PyRef<Dictionary>>,
        views: Vec<(Step, Step, usize)>,
        normals: Option<PyReadonlyArray4<i8>>,
    ) -> PyResult<Self> {
        let normals = normals.map(|normals| slice(&normals).map(<[i8]>::to_vec)).transpose()?;
        let dictionaries = dictionaries.iter().map(|dictionary| dictionary.0.clone()).collect();
        let plans: Vec<_> =
            views.into_iter().map(|(down, across, dictionary)| ViewPlan { down, across, dictionary }).collect();
        workers.run(py, |_| optimize::Optimizer::new(shape, dictionaries, &plans, normals))?.map(Self).map_err(invalid)
    }

    fn search(
        &mut self,
        workers: &Workers,
        field: PyReadonlyArray4<f32>,
        stride: usize,
        hops: usize,
        price_rate: f32,
        key: u64,
    ) -> PyResult<f64> {
        same_shape(field.shape(), &self.0.field_shape())?;
        require([1, 2, 4, 8].contains(&stride), "the stride must be 1, 2, 4 or 8")?;
        let (py, field) = (field.py(), slice(&field)?);
        workers.run(py, |context| self.0.search(context, field, stride, hops, price_rate, Key(key)))
    }

    fn prices<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f32>> {
        self.0.prices().into_pyarray(py)
    }

    fn set_prices(&mut self, prices: PyReadonlyArray1<f32>) -> PyResult<()> {
        self.0.set_prices(slice(&prices)?).map_err(invalid)
    }

    fn vote(
        &self,
        py: Python,
        workers: &Workers,
        mut field: PyReadwriteArray4<f32>,
        voted: Vec<usize>,
        sigma: f32,
    ) -> PyResult<()> {
        require(voted.iter().all(|&channel| channel < field.shape()[0]), "the field has no such channel")?;
        same_shape(field.shape(), &self.0.field_shape())?;
        let field = slice_mut(&mut field)?;
        workers.run(py, |context| self.0.vote(context, field, &voted, sigma))
    }

    fn matches(&self, view: usize) -> Vec<(usize, usize, usize, u32, f32)> {
        self.0.matches(view)
    }
}
