//! A place for one tier, borrowed from the user and given back as it was.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileTypeExt;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use tempfile::{TempDir, TempPath};
use thermocline_devices::{BucketUrl, is_among_devices};

use super::directory;
use super::old_file::EmptiedFile;
use super::prefix::NewPrefix;
use super::raw_device::BlankDevice;
use crate::terminal::exit::Failure;

#[derive(Clone, Copy)]
pub(super) enum Capacity {
    Exactly(u64),
    /// As much as the run turns out to need, which should be less than this.
    Ample(u64),
}

impl Capacity {
    fn where_it_can_grow(self) -> u64 {
        if let Self::Exactly(bytes) = self { bytes } else { u64::MAX }
    }
}

pub(crate) struct ScratchTier {
    pub(crate) path: PathBuf,
    pub(crate) capacity: u64,
    place: Place,
}

/// Each cleans up when it is dropped.
enum Place {
    Directory(TempDir),
    File(TempPath),
    OldFile { _emptied_on_drop: EmptiedFile },
    Device { _erased_on_drop: BlankDevice },
    Bucket { _emptied_on_drop: NewPrefix },
}

impl ScratchTier {
    /// Takes a file at `path`, one called `name` in a new directory under it, or a device.
    pub(super) fn claim(path: &Path, name: &str, capacity: Capacity, force: bool) -> Result<Self> {
        let not_a_disk = || Failure::Usage("a bucket can only be a store's slow tier".into());
        ensure!(!BucketUrl::is_meant(path), not_a_disk());
        let (path, file_capacity) = (path::absolute(path)?, capacity.where_it_can_grow());
        let (path, capacity, place) = match fs::metadata(&path) {
            Ok(found) if found.is_dir() => {
                let tier = Self::inside(directory::create_in(&path)?, name);
                return Ok(Self { capacity: file_capacity, ..tier });
            }
            Ok(found) if found.file_type().is_block_device() => {
                let device = BlankDevice::claim(&path, capacity, force)?;
                (path, device.capacity(), Place::Device { _erased_on_drop: device })
            }
            Ok(found) if found.is_file() => {
                let file = EmptiedFile::claim(&path, force)?;
                (path, file_capacity, Place::OldFile { _emptied_on_drop: file })
            }
            Ok(_) => bail!("{} is not a directory, a file or a block device", path.display()),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                (path.clone(), file_capacity, Place::File(create_file(path)?))
            }
            Err(error) => bail!("cannot use {}: {error}", path.display()),
        };
        Ok(Self { path, capacity, place })
    }

    /// Takes a new prefix under `url`.
    pub(super) fn in_bucket(url: &Path, capacity: Capacity) -> Result<Self> {
        let prefix = NewPrefix::under(url)?;
        let (path, capacity) = (prefix.path(), capacity.where_it_can_grow());
        Ok(Self { path, capacity, place: Place::Bucket { _emptied_on_drop: prefix } })
    }

    /// A file called `name` that has `directory` to itself.
    pub(super) fn inside(directory: TempDir, name: &str) -> Self {
        let path = directory.path().join(name);
        Self { path, capacity: u64::MAX, place: Place::Directory(directory) }
    }

    pub(super) fn is_in_memory(&self) -> bool {
        match &self.place {
            Place::Directory(directory) => directory::is_in_memory(directory.path()),
            Place::File(file) => directory::is_in_memory(file),
            Place::OldFile { .. } => directory::is_in_memory(&self.path),
            Place::Device { .. } | Place::Bucket { .. } => false,
        }
    }
}

/// Creating the file here proves that it is ours to remove.
fn create_file(path: PathBuf) -> Result<TempPath> {
    ensure!(!is_among_devices(&path), "there is no device {}", path.display());
    File::create_new(&path).with_context(|| format!("cannot create {}", path.display()))?;
    Ok(TempPath::try_from_path(path)?)
}
