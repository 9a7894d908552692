//! A store's directory: its two tiers, or links to them, and its staging file.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use thermocline_devices::{Device, HeapStaging, MappedStaging, Staging, sync_directory};

use super::location::{FAST_TIER, Location, SLOW_TIER, name_of, open_device, unless_absent};
use super::ownership::TierClaim;
use crate::config::Config;
use crate::device::{Disk, Storage, StorageHandle};
use crate::ids::StoreId;
use crate::layout::Sizes;
#[cfg(feature = "internals")]
use crate::manifest::ReadableTiers;
use crate::manifest::{Devices, fast_is_in_use, slow_is_in_use};
use crate::{Error, Result, Tier, TierProblem};

const STAGING: &str = "staging";

/// Opens and locks the tiers. A missing one is created only if there is no store yet.
pub(crate) fn open_directory<'a>(directory: &'a Path, config: &Config) -> Result<Devices<'a>> {
    Sizes::check_options(config)?;
    local_path(directory)?;
    let fast = locate(Tier::Fast, directory, config.fast.path.as_deref())?;
    let locate_slow = || locate(Tier::Slow, directory, config.slow.path.as_deref());
    check_distinct(&fast, &locate_slow()?)?;

    let device = unless_absent(open_device(fast.path(), config, false))?;
    // Only the fast tier's lock keeps the slow one from being moved.
    let slow = locate_slow()?;
    let handle = slow.open_existing(config)?;
    match (&device, &handle) {
        (Some(device), None) if fast_is_in_use(&to_read(device.clone()))? => {
            return Err(wrong(Tier::Slow, slow.path(), TierProblem::Missing));
        }
        (None, Some(handle)) if slow_is_in_use(&Storage::new(handle.clone(), false))? => {
            let is_a_new_store = Location::named(&directory.join(SLOW_TIER))?.is_none();
            return Err(match handle {
                StorageHandle::Bucket(_) if is_a_new_store => {
                    wrong(Tier::Slow, slow.path(), TierProblem::OtherStore)
                }
                _ => wrong(Tier::Fast, fast.path(), TierProblem::Missing),
            });
        }
        (Some(_), Some(_)) => {}
        _ if config.may_create() => {
            [&fast, &slow].into_iter().try_for_each(Location::check_not_mistyped)?;
            create_directory(directory)?;
        }
        _ => return Err(Error::NoStore { path: directory.into() }),
    }
    let device = device.map_or_else(|| open_device(fast.path(), config, true), Ok)?;
    check_distinct(&fast, &slow)?;
    let handle = handle.map_or_else(|| slow.open(config, true), Ok)?;
    let handle = match (handle, &config.files.wrap_slow) {
        (StorageHandle::Device(device), Some(wrapper)) => StorageHandle::Device(wrapper.0(device)),
        (handle, _) => handle,
    };

    let (may_write, takes_over) = (config.may_write(), config.take_over);
    let claim = TierClaim { directory, fast: fast.clone(), slow: slow.clone(), takes_over };
    let staging = move |size| {
        if !may_write {
            return copy_staging(&directory.join(STAGING), size);
        }
        create_directory(directory)?;
        fast.link(directory, FAST_TIER)?;
        slow.link(directory, SLOW_TIER)?;
        open_staging(&directory.join(STAGING), size)
    };
    let (staging, new_id) = (Box::new(staging), random_id(directory)?);
    Ok(Devices {
        fast: device,
        slow: handle,
        staging,
        claimant: Some(Box::new(claim)),
        new_id,
        threads: true,
    })
}

/// Opens what it can of the store in the directory `source`, or of the slow tier at that path.
#[cfg(feature = "internals")]
pub(crate) fn open_readable_tiers(
    source: &Path,
    progress: &mut dyn FnMut(u64, u64),
) -> Result<ReadableTiers> {
    let config = Config { mode: crate::device::OpenMode::ReadOnly, ..Config::default() };
    let (fast, slow) = match source.is_dir() {
        true => (locate(Tier::Fast, source, None), locate(Tier::Slow, source, None)),
        false => {
            (Err(wrong(Tier::Fast, "not given", TierProblem::Missing)), Location::parse(source))
        }
    };
    let missing = |tier, location: &Location| wrong(tier, location.path(), TierProblem::Missing);
    let fast = fast.and_then(|location| {
        let device = unless_absent(open_device(location.path(), &config, false))?;
        device.map(to_read).ok_or_else(|| missing(Tier::Fast, &location))
    });
    let slow = slow.and_then(|location| {
        let handle =
            location.open_existing(&config)?.ok_or_else(|| missing(Tier::Slow, &location))?;
        Ok(Storage::new(handle, false))
    });
    let staging = Box::new(|size| copy_staging(&source.join(STAGING), size));
    ReadableTiers::open(fast, slow, staging, progress)
}

/// The absolute path of a store's directory.
pub(crate) fn local_path(directory: &Path) -> Result<PathBuf> {
    match Location::parse(directory)? {
        Location::File(path) => Ok(path),
        Location::Bucket(_) => Err(Error::invalid_options(
            "a store's directory is local; only its slow tier can be in a bucket",
        )),
    }
}

/// Where a tier is, or will be. The directory and the path that was `chosen` must agree.
fn locate(tier: Tier, directory: &Path, chosen: Option<&Path>) -> Result<Location> {
    let name = directory.join(name_of(tier));
    let location = match (Location::named(&name)?, chosen.map(Location::parse).transpose()?) {
        // A link to nothing is a disk that is not mounted, never a reason to start a new store.
        (Some(Location::File(_)), _) if matches!(name.try_exists(), Ok(false)) => {
            return Err(wrong(tier, name.read_link().unwrap_or(name), TierProblem::Missing));
        }
        (Some(named), Some(chosen)) if !named.is_same(&chosen) => {
            return Err(Error::invalid_options(format!(
                "the store's {tier} is {}, not {}; leave the path out, or move the tier and its link",
                named.real_path().display(),
                chosen.path().display(),
            )));
        }
        (named, chosen) => chosen.or(named).unwrap_or(Location::File(name)),
    };
    if let (Tier::Fast, Location::Bucket(url)) = (tier, &location) {
        return Err(Error::invalid_options(format!(
            "the {tier} cannot be {url}; only the slow tier can be in a bucket"
        )));
    }
    Ok(location)
}

fn to_read(fast: Arc<dyn Device>) -> Disk {
    Disk::new(fast, Tier::Fast, false)
}

fn wrong(tier: Tier, path: impl Into<PathBuf>, problem: TierProblem) -> Error {
    Error::WrongTier { tier, path: path.into(), problem }
}

fn check_distinct(fast: &Location, slow: &Location) -> Result<()> {
    if fast.is_same(slow) {
        return Err(Error::invalid_options(format!(
            "the {} and the {} are both {}; give each a path of its own",
            Tier::Fast,
            Tier::Slow,
            fast.path().display()
        )));
    }
    Ok(())
}

/// Each new level is synced into its parent, or power loss could take the whole store with it.
pub(crate) fn create_directory(directory: &Path) -> Result<()> {
    let directory = std::path::absolute(directory).map_err(Error::io("find", directory))?;
    let new_levels = directory.ancestors().take_while(|level| !level.exists()).count();
    // Such a path would come to name a directory that was never checked.
    if directory.ancestors().take(new_levels).any(|level| level.ends_with("..")) {
        return Err(Error::io("find", &directory)(ErrorKind::NotFound.into()));
    }
    std::fs::create_dir_all(&directory).map_err(Error::io("create", &directory))?;
    let mut parents = directory.ancestors().skip(1).take(new_levels);
    parents.try_for_each(|parent| sync_directory(parent).map_err(Error::io("sync", parent)))
}

fn open_staging(path: &Path, size: usize) -> Result<Box<dyn Staging>> {
    match MappedStaging::open(path, size) {
        Ok(staging) => Ok(Box::new(staging)),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            Err(Error::ForeignData { path: path.into() })
        }
        Err(error) => Err(Error::io("open", path)(error)),
    }
}

fn copy_staging(path: &Path, size: usize) -> Result<Box<dyn Staging>> {
    Ok(Box::new(HeapStaging::copy_of(path, size).map_err(Error::io("read", path))?))
}

fn random_id(directory: &Path) -> Result<StoreId> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|error| {
        Error::io("draw an id for", directory)(io::Error::other(error.to_string()))
    })?;
    Ok(StoreId(u128::from_le_bytes(bytes)))
}
