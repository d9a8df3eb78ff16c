//! The neighbourhood-search engine.

use std::sync::Arc;

use numpy::{PyReadonlyArray2, PyReadonlyArray3, PyReadonlyArray4, PyReadwriteArray4, PyUntypedArrayMethods};
use pyo3::prelude::*;
use volsynth_core::Shape;
use volsynth_core::neighbourhood::{self, Index, Ranking, Rule, Search, Tap, View};
use volsynth_core::random::Key;
use volsynth_core::scans::Scan;

use crate::arrays::{invalid, require, same_shape, slice, slice_mut};
use crate::workers::Workers;

#[pyfunction]
pub fn scan_order(shape: Shape, scan: &str, key: u64) -> PyResult<Vec<Shape>> {
    Ok(Scan::named(scan).map_err(invalid)?.order(shape, Key(key)))
}

type RankingParts = (usize, usize, f32, Option<(f32, f32)>);

#[pyclass(frozen)]
pub struct Source(pub Arc<neighbourhood::Source>);

#[pymethods]
impl Source {
    #[new]
    #[pyo3(signature = (workers, vectors, values, search, candidates, ranking = None))]
    fn new(
        workers: &Workers,
        vectors: PyReadonlyArray2<u8>,
        values: PyReadonlyArray2<f32>,
        search: &str,
        candidates: usize,
        ranking: Option<RankingParts>,
    ) -> PyResult<Self> {
        same_shape(&values.shape()[..1], &vectors.shape()[..1])?;
        let (py, vectors, search) = (vectors.py(), vectors.as_array(), Search::named(search).map_err(invalid)?);
        let mut index =
            workers.run(py, |context| Index::new(context, vectors, search, candidates))?.map_err(invalid)?;
        if let Some((grey, components, weight, shape_orientation)) = ranking {
            require(grey <= index.length && components > 0, "the ranking does not fit the neighbourhoods")?;
            index.ranking = Some(Ranking { grey, components, weight, shape_orientation });
        }
        Ok(Self(Arc::new(neighbourhood::Source { index, values: slice(&values)?.to_vec() })))
    }

    fn nearest(&self, workers: &Workers, queries: PyReadonlyArray2<u8>) -> PyResult<Vec<(u32, i32)>> {
        same_shape(&queries.shape()[1..], &[self.0.index.length])?;
        let (py, queries) = (queries.py(), queries.as_array());
        let found = workers.run(py, |context| self.0.index.nearest_all(context, queries))?;
        Ok(found.into_iter().map(|found| (found.place, found.distance)).collect())
    }

    fn similar(&self) -> Vec<Vec<u32>> {
        self.0.index.similar.clone()
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct RuleItems {
    exponent: f32,
    grey_strength: f32,
    slice_histogram: bool,
    index_strength: f32,
    position_strength: f32,
    discrete: bool,
    repeats: usize,
}

#[pyclass]
pub struct Engine(neighbourhood::Engine);

#[pymethods]
impl Engine {
    #[new]
    fn new(
        layers: PyReadonlyArray4<u8>,
        sources: Vec<PyRef<Source>>,
        views: Vec<(usize, Vec<Tap>)>,
        rule: RuleItems,
        exact_scan: bool,
    ) -> PyResult<Self> {
        let (_, planes, lines, columns) = layers.as_array().dim();
        let RuleItems {
            exponent,
            grey_strength,
            slice_histogram,
            index_strength,
            position_strength,
            discrete,
            repeats,
        } = rule;
        let rule =
            Rule { exponent, grey_strength, slice_histogram, index_strength, position_strength, discrete, repeats };
        let sources = sources.iter().map(|source| source.0.clone()).collect();
        let views = views.into_iter().map(|(source, taps)| View { source, taps }).collect();
        let engine = neighbourhood::Engine::new(
            [planes, lines, columns],
            slice(&layers)?.to_vec(),
            sources,
            views,
            rule,
            exact_scan,
        );
        engine.map(Self).map_err(invalid)
    }

    fn sweep(&mut self, workers: &Workers, mut field: PyReadwriteArray4<f32>, scan: &str, key: u64) -> PyResult<f64> {
        same_shape(field.shape(), &self.0.field_shape())?;
        let (py, field, scan) = (field.py(), slice_mut(&mut field)?, Scan::named(scan).map_err(invalid)?);
        workers.run(py, |context| self.0.sweep(context, field, scan, Key(key)))
    }

    fn steer(&mut self, turns: PyReadonlyArray3<u16>) -> PyResult<()> {
        self.0.steer(slice(&turns)?.to_vec()).map_err(invalid)
    }

    fn positions(&self) -> Vec<i32> {
        self.0.positions()
    }
}
