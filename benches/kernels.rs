//! `cargo bench`: each kernel on each vector path, over sizes, with set-up left out.

use std::sync::Arc;

use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use ndarray::{Array3, Array4, ArrayView3};
use volsynth_core::context::Context;
use volsynth_core::histogram::{self, Scale};
use volsynth_core::optimize::{Dictionary, Optimizer, ViewPlan};
use volsynth_core::random::{Key, fill_normal};
use volsynth_core::resample::enlarge;
use volsynth_core::simd::Path;
use volsynth_core::spectrum::Spectrum;

/// Wavy, noisy layers in working values.
fn fringe(row: usize, column: usize) -> f32 {
    let phase = column as f32 * 0.8 + 2.0 * (row as f32 * 0.11 + column as f32 * 0.05).sin();
    64.0 + 40.0 * phase.sin() + 6.0 * Key(0).at(row).at(column).normal()
}

fn tiles(side: usize) -> Array4<f32> {
    Array4::from_shape_fn((1, 1, side, side), |(_, _, row, column)| fringe(row, column))
}

fn field(side: usize) -> Vec<f32> {
    (0..side.pow(3)).map(|index| fringe(index / side / side + index / side % side, index % side)).collect()
}

fn optimize(criterion: &mut Criterion) {
    for side in [64, 128, 256] {
        let (context, tiles) = (Context::default(), tiles(side));
        let id = BenchmarkId::new("k-coherence sets", side);
        criterion
            .bench_with_input(id, &tiles, |bench, tiles| bench.iter(|| Dictionary::new(&context, tiles.view(), 2)));
    }
    let dictionary = Arc::new(Dictionary::new(&Context::default(), tiles(128).view(), 2).unwrap());
    let plans = [[0, 1, 0], [1, 0, 0]].map(|down| ViewPlan { down, across: [0, 0, 1], dictionary: 0 });
    for (path, side) in Path::available().into_iter().flat_map(|path| [(path, 64), (path, 128)]) {
        let (context, mut field, mut sweep) = (Context::new(path), field(side), 0);
        let mut optimizer = Optimizer::new([side; 3], vec![dictionary.clone()], &plans).unwrap();
        let mut search = |optimizer: &mut Optimizer| {
            sweep += 1;
            optimizer.search(&context, &field, 4, 1, 0.0, Key(sweep))
        };
        search(&mut optimizer);
        criterion
            .bench_function(&format!("search/{}/{side}", path.name()), |bench| bench.iter(|| search(&mut optimizer)));
        criterion.bench_function(&format!("vote/{}/{side}", path.name()), |bench| {
            bench.iter(|| optimizer.vote(&context, &mut field, 2.2));
        });
    }
}

fn fields(criterion: &mut Criterion) {
    let (context, scale) = (Context::default(), Scale::new(0.0, 128.0, 2048).unwrap());
    let edges: Vec<f32> = (0..=2048).map(|edge| edge as f32 / 16.0).collect();
    for side in [64, 128] {
        let (shape, source, coarse) = ([side; 3], field(side), field(side / 2));
        let (mut values, mut bytes) = (source.clone(), Array3::<u8>::zeros(shape));
        let (mut spectrum, gain) = (Spectrum::new(shape), Array3::ones((64, 64, 33)));
        let mut time = |name: &str, kernel: &mut dyn FnMut()| {
            criterion.bench_function(&format!("{name}/{side}"), |bench| bench.iter(&mut *kernel));
        };
        time("histogram", &mut || drop(histogram::count(&context, &source, scale)));
        time("remap", &mut || histogram::remap(&context, &mut values, scale, &edges));
        time("look up", &mut || {
            let values = ArrayView3::from_shape(shape, &source).unwrap();
            histogram::look_up(&context, values, scale, &[1; 2048], bytes.view_mut().permuted_axes([1, 2, 0]));
        });
        time("enlarge", &mut || enlarge(&context, &coarse, [side / 2; 3], &mut values, shape));
        time("noise", &mut || fill_normal(&context, &mut values, Key(0)));
        time("spectrum", &mut || {
            spectrum.measure(&context, &source, 64.0, [64; 3]);
            spectrum.filter(&context, gain.view(), &mut values);
        });
    }
}

criterion_group! {
    name = kernels;
    config = Criterion::default().sample_size(10).warm_up_time(std::time::Duration::from_millis(500));
    targets = optimize, fields
}
criterion_main!(kernels);
