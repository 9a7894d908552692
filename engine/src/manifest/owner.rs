//! The directory that a tier belongs to, which each superblock records.
//!
//! A directory may hold only links to its tiers, so a copy of it reaches the same ones.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use crate::Result;
use crate::encoding::{Decoder, Put};

/// A longer path is left out, so that the rest of a superblock still fits in its slot.
const MAX_PATH_LEN: usize = 1024;

/// What a directory keeps when it is renamed, and a copy does not. Device numbers can change over
/// a reboot, so none is part of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct DirectoryStamp {
    pub(crate) inode: u64,
    /// In nanoseconds since 1970, or 0 if the filesystem does not say.
    pub(crate) born: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Owner {
    /// Where it was at its last opening for writing, with links followed. Empty if not known.
    pub(crate) path: PathBuf,
    pub(crate) stamp: DirectoryStamp,
    /// A hash of the machine's id, or 0 if it has none.
    pub(crate) machine: u64,
}

impl Owner {
    pub(crate) fn new(path: PathBuf, stamp: DirectoryStamp, machine: u64) -> Self {
        let path = if path.as_os_str().len() > MAX_PATH_LEN { PathBuf::new() } else { path };
        Self { path, stamp, machine }
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        [self.stamp.inode, self.stamp.born, self.machine]
            .into_iter()
            .for_each(|it| out.put_u64(it));
        out.put_string(self.path.as_os_str().as_bytes());
    }

    pub(super) fn decode(reader: &mut Decoder<'_>) -> Option<Self> {
        let stamp = DirectoryStamp { inode: reader.u64()?, born: reader.u64()? };
        let machine = reader.u64()?;
        Some(Self::new(OsStr::from_bytes(reader.string()?).into(), stamp, machine))
    }
}

/// The directory through which tiers are being opened.
pub(crate) trait Claimant {
    /// Fails if a tier belongs to another directory. It is given the owner that each records.
    fn check(&self, on_fast: Option<&Owner>, on_slow: Option<&Owner>) -> Result<()>;

    /// What the tiers should record from now on. The directory must exist by then.
    fn as_owner(&self) -> Result<Owner>;
}
