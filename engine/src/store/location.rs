//! Where a tier is, and opening it there.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use thermocline_devices::{
    BucketUrl, Device, FileDevice, FileOptions, is_among_devices, open_bucket, same_file,
    sync_directory,
};

use crate::config::Config;
use crate::device::StorageHandle;
use crate::{Error, Result, Tier};

pub(crate) const FAST_TIER: &str = "fast.tier";
pub(crate) const SLOW_TIER: &str = "slow.tier";

/// The tier's entry in a store's directory.
pub(super) fn name_of(tier: Tier) -> &'static str {
    if tier == Tier::Fast { FAST_TIER } else { SLOW_TIER }
}

#[derive(Clone, Debug)]
pub(crate) enum Location {
    /// A file or a raw device, or a link to one.
    File(PathBuf),
    Bucket(BucketUrl),
}

impl Location {
    /// From what a user wrote.
    pub(crate) fn parse(path: &Path) -> Result<Self> {
        match BucketUrl::is_meant(path) {
            true => BucketUrl::parse(path).map(Self::Bucket).map_err(Error::invalid_options),
            false => std::path::absolute(path).map(Self::File).map_err(Error::io("find", path)),
        }
    }

    /// What an entry of a store's directory stands for. A link to a bucket has its URL as its text.
    pub(crate) fn named(name: &Path) -> Result<Option<Self>> {
        match name.read_link() {
            Ok(target) if BucketUrl::is_meant(&target) => Self::parse(&target).map(Some),
            _ => Ok(name.symlink_metadata().is_ok().then(|| Self::File(name.into()))),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        match self {
            Self::File(path) => path,
            Self::Bucket(url) => url.as_path(),
        }
    }

    /// With links followed.
    pub(crate) fn real_path(&self) -> PathBuf {
        match self {
            Self::File(path) => path.canonicalize().unwrap_or_else(|_| path.clone()),
            Self::Bucket(url) => url.as_path().into(),
        }
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::File(a), Self::File(b)) => {
                std::path::absolute(a).ok() == std::path::absolute(b).ok() || same_file(a, b)
            }
            (Self::Bucket(a), Self::Bucket(b)) => a == b,
            _ => false,
        }
    }

    /// For before a tier is created. A file in place of a device would be gone after a reboot.
    pub(crate) fn check_not_mistyped(&self) -> Result<()> {
        match self {
            Self::File(path) if is_among_devices(path) && !path.exists() => {
                Err(Error::invalid_options(format!("there is no device {}", path.display())))
            }
            _ => Ok(()),
        }
    }

    /// `None` for a file that does not exist.
    pub(crate) fn open_existing(&self, config: &Config) -> Result<Option<StorageHandle>> {
        unless_absent(self.open(config, false))
    }

    pub(crate) fn open(&self, config: &Config, create: bool) -> Result<StorageHandle> {
        let url = match self {
            Self::File(path) => {
                return open_device(path, config, create).map(StorageHandle::Device);
            }
            Self::Bucket(url) => url,
        };
        open_bucket(url, &config.files.bucket).map(StorageHandle::Bucket).map_err(|cause| {
            match cause.kind() {
                ErrorKind::InvalidInput | ErrorKind::Unsupported => {
                    Error::invalid_options(format!("cannot use {url}: {cause}"))
                }
                _ => Error::io("open", url.as_path())(cause),
            }
        })
    }

    /// Durably gives it the name `name` in `directory`, unless that is taken.
    pub(crate) fn link(&self, directory: &Path, name: &str) -> Result<()> {
        let name = directory.join(name);
        if name.symlink_metadata().is_ok() {
            return Ok(());
        }
        std::os::unix::fs::symlink(self.path(), &name).map_err(Error::io("create", &name))?;
        sync_directory(directory).map_err(Error::io("sync", directory))
    }
}

/// Opens and locks a file or a raw device.
pub(super) fn open_device(path: &Path, config: &Config, create: bool) -> Result<Arc<dyn Device>> {
    let (uring, direct) = (config.files.uring, config.files.direct);
    let how = FileOptions { create, read_only: !config.may_write(), uring, direct };
    match FileDevice::open(path, &how) {
        Ok(device) => Ok(Arc::new(device)),
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::ResourceBusy) => {
            Err(Error::AlreadyOpen { path: path.into() })
        }
        Err(error) => Err(Error::io(if create { "create" } else { "open" }, path)(error)),
    }
}

pub(super) fn unless_absent<T>(opened: Result<T>) -> Result<Option<T>> {
    match opened {
        Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::NotFound => Ok(None),
        opened => opened.map(Some),
    }
}
