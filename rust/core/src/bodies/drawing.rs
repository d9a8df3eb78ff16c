//! Drawing how deep each point of a grid lies in the bodies of a periodic box.

use rayon::prelude::*;

use super::{Point, dot};
use crate::Shape;
use crate::context::Context;
use crate::sections::wrap;

/// Points are drawn in runs of this many along a line, so that the loops over them vectorise.
const RUN: usize = 8;
type Run = [f32; RUN];

/// What a body's `radius` and `parts` mean. Each part is a vector and a number.
#[derive(Clone, Copy, PartialEq)]
pub enum Solid {
    /// All points within the radius of a segment: a sphere, or a piece of a fibre. The vector is half the segment.
    Capsule,
    /// The radius is that of the equator. The part is the unit axis, and the radius along it.
    Spheroid,
    /// A ball that is cut by planes. Each part is a face's unit normal, and its distance from the centre.
    Polyhedron,
    /// The Voronoi cell of the centre, filled with a spherical wave. The part leads from the wave's source to the
    /// centre, and gives its wave number.
    Domain,
}

impl Solid {
    pub fn named(name: &str) -> Result<Self, String> {
        let known = [
            ("capsule", Self::Capsule),
            ("spheroid", Self::Spheroid),
            ("polyhedron", Self::Polyhedron),
            ("domain", Self::Domain),
        ];
        crate::named(name, &known)
    }
}

pub struct Body<'a> {
    pub centre: Point,
    pub radius: f32,
    /// At least one.
    pub parts: &'a [[f32; 4]],
}

pub struct Scene<'a> {
    pub solid: Solid,
    pub bodies: &'a [Body<'a>],
    /// The sides of the box, which wrap.
    pub sides: Point,
    /// How far outside a body its depth is drawn. Depth is negative there, and never below `-reach`.
    pub reach: f32,
    /// Two bodies whose depths differ by less than this are joined by a smooth neck.
    pub necks: f32,
}

/// Draws on a grid of `shape` that spans the box. `values` comes in as each point's flattening, and goes out as its
/// greatest depth in any body, less the flattening times its third greatest. For domains it goes out as the wave.
///
/// The two depths are equal where three spheres meet. With a flattening of 1 the space between packed spheres is
/// therefore a network of even channels along those lines, as in a foam or a sintered powder. From 1 to 2
/// the second greatest depth takes over from the third, and the channels widen into the even walls of closed cells.
pub fn draw(context: &Context, scene: &Scene, shape: Shape, values: &mut [f32]) {
    let steps: Point = std::array::from_fn(|axis| scene.sides[axis] / shape[axis] as f32);
    let extents: Vec<_> = scene.bodies.iter().map(|body| body.extent(scene.solid, scene.reach)).collect();
    let planes = values.par_chunks_mut(shape[1] * shape[2]).enumerate().take_any_while(|_| context.running());
    planes.for_each(|(plane, values)| {
        // A run may overshoot the end of its line, so the lines are padded.
        let stride = shape[2] + RUN;
        let mut sheet = Sheet { shape, steps, stride, depths: [(); 3].map(|()| vec![-scene.reach; shape[1] * stride]) };
        context.path.vectorize(
            #[inline(always)]
            || {
                for (body, &extent) in scene.bodies.iter().zip(&extents) {
                    // A body may be longer than the box, and then meets this plane more than once.
                    let from = plane as f32 * steps[0] - body.centre[0];
                    let mut from = from - scene.sides[0] * ((from + extent[0]) / scene.sides[0]).floor();
                    while from <= extent[0] {
                        sheet.enter(scene.solid, body, extent, from);
                        from += scene.sides[0];
                    }
                }
                for (line, values) in values.chunks_mut(shape[2]).enumerate() {
                    let [first, second, third] = sheet.depths.each_ref().map(|all| &all[line * stride..][..shape[2]]);
                    if scene.solid == Solid::Domain {
                        values.iter_mut().zip(second).for_each(|(value, phase)| *value = phase.cos());
                        continue;
                    }
                    let rounding = 0.25 / scene.necks.max(1e-9);
                    for (((value, &first), &second), &third) in values.iter_mut().zip(first).zip(second).zip(third) {
                        let neck = rounding * greater(scene.necks - (first - second), 0.0).powi(2);
                        *value =
                            first + neck - greater(*value - 1.0, 0.0) * second - lesser(*value, 2.0 - *value) * third;
                    }
                }
            },
        );
    });
}

// Unlike `f32::max` and `f32::min`, these are one instruction, since they make no promise about NaN.
#[inline(always)]
fn greater(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

#[inline(always)]
fn lesser(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

/// One plane of the grid.
struct Sheet {
    shape: Shape,
    steps: Point,
    stride: usize,
    /// The three greatest depths at each point. For domains, the second holds the phase of the deepest one's wave.
    depths: [Vec<f32>; 3],
}

impl Sheet {
    /// Enters a body whose centre lies `from` before this plane.
    #[inline(always)]
    fn enter(&mut self, solid: Solid, body: &Body, extent: [f32; 4], from: f32) {
        // The body lies in its box, and in a ball, whose square radius is the last extent.
        let span = |axis: usize, square: f32| {
            let half = lesser(extent[axis], greater(square, 0.0).sqrt());
            let ends = [-half, half].map(|side| (body.centre[axis] + side) / self.steps[axis]);
            ends[0].ceil() as isize..ends[1].floor() as isize + 1
        };
        for line in span(1, extent[3] - from * from) {
            let (row, across) = (wrap(line, self.shape[1]) * self.stride, line as f32 * self.steps[1] - body.centre[1]);
            let columns = span(2, extent[3] - from * from - across * across);
            let (mut at, mut column) = (columns.start, wrap(columns.start, self.shape[2]));
            while at < columns.end {
                let along: Run =
                    std::array::from_fn(|step| (at as i32 + step as i32) as f32 * self.steps[2] - body.centre[2]);
                let mut depth = body.depths(solid, from, across, along);
                let [first, second, third] =
                    self.depths.each_mut().map(|all| all[row + column..].first_chunk_mut::<RUN>().expect("padded"));
                if solid == Solid::Domain {
                    let [a, b, c, number] = body.parts[0];
                    for step in 0..RUN {
                        let way = [from + a, across + b, along[step] + c];
                        second[step] =
                            if depth[step] > first[step] { number * dot(way, way).sqrt() } else { second[step] } + 0.0;
                        first[step] = greater(first[step], depth[step]) + 0.0;
                    }
                } else {
                    for greatest in [first, second, third] {
                        let held = *greatest;
                        // Without the addition the compiler would store under a mask, which is slow on AMD.
                        *greatest = std::array::from_fn(|step| greater(depth[step], held[step]) + 0.0);
                        depth = std::array::from_fn(|step| lesser(held[step], depth[step]));
                    }
                }
                let done = RUN.min(self.shape[2] - column);
                at += done as isize;
                column = if column + done == self.shape[2] { 0 } else { column + done };
            }
        }
    }
}

impl Body<'_> {
    /// How far from the centre the depth may be above `-reach`: along each axis, and then squared, in any direction.
    fn extent(&self, solid: Solid, reach: f32) -> [f32; 4] {
        let ([a, b, c, number], radius) = (self.parts[0], self.radius);
        let along = |part: f32| match solid {
            Solid::Capsule => radius + part.abs(),
            Solid::Spheroid => (radius.powi(2) + (number.powi(2) - radius.powi(2)) * part.powi(2)).sqrt(),
            Solid::Polyhedron | Solid::Domain => radius,
        };
        let furthest = along(dot([a, b, c], [a, b, c]).sqrt()).max(radius);
        [reach + along(a), reach + along(b), reach + along(c), (reach + furthest).powi(2)]
    }

    /// The depths at a run of points, whose offsets from the centre differ only `along` the line.
    #[inline(always)]
    fn depths(&self, solid: Solid, from: f32, across: f32, along: Run) -> Run {
        let ([a, b, c, number], radius) = (self.parts[0], self.radius);
        let squares: Run = std::array::from_fn(|step| from * from + across * across + along[step] * along[step]);
        let mut depths = [0.0; RUN];
        match solid {
            Solid::Capsule => {
                let length = dot([a, b, c], [a, b, c]);
                let inverse = 1.0 / greater(length, 1e-9);
                for step in 0..RUN {
                    let product = from * a + across * b + along[step] * c;
                    let share = lesser(greater(product * inverse, -1.0), 1.0);
                    let apart = squares[step] - share * (2.0 * product - share * length);
                    depths[step] = radius - greater(apart, 0.0).sqrt();
                }
            }
            Solid::Spheroid => {
                // The gauge is 1 on the surface. Its shortfall over its slope is the distance, to first order.
                let (equatorial, polar) = (1.0 / (radius * radius), 1.0 / (number * number));
                for step in 0..RUN {
                    let height = (from * a + across * b + along[step] * c).powi(2) + 1e-6;
                    let (round, height) = (greater(squares[step] - height, 0.0) * equatorial, height * polar);
                    let gauge = (round + height).sqrt();
                    let depth = gauge * (1.0 - gauge) / (round * equatorial + height * polar).sqrt();
                    depths[step] = lesser(depth, lesser(radius, number));
                }
            }
            Solid::Polyhedron | Solid::Domain => {
                for step in 0..RUN {
                    depths[step] = radius - squares[step].sqrt();
                }
                for &[a, b, c, distance] in self.parts.iter().filter(|_| solid == Solid::Polyhedron) {
                    let left = distance - from * a - across * b;
                    for step in 0..RUN {
                        depths[step] = lesser(depths[step], left - along[step] * c);
                    }
                }
            }
        }
        depths
    }
}
