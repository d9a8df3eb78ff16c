//! The bodies that a volume can start from: packing them, drawing them, and describing their sections.

mod bitmap;
pub mod drawing;
pub mod morphology;
pub mod packing;
pub mod waves;

pub type Point = [f32; 3];

#[inline(always)]
fn dot(a: Point, b: Point) -> f32 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}
