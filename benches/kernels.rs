//! `cargo bench`: each kernel on each vector path, over sizes, with set-up left out.

use std::hint::black_box;
use std::sync::Arc;

use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use ndarray::{Array2, Array3, Array4, ArrayView3, Axis};
use volsynth_core::atoms::guide::Guide;
use volsynth_core::atoms::space::Space;
use volsynth_core::atoms::strain::Springs;
use volsynth_core::atoms::{self, centres, repair, triangles};
use volsynth_core::bodies::drawing::{self, Body, Scene, Solid};
use volsynth_core::bodies::{morphology, packing, waves};
use volsynth_core::context::Context;
use volsynth_core::elasticity::{Elasticity, Material};
use volsynth_core::histogram::{self, Scale};
use volsynth_core::likelihood::Parzen;
use volsynth_core::neighbourhood::{Index, Ranking, Search};
use volsynth_core::optimize::{Dictionary, Optimizer, ViewPlan};
use volsynth_core::patterns::{PatternMatcher, count_images, strongest};
use volsynth_core::random::{Key, fill_normal};
use volsynth_core::resample::{enlarge, pull};
use volsynth_core::simd::Path;
use volsynth_core::spectrum::Spectrum;
use volsynth_core::transport::{Descent, conduction, stokes};
use volsynth_core::{distance, steps};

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
        criterion.bench_with_input(id, &tiles, |bench, tiles| {
            bench.iter(|| Dictionary::new(&context, tiles.view(), 2, false, vec![0]))
        });
    }
    let dictionary = Arc::new(Dictionary::new(&Context::default(), tiles(128).view(), 2, false, vec![0]).unwrap());
    let plans = [[0, 1, 0], [1, 0, 0]].map(|down| ViewPlan { down, across: [0, 0, 1], dictionary: 0 });
    for (path, side) in Path::available().into_iter().flat_map(|path| [(path, 64), (path, 128)]) {
        let (context, mut field, mut sweep) = (Context::new(path), field(side), 0);
        let mut optimizer = Optimizer::new([side; 3], vec![dictionary.clone()], &plans, None).unwrap();
        let mut search = |optimizer: &mut Optimizer| {
            sweep += 1;
            optimizer.search(&context, &field, 4, 1, 0.0, Key(sweep))
        };
        search(&mut optimizer);
        criterion
            .bench_function(&format!("search/{}/{side}", path.name()), |bench| bench.iter(|| search(&mut optimizer)));
        criterion.bench_function(&format!("vote/{}/{side}", path.name()), |bench| {
            bench.iter(|| optimizer.vote(&context, &mut field, &[0], 2.2));
        });
    }
}

fn neighbourhoods(criterion: &mut Criterion) {
    let context = Context::default();
    let windows = |first: usize, count: usize| {
        Array2::from_shape_fn((count, 81), |(place, tap)| {
            fringe(first + place / 56 + tap / 9, place % 56 + tap % 9).clamp(0.0, 127.0) as u8
        })
    };
    let (table, queries) = (windows(0, 56 * 56), windows(100, 1000));
    criterion.bench_function("k-coherence sets of 15", |bench| {
        bench.iter(|| Index::new(&context, table.view(), Search::Pca, 15))
    });
    for name in ["tsvq", "pca", "exhaustive"] {
        let index = Index::new(&context, table.view(), Search::named(name).unwrap(), 1).unwrap();
        criterion.bench_function(&format!("1000 matches/{name}"), |bench| {
            bench.iter(|| index.nearest_all(&context, queries.view()))
        });
    }
    // 11 x 11 x 11 grey values, and 5 x 5 x 5 tensors of six components.
    let cubes = |first: usize, count: usize| {
        Array2::from_shape_fn((count, 1331 + 750), |(place, tap)| {
            fringe(first + place / 64 + tap / 11 % 11 + tap / 121, place % 64 + tap % 11).clamp(0.0, 127.0) as u8
        })
    };
    let (mut index, cube_queries) =
        (Index::new(&context, cubes(0, 8192).view(), Search::Tsvq, 1).unwrap(), cubes(200, 1000));
    let frobenius = Ranking { grey: 1331, components: 6, weight: 10.0, shape_orientation: None };
    for (name, ranking) in [("squared Euclidean", None), ("Frobenius", Some(frobenius))] {
        index.ranking = ranking;
        criterion.bench_function(&format!("1000 3D tensor matches/{name}"), |bench| {
            bench.iter(|| index.nearest_all(&context, cube_queries.view()))
        });
    }
    let offsets: Vec<_> = (0..81).map(|tap| [tap / 9 - 4, tap % 9 - 4]).collect();
    let grey = tiles(64).index_axis_move(Axis(0), 0).mapv(|value| (value.clamp(0.0, 127.0) / 4.0) as u8);
    let parzen = Parzen::new(grey.view(), 32, &offsets, 6.0, 4096).unwrap();
    let (levels, weights) = (queries.mapv(|byte| byte / 4), Array2::from_elem((1000, 81), 127));
    for path in Path::available() {
        let (context, name) = (Context::new(path), format!("1000 densities/{}", path.name()));
        criterion
            .bench_function(&name, |bench| bench.iter(|| parzen.densities(&context, levels.view(), weights.view())));
    }
}

fn patterns(criterion: &mut Criterion) {
    let (context, image) = (Context::default(), tiles(128).mapv(|value| u8::from(value > 64.0)));
    let counts = count_images(&context, image.as_slice().unwrap(), [1, 128, 128], 2).unwrap();
    let shares: Vec<f32> = counts.iter().map(|&count| count as f32 / 125.0 / 125.0).collect();
    let mut labels = vec![0; 64 * 64 * 64];
    strongest(&context, &field(64), &[64.0, 0.0], &mut labels);
    let views = vec![([0, 2], shares.clone()), ([1, 2], shares)];
    // A matcher that has settled has nothing left to do, so each run starts afresh.
    let match_patterns = |mut labels: Vec<u8>| {
        let mut matcher =
            PatternMatcher::new(&context, &labels, &[], [64; 3], [true; 3], views.clone(), &[0.5, 0.5]).unwrap();
        (0..8).map(|sweep| matcher.sweep(&context, &mut labels, &[], Key(sweep))).sum::<usize>()
    };
    criterion.bench_function("patterns, eight sweeps/64", |bench| bench.iter(|| match_patterns(labels.clone())));
}

fn fields(criterion: &mut Criterion) {
    let (context, scale) = (Context::default(), Scale::new(0.0, 128.0, 2048).unwrap());
    let edges: Vec<f32> = (0..=2048).map(|edge| edge as f32 / 16.0).collect();
    for side in [64, 128] {
        let (shape, source, coarse) = ([side; 3], field(side), field(side / 2));
        let (mut values, mut bytes) = (source.clone(), Array3::<u8>::zeros(shape));
        let (mut spectrum, gain) = (Spectrum::new(shape), Array3::ones((64, 64, 33)));
        let positions = shape.map(|length| (0..length).map(|index| index as f64 / 2.0).collect());
        let offsets = [side * side, side, 1].map(|stride| (0..side).map(|index| index * stride).collect());
        let shares = vec![100; source.len()];
        let mut time = |name: &str, kernel: &mut dyn FnMut()| {
            criterion.bench_function(&format!("{name}/{side}"), |bench| bench.iter(&mut *kernel));
        };
        time("histogram", &mut || drop(histogram::count(&context, &source, scale)));
        time("remap", &mut || histogram::remap(&context, &mut values, scale, &edges));
        time("look up", &mut || {
            let values = ArrayView3::from_shape(shape, &source).unwrap();
            histogram::look_up(&context, values, scale, &[1; 2048], bytes.view_mut().permuted_axes([1, 2, 0]));
        });
        time("enlarge", &mut || enlarge(&context, &coarse, [side / 2; 3], &mut values, &positions));
        time("pull", &mut || pull(&context, &mut values, &source, &shares));
        time("even steps", &mut || {
            black_box(steps::measure(&context, &source, shape));
            (0..3).for_each(|axis| steps::shift(&context, &mut values, shape, axis, [0.0; 4]));
        });
        time("noise", &mut || fill_normal(&context, &mut values, &offsets, Key(0)));
        time("spectrum", &mut || {
            spectrum.load(&context, &source, 64.0);
            spectrum.measure(&context, [64; 3]);
            spectrum.filter(&context, gain.view(), &mut values);
        });
    }
}

fn elasticity(criterion: &mut Criterion) {
    let solid = Material { lambda: 1.5, mu: 1.0 };
    for (path, side) in Path::available().into_iter().flat_map(|path| [(path, 64), (path, 128)]) {
        let labels: Vec<u8> = field(side).iter().map(|&value| u8::from(value > 32.0)).collect();
        let (context, mut solver) = (Context::new(path), Elasticity::new([side; 3], &labels, &[solid], solid));
        solver.load([1.0, 0.0, 0.0, 0.0, 0.0, 0.0], false);
        criterion.bench_function(&format!("elasticity, two steps/{}/{side}", path.name()), |bench| {
            bench.iter(|| solver.restart(&context) - solver.step(&context) - solver.step(&context))
        });
    }
}

/// A smooth random field about 0, whose features are some ten voxels wide.
fn blobs(context: &Context, side: usize) -> Vec<f32> {
    let waves: Vec<_> = (0..64)
        .map(|wave| std::array::from_fn(|part| [0.2, 0.2, 0.2, 9.0][part] * f64::from(Key(wave).at(part).normal())))
        .collect();
    let mut values = vec![0.0; side.pow(3)];
    waves::sum(context, &waves, [side; 3], &mut values);
    values
}

fn bodies(criterion: &mut Criterion) {
    let (context, sides) = (Context::default(), [128.0; 3]);
    let scattered: Vec<_> = (0..600).map(|body| [0, 1, 2].map(|axis| 128.0 * Key(body).at(axis).uniform())).collect();
    criterion.bench_function("pack 600 spheres", |bench| {
        bench.iter(|| packing::pack(&context, &mut scattered.clone(), &[8.0; 600], sides, 28))
    });
    let faces: Vec<_> = (0..6)
        .map(|face| {
            std::array::from_fn(|part| match part {
                3 => 7.0,
                _ if part == face / 2 => [1.0, -1.0][face % 2],
                _ => 0.0,
            })
        })
        .collect();
    let bodies: Vec<_> = scattered.iter().map(|&centre| Body { centre, radius: 11.0, parts: &faces }).collect();
    let scene = Scene { solid: Solid::Polyhedron, bodies: &bodies, sides, reach: 8.0, necks: 0.0 };
    criterion.bench_function("draw 600 polyhedra/128", |bench| {
        bench.iter(|| drawing::draw(&context, &scene, [128; 3], &mut vec![0.0; 1 << 21]))
    });
    criterion.bench_function("waves/64", |bench| bench.iter(|| blobs(&context, 64)));
    let sections = Array3::from_shape_vec([48; 3], blobs(&context, 48)).unwrap().mapv(|value| value > 0.0);
    criterion.bench_function("describe 48 sections/48", |bench| {
        bench.iter(|| morphology::describe_all(&context, sections.view(), 16))
    });
}

fn transport(criterion: &mut Criterion) {
    let context = Context::default();
    let solve = |descent: Option<Box<dyn Descent>>| {
        let mut descent = descent.unwrap();
        descent.restart(&context) - (0..3).map(|_| descent.step(&context)).sum::<f64>()
    };
    for side in [64, 128] {
        // Slits between wavy sheets, all of which reach the two ends.
        let is_open = |voxel: usize| {
            (voxel % side + (4.0 + 3.0 * (0.3 * (voxel / side / side + voxel / side % side) as f32).sin()) as usize)
                % 16
                < 5
        };
        let (shape, labels) = ([side; 3], (0..side.pow(3)).map(|voxel| u8::from(is_open(voxel))).collect::<Vec<_>>());
        criterion.bench_function(&format!("conduction, three steps/{side}"), |bench| {
            bench.iter(|| solve(conduction::start(&context, shape, &labels, &[1.0], [false; 3])))
        });
        criterion.bench_function(&format!("Stokes, three steps/{side}"), |bench| {
            bench.iter(|| solve(stokes::start(&context, shape, &labels, 5e-3, [false; 3])))
        });
        let set = Array3::from_shape_vec(shape, labels).unwrap().mapv(|label| [0.0, f32::INFINITY][usize::from(label)]);
        criterion.bench_function(&format!("distances/{side}"), |bench| {
            bench.iter(|| distance::squared_distances(&context, set.clone().view_mut()))
        });
    }
}

fn carbon(criterion: &mut Criterion) {
    let (context, sides) = (Context::default(), [27.2; 3]);
    let sheets = Array3::from_shape_fn([64; 3], |(plane, _, _)| (plane as f32 * std::f32::consts::FRAC_PI_4).cos());
    let guide = Guide::new(sheets.as_slice().unwrap(), [64; 3], Space::new(sides));
    let mut rings = centres::scatter(&context, &guide, 1130, Key(0));
    criterion.bench_function("cool 1,130 ring centres, 200 steps", |bench| {
        bench.iter(|| centres::cool(&context, &guide, &mut rings.clone(), 200, Key(1)))
    });
    centres::cool(&context, &guide, &mut rings, 200, Key(1));
    let (points, springs) = (triangles::atoms(&context, &guide, &rings), Springs { guide: &guide, weight: 2.5 });
    criterion.bench_function("repair 2,200 atoms, 8 rounds", |bench| {
        bench.iter(|| repair::repair(&context, springs, &points, 2200, 8, Key(2)))
    });
    let pull_on = |&point| atoms::pull::force(sheets.view(), sides, guide.space.position(point));
    criterion.bench_function("pull 2,200 atoms", |bench| bench.iter(|| points.iter().map(pull_on).collect::<Vec<_>>()));
}

criterion_group! {
    name = kernels;
    config = Criterion::default().sample_size(10).warm_up_time(std::time::Duration::from_millis(500));
    targets = optimize, neighbourhoods, patterns, fields, elasticity, bodies, transport, carbon
}
criterion_main!(kernels);
