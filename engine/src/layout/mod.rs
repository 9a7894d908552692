//! Sizes: of the tiers, of their segments and extents, and of each share of memory.

mod budget;
mod geometry;
mod shape;
mod sizes;

pub(crate) use budget::{Budget, MAX_VALUE_LEN};
pub(crate) use geometry::Geometry;
pub(crate) use shape::Shape;
#[cfg(feature = "internals")]
pub(crate) use sizes::MIN_CAPACITY;
pub(crate) use sizes::{Sizes, UNLIMITED};
