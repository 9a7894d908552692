//! What makes two devices one store: their superblocks, the manifest, creation and recovery.

#[cfg(feature = "internals")]
mod audit;
mod bucket;
mod contents;
mod create;
mod devices;
mod journal;
mod label;
#[cfg(test)]
#[cfg(feature = "internals")]
#[path = "../../mutation/manifest.rs"]
mod mutation_tests;
mod open;
mod superblock;
mod writer;

#[cfg(feature = "internals")]
pub(crate) use audit::{ReadableTiers, verify};
pub(crate) use devices::Devices;
pub(crate) use label::Label;
#[cfg(feature = "internals")]
pub(crate) use open::check_device;
pub(crate) use open::{Opened, fast_is_in_use, open, slow_is_in_use};
pub(crate) use writer::ManifestWriter;
