//! Moving a store's slow tier to another file, device or bucket.
//!
//! The copy is known as `slow.move-to` from before its first byte, and takes over in one rename.
//! The tier that it replaces is known as `slow.move-from` until it has been removed. So wherever a
//! move is cut short the store is whole, and the next move finds what is left to finish.

use std::fs;
use std::path::{Path, PathBuf};

use thermocline_devices::{same_file, sync_directory};

use super::Progress;
use crate::device::{Disk, Storage};
use crate::ids::StoreId;
use crate::layout::{MIN_CAPACITY, UNLIMITED};
use crate::manifest::Devices;
use crate::manifest::{Label, check_device};
use crate::slow::{check_alignment, copy_extents};
use crate::store::{Location, OpenStore, SLOW_TIER, open_directory, other_user_of};
use crate::{Error, Options, Result};

const NEW: &str = "slow.move-to";
const OLD: &str = "slow.move-from";

/// What a move did.
#[derive(Debug)]
pub struct Moved {
    /// The size of the runs. `None` if the tier was there already.
    pub bytes: Option<u64>,
    /// Where the tier is now.
    pub path: PathBuf,
}

struct Relocation<'a> {
    directory: &'a Path,
    options: Options,
    store: StoreId,
}

/// Moves the slow tier of the closed store in `directory` to `destination`, or with `None` into
/// the directory. A capacity in `options` is the one that it will have there.
pub fn move_slow_tier(
    directory: &Path,
    destination: Option<&Path>,
    options: &Options,
    progress: Progress<'_>,
) -> Result<Moved> {
    let destination = destination.map(Location::parse).transpose()?;
    destination.as_ref().map_or(Ok(()), |location| check_destination(directory, location))?;
    let mut options = options.clone().create(false);
    let capacity = options.0.slow.capacity.take();
    let mut store = open_at_rest(directory, &options)?;
    let capacity = capacity.unwrap_or(store.tiers.slow.shape().capacity);
    let resized = options.clone().slow_capacity(capacity);
    // The store must be valid at both places: it shrinks before the move, and grows after it.
    if capacity < store.tiers.slow.shape().capacity {
        drop(store);
        store = open_at_rest(directory, &resized)?;
    }
    let work = Relocation { directory, options, store: store.tiers.slow.store.id };
    // A move that was killed may have left its switch unsynced.
    work.sync()?;
    work.discard(OLD)?;
    if !work.is_at(NEW, destination.as_ref())? {
        work.discard(NEW)?;
    }
    let must_move = !work.is_at(SLOW_TIER, destination.as_ref())?;
    if must_move {
        let copy = work.open_copy(destination, |storage| {
            let Some(disk) = storage.disk() else { return Ok(()) };
            check_device(disk, &resized.0)?;
            check_size(disk, store.tiers.slow.shape().capacity, capacity)?;
            check_alignment(&store.tiers.slow, disk)
        })?;
        Label::adopt(&copy, work.store, store.tiers.slow.runs().commit)?;
        copy_extents(&store.tiers.slow, &copy, progress)?;
        work.switch()?;
    }
    drop(store);

    // The old tier goes only once the store has opened on the new one.
    let store = open_at_rest(directory, &resized)?;
    work.discard(OLD)?;
    while store.tiers.slow.space.search_for_orphans()? {}
    Ok(Moved {
        bytes: must_move.then(|| store.tiers.slow.runs().size()),
        path: work.named(SLOW_TIER)?.map(|location| location.real_path()).unwrap_or_default(),
    })
}

fn check_destination(directory: &Path, location: &Location) -> Result<()> {
    let path = location.path();
    if [NEW, OLD].iter().any(|name| path.ends_with(name))
        && path.parent().is_some_and(|parent| same_file(parent, directory))
    {
        return Err(Error::invalid_options("a move needs that name itself; choose another"));
    }
    location.check_not_mistyped()
}

/// Locked and recovered, with no background work to change its runs.
fn open_at_rest(directory: &Path, options: &Options) -> Result<OpenStore> {
    let devices = Devices { threads: false, ..open_directory(directory, &options.0)? };
    OpenStore::start(directory, devices, &options.0)
}

/// Fails if the store would not open on `disk`, with its `present` capacity or with the `next`.
fn check_size(disk: &Disk, present: u64, next: u64) -> Result<()> {
    let (path, size) = (disk.path().display(), disk.size()?);
    let least =
        [present, next].into_iter().filter(|&it| it != UNLIMITED).fold(MIN_CAPACITY, u64::max);
    let problem = match disk.info().fixed_size {
        true if size < least => "is too small; give the slow tier a capacity that fits",
        false if size > present => {
            "is larger than the slow tier's capacity; name a new or empty file"
        }
        _ => return Ok(()),
    };
    Err(Error::invalid_options(format!("{path}, of {size} bytes, {problem}")))
}

impl Relocation<'_> {
    fn named(&self, name: &str) -> Result<Option<Location>> {
        Location::named(&self.directory.join(name))
    }

    fn is_at(&self, name: &str, location: Option<&Location>) -> Result<bool> {
        Ok(self.named(name)?.is_some_and(|named| match location {
            Some(location) => named.is_same(location),
            None => !self.directory.join(name).is_symlink(),
        }))
    }

    /// Nothing is written, here or there, unless the destination is blank or an unfinished copy.
    fn open_copy(
        &self,
        destination: Option<Location>,
        check: impl Fn(&Storage) -> Result<()>,
    ) -> Result<Storage> {
        let is_resumed = self.named(NEW)?.is_some();
        let location =
            destination.clone().unwrap_or_else(|| Location::File(self.directory.join(NEW)));
        let found =
            location.open_existing(&self.options.0)?.map(|handle| Storage::new(handle, true));
        if let Some(storage) = &found {
            if Label::read(storage, self.store)?
                .is_some_and(|label| !is_resumed || self.is_used_by_another(&location, &label))
            {
                return Err(Error::invalid_options(format!(
                    "{} holds a copy of this slow tier; choose another place, or empty this one",
                    location.path().display()
                )));
            }
            check(storage)?;
        }
        destination.map_or(Ok(()), |location| location.link(self.directory, NEW))?;
        if let Some(storage) = found {
            return Ok(storage);
        }
        let created = Storage::new(location.open(&self.options.0, true)?, true);
        check(&created).map(|()| created)
    }

    fn switch(&self) -> Result<()> {
        let [new, current, old] = [NEW, SLOW_TIER, OLD].map(|name| self.directory.join(name));
        if let Some(parent) =
            new.canonicalize().ok().filter(|it| it.is_file()).as_deref().and_then(Path::parent)
        {
            sync_directory(parent).map_err(Error::io("sync", parent))?;
        }
        fs::hard_link(&current, &old).map_err(Error::io("create", &old))?;
        self.sync()?;
        fs::rename(&new, &current).map_err(Error::io("replace", &current))?;
        self.sync()
    }

    /// Removes the entry `name`, and the copy of this store's slow tier that it is or leads to.
    /// Anything else stays, and so does the tier in use.
    fn discard(&self, name: &str) -> Result<()> {
        let Some(location) = self.named(name)? else { return Ok(()) };
        let (entry, is_in_use) =
            (self.directory.join(name), self.is_at(SLOW_TIER, Some(&location))?);
        if is_in_use && !entry.is_symlink() && self.directory.join(SLOW_TIER).is_symlink() {
            return Err(Error::invalid_options(format!(
                "the slow tier is {}, a name that a move needs itself; rename it, and its link",
                entry.display()
            )));
        }
        if !is_in_use && let Some(handle) = location.open_existing(&self.options.0)? {
            let storage = Storage::new(handle, true);
            match entry.is_symlink() {
                true => self.erase(&location, &storage)?,
                false => drop(Label::read(&storage, self.store)?),
            }
        }
        fs::remove_file(&entry).map_err(Error::io("remove", &entry))?;
        self.sync()
    }

    fn erase(&self, location: &Location, storage: &Storage) -> Result<()> {
        let label = Label::read(storage, self.store);
        if matches!(&label, Ok(Some(label)) if self.is_used_by_another(location, label)) {
            return Ok(());
        }
        let Some(disk) = storage.disk() else { return Label::erase(storage, self.store) };
        match label {
            Err(error @ Error::Io { .. }) => Err(error),
            Err(_) => Ok(()),
            Ok(_) if disk.info().fixed_size => Label::erase(storage, self.store),
            Ok(_) => {
                fs::remove_file(location.real_path()).map_err(Error::io("remove", location.path()))
            }
        }
    }

    /// A copy of a directory has the links of its unfinished move, which the original may finish.
    fn is_used_by_another(&self, location: &Location, label: &Label) -> bool {
        other_user_of(location, label.owner(), self.directory).is_some()
    }

    fn sync(&self) -> Result<()> {
        sync_directory(self.directory).map_err(Error::io("sync", self.directory))
    }
}
