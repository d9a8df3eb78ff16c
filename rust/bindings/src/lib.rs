//! Python bindings: borrow numpy arrays, check their shapes, release the GIL. No algorithm lives here.
#![forbid(unsafe_code)]

mod arrays;
mod atoms;
mod bands;
mod bodies;
mod distance;
mod elasticity;
mod fields;
mod grains;
mod likelihood;
mod neighbourhood;
mod optimize;
mod patterns;
mod rows;
mod shapes;
mod transport;
mod workers;

#[pyo3::pymodule]
mod _kernels {
    #[pymodule_export]
    #[allow(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_export]
    use crate::atoms::{atoms_between, bonds_and_rings, image_forces, repair_network, ring_centres};
    #[pymodule_export]
    use crate::bands::{apply_filter, double_phases, fourier, mean_products, mix_rows, set_magnitudes};
    #[pymodule_export]
    use crate::bodies::{describe_sections, draw_bodies, pack_spheres, sum_waves};
    #[pymodule_export]
    use crate::distance::squared_distances;
    #[pymodule_export]
    use crate::elasticity::Elasticity;
    #[pymodule_export]
    use crate::fields::{Spectrum, enlarge, fill_normal, histogram, look_up, pull, remap};
    #[pymodule_export]
    use crate::grains::{find_hills, flatten_faces, smooth_grains, swap_orientations};
    #[pymodule_export]
    use crate::likelihood::{Parzen, Relaxation};
    #[pymodule_export]
    use crate::neighbourhood::{Engine, Source, scan_order};
    #[pymodule_export]
    use crate::optimize::{Dictionary, Optimizer};
    #[pymodule_export]
    use crate::patterns::{PatternMatcher, count_patterns, strongest};
    #[pymodule_export]
    use crate::rows::fill_rows;
    #[pymodule_export]
    use crate::shapes::{find_walls, measure_steps, shift_slices};
    #[pymodule_export]
    use crate::transport::Descent;
    #[pymodule_export]
    use crate::workers::{Workers, vector_paths};
}
