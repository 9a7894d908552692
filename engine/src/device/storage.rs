//! What the slow tier is stored on.

use std::path::Path;
use std::sync::Arc;

use thermocline_devices::{Bucket, Device};

use super::objects::SECTOR;
use super::{Disk, Objects};
use crate::{Error, IoStats, Result, Tier, TierProblem};

/// A slow tier's device or bucket, as it was opened.
#[derive(Clone)]
pub(crate) enum StorageHandle {
    Device(Arc<dyn Device>),
    Bucket(Arc<dyn Bucket>),
}

/// An extent has its place in an address space on either. In a bucket that place only counts
/// toward the capacity, and lets the tier move to a disk with no change to the manifest.
pub(crate) enum Storage {
    Disk(Box<Disk>),
    Bucket(Box<Objects>),
}

impl Storage {
    pub(crate) fn new(handle: StorageHandle, may_write: bool) -> Self {
        match handle {
            StorageHandle::Device(device) => {
                Self::Disk(Disk::new(device, Tier::Slow, may_write).into())
            }
            StorageHandle::Bucket(bucket) => Self::Bucket(Objects::new(bucket, may_write).into()),
        }
    }

    pub(crate) fn disk(&self) -> Option<&Disk> {
        if let Self::Disk(disk) = self { Some(disk) } else { None }
    }

    pub(crate) fn bucket(&self) -> Option<&Objects> {
        if let Self::Bucket(objects) = self { Some(objects) } else { None }
    }

    pub(crate) fn path(&self) -> &Path {
        match self {
            Self::Disk(disk) => disk.path(),
            Self::Bucket(objects) => objects.path(),
        }
    }

    pub(crate) fn sector(&self) -> usize {
        self.disk().map_or(SECTOR, Disk::sector)
    }

    pub(crate) fn alignment(&self) -> usize {
        self.disk().map_or(SECTOR, |disk| disk.info().alignment)
    }

    /// Returns false if the filesystem has no room.
    pub(crate) fn grow(&self, size: u64) -> Result<bool> {
        self.disk().map_or(Ok(true), |disk| disk.grow(size))
    }

    /// An object needs no sync: it is durable once it is written.
    pub(crate) fn failed_syncs(&self) -> u64 {
        self.disk().map_or(0, Disk::failed_syncs)
    }

    pub(crate) fn check_syncs_since(&self, count: u64) -> Result<()> {
        self.disk().map_or(Ok(()), |disk| disk.check_syncs_since(count))
    }

    pub(crate) fn wrong(&self, problem: TierProblem) -> Error {
        Error::WrongTier { tier: Tier::Slow, path: self.path().into(), problem }
    }

    pub(crate) fn stats(&self) -> IoStats {
        match self {
            Self::Disk(disk) => disk.stats(),
            Self::Bucket(objects) => objects.stats(),
        }
    }
}
