//! Carbon atoms on the dark sheets of a volume. Lengths are in ångström, and axes in the volume's order.
//!
//! `centres` orders the middles of the rings, `triangles` puts an atom between each three of them, and `repair`
//! mends the network that results. `rings` counts what came out.

pub mod centres;
mod contacts;
pub mod guide;
mod moves;
mod network;
pub mod pull;
pub mod repair;
pub mod rings;
pub mod space;
pub mod strain;
mod trials;
pub mod triangles;
