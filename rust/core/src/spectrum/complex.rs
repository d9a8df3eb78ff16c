//! The Fourier transform of a complex volume, in place.

use ndarray::{ArrayViewMut2, Axis};
use rayon::prelude::*;
use rustfft::num_complex::Complex32;
use rustfft::{FftDirection, FftPlanner};

use super::bundle::{BUNDLE, Bundle};
use crate::Shape;
use crate::context::Context;

/// The forward transform is divided by the number of voxels, and the inverse is not.
pub fn transform(context: &Context, values: &mut [Complex32], shape: Shape, inverse: bool) {
    let (direction, scale) =
        if inverse { (FftDirection::Inverse, 1.0) } else { (FftDirection::Forward, 1.0 / values.len() as f32) };
    let mut planner = FftPlanner::new();
    let [planes, lines, columns] = shape.map(|length| planner.plan_fft(length, direction));
    values.par_chunks_mut(shape[1] * shape[2]).take_any_while(|_| context.running()).for_each_init(
        || (Bundle::new(&*lines, &*lines), vec![Complex32::ZERO; columns.get_inplace_scratch_len()]),
        |(bundle, scratch), plane| {
            plane.iter_mut().for_each(|z| *z *= scale);
            columns.process_with_scratch(plane, scratch);
            let mut plane = ArrayViewMut2::from_shape((shape[1], shape[2]), plane).expect("a whole plane");
            for part in plane.axis_chunks_iter_mut(Axis(1), BUNDLE) {
                bundle.load(&part);
                bundle.store(part);
            }
        },
    );
    if shape[0] > 1 {
        let mut volume = ArrayViewMut2::from_shape((shape[0], shape[1] * shape[2]), values).expect("the shape");
        let parts = volume.axis_chunks_iter_mut(Axis(1), BUNDLE).into_par_iter().take_any_while(|_| context.running());
        parts.for_each_init(
            || Bundle::new(&*planes, &*planes),
            |bundle, part| {
                bundle.load(&part);
                bundle.store(part);
            },
        );
    }
}
