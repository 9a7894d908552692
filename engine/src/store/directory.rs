//! A store's directory: its two tiers, or links to them, and its staging file.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use thermocline_devices::{
    Device, FileDevice, FileOptions, MappedStaging, Staging, same_file, sync_directory,
};

use super::{Media, Sizes};
use crate::base::{Disk, StoreId};
use crate::manifest::check_lone_tier;
use crate::{Error, Options, Result, Tier, TierProblem};

const STAGING: &str = "staging";

/// Where a tier is, and its name in the directory.
struct Location {
    tier: Tier,
    path: PathBuf,
    name: PathBuf,
}

/// Opens and locks the tiers. A missing one is created only if there is no store yet.
pub(crate) fn open_directory<'a>(directory: &'a Path, options: &Options) -> Result<Media<'a>> {
    Sizes::check_options(options)?;
    let fast =
        Location::new(Tier::Fast, directory.join("fast.tier"), options.fast.path.as_deref())?;
    let slow =
        Location::new(Tier::Slow, directory.join("slow.tier"), options.slow.path.as_deref())?;
    check_distinct(&fast, &slow)?;

    let (fast_device, slow_device) = (fast.open_existing()?, slow.open_existing()?);
    match (&fast_device, &slow_device) {
        (Some(_), Some(_)) => {}
        (Some(device), None) => {
            check_lone_tier(&Disk::new(device.clone(), Tier::Fast), Tier::Slow, &slow.path)?
        }
        (None, Some(device)) => {
            check_lone_tier(&Disk::new(device.clone(), Tier::Slow), Tier::Fast, &fast.path)?
        }
        (None, None) => {}
    }
    if fast_device.is_none() || slow_device.is_none() {
        if !options.create {
            return Err(Error::NoStore { path: directory.into() });
        }
        create_directory(directory)?;
    }
    let fast_device = fast_device.map_or_else(|| fast.open(true), Ok)?;
    check_distinct(&fast, &slow)?;
    let slow_device = slow_device.map_or_else(|| slow.open(true), Ok)?;

    let staging = move |size| {
        create_directory(directory)?;
        [fast, slow].iter().try_for_each(|location| location.link(directory))?;
        open_staging(&directory.join(STAGING), size)
    };
    Ok(Media {
        fast: fast_device,
        slow: slow_device,
        staging: Box::new(staging),
        new_id: random_id(directory)?,
    })
}

impl Location {
    fn new(tier: Tier, name: PathBuf, chosen: Option<&Path>) -> Result<Self> {
        let is_named = name.symlink_metadata().is_ok();
        // A link to nothing is a disk that is not mounted, never a reason to start a new store.
        if is_named && matches!(name.try_exists(), Ok(false)) {
            let path = name.read_link().unwrap_or(name);
            return Err(Error::WrongTier { tier, path, problem: TierProblem::Missing });
        }
        let Some(chosen) = chosen else { return Ok(Self { tier, path: name.clone(), name }) };
        if is_named && !same_file(chosen, &name) {
            return Err(Error::invalid_options(format!(
                "the store's {tier} is {}, not {}; leave the path out, or move the tier and its link",
                name.canonicalize().unwrap_or(name).display(),
                chosen.display(),
            )));
        }
        Ok(Self {
            tier,
            path: std::path::absolute(chosen).map_err(Error::io("find", chosen))?,
            name,
        })
    }

    fn open_existing(&self) -> Result<Option<Arc<dyn Device>>> {
        match self.open(false) {
            Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::NotFound => Ok(None),
            opened => opened.map(Some),
        }
    }

    fn open(&self, create: bool) -> Result<Arc<dyn Device>> {
        match FileDevice::open(&self.path, &FileOptions { create, ..FileOptions::default() }) {
            Ok(device) => Ok(Arc::new(device)),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::ResourceBusy) =>
            {
                Err(Error::AlreadyOpen { path: self.path.clone() })
            }
            Err(error) => Err(Error::io(if create { "create" } else { "open" }, &self.path)(error)),
        }
    }

    fn link(&self, directory: &Path) -> Result<()> {
        if self.name.symlink_metadata().is_ok() {
            return Ok(());
        }
        std::os::unix::fs::symlink(&self.path, &self.name)
            .map_err(Error::io("create", &self.name))?;
        sync_directory(directory).map_err(Error::io("sync", directory))
    }
}

fn check_distinct(fast: &Location, slow: &Location) -> Result<()> {
    let absolute = |location: &Location| std::path::absolute(&location.path).ok();
    if absolute(fast) == absolute(slow) || same_file(&fast.path, &slow.path) {
        return Err(Error::invalid_options(format!(
            "the {} and the {} are both {}; give each a path of its own",
            fast.tier,
            slow.tier,
            fast.path.display()
        )));
    }
    Ok(())
}

/// Each new level is synced into its parent, or power loss could take the whole store with it.
fn create_directory(directory: &Path) -> Result<()> {
    let directory = std::path::absolute(directory).map_err(Error::io("find", directory))?;
    let new_levels = directory.ancestors().take_while(|level| !level.exists()).count();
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

fn random_id(directory: &Path) -> Result<StoreId> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|error| {
        Error::io("draw an id for", directory)(io::Error::other(error.to_string()))
    })?;
    Ok(StoreId(u128::from_le_bytes(bytes)))
}
