//! Tools for the bad day. Neither writes to the store that it is given.

mod check;
mod salvage;

pub use check::{Checked, check};
pub use salvage::{Salvaged, salvage};

/// Told how many bytes have been dealt with, and out of how many.
pub type Progress<'a> = &'a mut dyn FnMut(u64, u64);
