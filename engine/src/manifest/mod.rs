//! What makes two devices one store: their superblocks, the manifest, creation and recovery.

#[cfg(feature = "internals")]
mod audit;
mod bucket;
mod contents;
mod create;
mod devices;
mod journal;
mod label;
#[cfg(any(test, feature = "fuzzing"))]
#[cfg(feature = "internals")]
#[path = "../../mutation/manifest.rs"]
pub(crate) mod mutation;
mod open;
mod owner;
mod superblock;
mod writer;

#[cfg(feature = "internals")]
pub(crate) use audit::{ReadableTiers, verify};
pub(crate) use devices::Devices;
pub(crate) use label::Label;
#[cfg(feature = "internals")]
pub(crate) use open::check_device;
pub(crate) use open::{Opened, fast_is_in_use, open, slow_is_in_use};
pub(crate) use owner::{Claimant, DirectoryStamp, Owner};
pub(crate) use writer::ManifestWriter;
