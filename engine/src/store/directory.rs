//! A store's directory: its two tiers, or links to them, and its staging file.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use thermocline_devices::{
    Device, FileDevice, FileOptions, HeapStaging, MappedStaging, Staging, same_file, sync_directory,
};

use super::{Media, Sizes};
use crate::base::{Disk, StoreId};
use crate::manifest::{Remains, check_lone_tier};
use crate::{Error, Options, Result, Tier, TierProblem};

const STAGING: &str = "staging";

/// Where a tier is, and its name in the directory.
struct Location {
    tier: Tier,
    path: PathBuf,
    name: PathBuf,
    how: FileOptions,
}

/// Opens and locks the tiers. A missing one is created only if there is no store yet.
pub(crate) fn open_directory<'a>(directory: &'a Path, options: &Options) -> Result<Media<'a>> {
    Sizes::check_options(options)?;
    let (may_write, files) = (options.may_write(), &options.files);
    let how = FileOptions {
        create: false,
        read_only: !may_write,
        uring: files.uring,
        direct: files.direct,
    };
    let fast = Location::new(Tier::Fast, directory, options.fast.path.as_deref(), how)?;
    let slow = Location::new(Tier::Slow, directory, options.slow.path.as_deref(), how)?;
    check_distinct(&fast, &slow)?;

    let (fast_device, slow_device) = (fast.open_existing()?, slow.open_existing()?);
    match (&fast_device, &slow_device) {
        (Some(device), None) => check_lone_tier(&fast.disk(device.clone()), slow.tier, &slow.path)?,
        (None, Some(device)) => check_lone_tier(&slow.disk(device.clone()), fast.tier, &fast.path)?,
        _ => {}
    }
    if fast_device.is_none() || slow_device.is_none() {
        if !options.may_create() {
            return Err(Error::NoStore { path: directory.into() });
        }
        create_directory(directory)?;
    }
    let fast_device = fast_device.map_or_else(|| fast.open(true), Ok)?;
    check_distinct(&fast, &slow)?;
    let slow_device = slow_device.map_or_else(|| slow.open(true), Ok)?;

    let slow_device = files.wrap_slow.iter().fold(slow_device, |device, wrapper| wrapper.0(device));

    let staging = move |size| {
        if !may_write {
            return copy_staging(&directory.join(STAGING), size);
        }
        create_directory(directory)?;
        [fast, slow].iter().try_for_each(|location| location.link(directory))?;
        open_staging(&directory.join(STAGING), size)
    };
    let (staging, new_id) = (Box::new(staging), random_id(directory)?);
    Ok(Media { fast: fast_device, slow: slow_device, staging, new_id, threads: true })
}

/// Opens what it can of the store in the directory `source`, or of the slow tier at that path.
pub(crate) fn open_remains(source: &Path, progress: &mut dyn FnMut(u64, u64)) -> Result<Remains> {
    let how = FileOptions { read_only: true, ..FileOptions::default() };
    let open = |tier| {
        let location = match (source.is_dir(), tier) {
            (true, _) => Location::new(tier, source, None, how)?,
            (false, Tier::Slow) => Location { tier, path: source.into(), name: source.into(), how },
            (false, Tier::Fast) => return Err(missing(tier, "not given".into())),
        };
        let device =
            location.open_existing()?.ok_or_else(|| missing(tier, location.path.clone()))?;
        Ok(location.disk(device))
    };
    let staging = Box::new(|size| copy_staging(&source.join(STAGING), size));
    Remains::open(open(Tier::Fast), open(Tier::Slow), staging, progress)
}

fn missing(tier: Tier, path: PathBuf) -> Error {
    Error::WrongTier { tier, path, problem: TierProblem::Missing }
}

impl Location {
    fn new(tier: Tier, directory: &Path, chosen: Option<&Path>, how: FileOptions) -> Result<Self> {
        let name = directory.join(if tier == Tier::Fast { "fast.tier" } else { "slow.tier" });
        let is_named = name.symlink_metadata().is_ok();
        // A link to nothing is a disk that is not mounted, never a reason to start a new store.
        if is_named && matches!(name.try_exists(), Ok(false)) {
            return Err(missing(tier, name.read_link().unwrap_or(name)));
        }
        let Some(chosen) = chosen else {
            return Ok(Self { tier, path: name.clone(), name, how });
        };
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
            how,
        })
    }

    fn open_existing(&self) -> Result<Option<Arc<dyn Device>>> {
        match self.open(false) {
            Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::NotFound => Ok(None),
            opened => opened.map(Some),
        }
    }

    fn open(&self, create: bool) -> Result<Arc<dyn Device>> {
        match FileDevice::open(&self.path, &FileOptions { create, ..self.how }) {
            Ok(device) => Ok(Arc::new(device)),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::ResourceBusy) =>
            {
                Err(Error::AlreadyOpen { path: self.path.clone() })
            }
            Err(error) => Err(Error::io(if create { "create" } else { "open" }, &self.path)(error)),
        }
    }

    fn disk(&self, device: Arc<dyn Device>) -> Disk {
        Disk::new(device, self.tier, false)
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
