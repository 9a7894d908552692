//! The devices beneath Thermocline's tiers.
//!
//! [`Device`], [`Bucket`] and [`Staging`] say what the engine asks of a medium. [`FileDevice`],
//! [`open_bucket`] and [`MappedStaging`] provide it on Linux, and [`sim`] provides it in memory,
//! with faults.
//!
//! This crate is a part of `thermocline`, and changes with it. Only that crate's API is stable.
//!
//! ```
//! use thermocline_devices::{AlignedBuf, Device, FileDevice, FileOptions, ReadRequest};
//!
//! let directory = tempfile::tempdir()?;
//! let options = FileOptions { create: true, ..FileOptions::default() };
//! let device = FileDevice::open(&directory.path().join("tier"), &options)?;
//! device.grow(1 << 20)?;
//!
//! let mut sector = AlignedBuf::zeroed(device.info().sector, device.info().alignment);
//! sector[..5].copy_from_slice(b"hello");
//! device.write(0, &sector)?;
//! device.sync()?;
//!
//! sector.fill(0);
//! device.read(&mut [ReadRequest { offset: 0, buffer: &mut sector }])?;
//! assert!(sector.starts_with(b"hello"));
//! # Ok::<(), std::io::Error>(())
//! ```

mod aligned;
mod bucket;
mod device;
mod file;
mod heap;
mod paths;
mod process;
mod scheduling;
pub mod sim;
mod space;
mod staging;

pub use aligned::AlignedBuf;
pub use bucket::{Bucket, BucketSettings, BucketUrl, ObjectRange, Page, PageToken, open_bucket};
pub use device::{Device, DeviceInfo, IoPath, ReadRequest, Staging};
pub use file::{FileDevice, FileOptions, Window};
pub use heap::release_free_heap;
pub use paths::{is_among_devices, same_file, sync_directory};
pub use process::{Process, ProcessBound};
pub use scheduling::{run_in_background, spare_cores};
pub use staging::{HeapStaging, MappedStaging};
