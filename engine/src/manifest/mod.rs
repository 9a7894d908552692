//! What makes two devices one store: their superblocks, the manifest, creation and recovery.

mod audit;
mod bucket;
mod contents;
mod create;
#[cfg(test)]
#[cfg(feature = "internals")]
mod decoder_tests;
mod label;
mod open;
mod superblock;
mod writer;

pub(crate) use audit::{Remains, verify};
pub(crate) use label::Label;
pub(crate) use open::{Opened, check_device, fast_is_in_use, open, slow_is_in_use};
pub(crate) use writer::ManifestWriter;

/// The version of everything that is stored. A store with a later one is refused.
pub(crate) const FORMAT_VERSION: u32 = 1;
