//! On any shape and any values, a kernel gives a valid result or an error, and the same bytes on every path.

use std::sync::Arc;

use ndarray::{Array2, Array3, Array4};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use volsynth_core::Shape;
use volsynth_core::context::Context;
use volsynth_core::histogram::{self, Scale};
use volsynth_core::neighbourhood::{Index, Search};
use volsynth_core::optimize::{Dictionary, Optimizer, ViewPlan};
use volsynth_core::patterns::{FIXED, PatternMatcher, count_images};
use volsynth_core::random::Key;
use volsynth_core::resample::enlarge;
use volsynth_core::simd::Path;
use volsynth_core::spectrum::Spectrum;

fn shapes() -> impl Strategy<Value = Shape> {
    [1..12_usize, 1..12_usize, 1..20_usize]
}

/// `levels` evenly spaced values from 0 to 127: one is a constant image, and two a binary one.
fn level(seed: u64, levels: usize, index: usize) -> u8 {
    (Key(seed).at(index).below(levels) * 127 / (levels - 1).max(1)) as u8
}

fn field(shape: Shape, seed: u64, levels: usize) -> Vec<f32> {
    (0..shape.iter().product()).map(|index| f32::from(level(seed, levels, index))).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 32,
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn votes_stay_within_the_exemplars_range(
        shape in shapes(),
        size in [7..14_usize, 7..14_usize],
        levels in 1..5_usize,
        (symmetries, stride) in (0..4_u32, 0..4_u32),
        seed: u64,
    ) {
        let values = field([1, size[0], size[1]], seed, levels).iter().map(|value| 20.0 + value / 2.0).collect();
        let tiles = Array4::from_shape_vec((1, 1, size[0], size[1]), values).unwrap();
        let plans = [([0, 1, 0], [0, 0, 1]), ([1, -1, 0], [0, 0, 1]), ([1, 0, 1], [0, 1, 0]), ([1, 0, 0], [0, 1, -1])]
            .map(|(down, across)| ViewPlan { down, across, dictionary: 0 });
        let mut results = Vec::new();
        for context in Path::available().into_iter().map(Context::new) {
            let dictionary = Dictionary::new(&context, tiles.view(), 1 << symmetries, false, vec![0]);
            prop_assert_eq!(dictionary.is_ok(), size[0].min(size[1]) >= 8);
            let Ok(dictionary) = dictionary else { return Ok(()) };
            let mut optimizer = Optimizer::new(shape, vec![Arc::new(dictionary)], &plans, None).unwrap();
            let mut values = field(shape, seed ^ 1, 128);
            for sweep in 0..2 {
                optimizer.search(&context, &values, 1 << stride, 1, 2.0, Key(seed).at(sweep));
                optimizer.vote(&context, &mut values, &[0], 2.0);
            }
            prop_assert!(values.iter().all(|value| (19.99..83.51).contains(value)));
            results.push(values);
        }
        prop_assert!(results.iter().all(|values| *values == results[0]));
    }

    #[test]
    fn an_exhaustive_search_finds_the_nearest_and_no_other_finds_a_nearer(
        (count, length) in (1..60_usize, 1..140_usize),
        levels in 1..5_usize,
        seed: u64,
    ) {
        let draw = |rows, seed| Array2::from_shape_fn((rows, length), |(a, b)| level(seed, levels, a * length + b));
        let (vectors, queries) = (draw(count, seed), draw(3, seed ^ 1));
        let distance = |query: usize, place: usize| -> i32 {
            queries.row(query).iter().zip(vectors.row(place)).map(|(&a, &b)| (i32::from(a) - i32::from(b)).pow(2)).sum()
        };
        for context in Path::available().into_iter().map(Context::new) {
            for search in [Search::Exhaustive, Search::Tsvq, Search::Pca] {
                let index = Index::new(&context, vectors.view(), search, 1).unwrap();
                for (query, found) in index.nearest_all(&context, queries.view()).into_iter().enumerate() {
                    prop_assert_eq!(found.distance, distance(query, found.place as usize));
                    let least = (0..count).map(|place| distance(query, place)).min().unwrap();
                    prop_assert!(search != Search::Exhaustive || found.distance == least);
                }
            }
        }
    }

    #[test]
    fn a_filter_of_one_and_an_enlargement_by_one_change_nothing(shape in shapes(), seed: u64) {
        let (context, values) = (Context::default(), field(shape, seed, 128));
        let (mut spectrum, mut filtered, mut enlarged) = (Spectrum::new(shape), values.clone(), values.clone());
        spectrum.load(&context, &values, 60.0);
        spectrum.filter(&context, Array3::ones((2, 3, 2)).view(), &mut filtered);
        prop_assert!(values.iter().zip(&filtered).all(|(a, b)| (a - b).abs() < 1e-3));
        let positions = shape.map(|length| (0..length).map(|index| index as f64 - length as f64).collect());
        enlarge(&context, &values, shape, &mut enlarged, &positions);
        prop_assert_eq!(enlarged, values);
    }

    #[test]
    fn a_histogram_counts_every_value_once(values in prop::collection::vec(prop::num::f32::ANY, 0..600), bins in prop_oneof![1..99_usize, Just(1 << 16), Just(1 << 20)]) {
        for context in Path::available().into_iter().map(Context::new) {
            let counts = histogram::count(&context, &values, Scale::new(-1.0, 1.0, bins).unwrap());
            prop_assert_eq!(counts.iter().sum::<u64>(), values.len() as u64);
        }
    }

    #[test]
    fn flips_keep_to_the_phases_and_leave_fixed_voxels(shape in shapes(), phases in 2..4_usize, wraps: [bool; 3], seed: u64) {
        let context = Context::default();
        let before: Vec<u8> = (0..shape.iter().product()).map(|index| Key(seed).at(index).below(phases) as u8).collect();
        let flags: Vec<u8> = (0..before.len()).map(|index| FIXED * u8::from(index % 3 == 0)).collect();
        let stripes = Array2::from_shape_fn((12, 12), |(row, _)| (row / 3 % phases) as u8);
        let shares = count_images(&context, stripes.as_slice().unwrap(), [1, 12, 12], phases).unwrap().iter().map(|&count| count as f32 / 81.0).collect();
        let (mut labels, fractions) = (before.clone(), vec![1.0 / phases as f64; phases]);
        let mut matcher = PatternMatcher::new(&context, &labels, &flags, shape, wraps, vec![([0, 2], shares)], &fractions).unwrap();
        matcher.sweep(&context, &mut labels, &flags, Key(seed));
        prop_assert!(labels.iter().all(|&label| usize::from(label) < phases));
        prop_assert!(labels.iter().zip(&before).step_by(3).all(|(a, b)| a == b));
    }
}
