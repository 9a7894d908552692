//! Copying one state of a store into a new one.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use thermocline_devices::sync_directory;

use crate::keys::Direction;
use crate::keys::KeyspaceId;
use crate::layout::Sizes;
use crate::read::{Scanned, Scanner};
use crate::store::{FAST_TIER, SLOW_TIER, create_directory, local_path};
use crate::write::Change;
use crate::{Db, Error, Keyspace, Options, Placement, Result, Snapshot, Tier};

/// The copy is built in here, so that one which is cut short is not taken for a whole one.
const UNFINISHED: &str = "unfinished";
/// An ingest syncs both tiers and adds a run. So a keyspace with fewer bytes goes through the log.
const LEAST_INGESTED: usize = 256 << 10;

/// Has the fast tier's name until the copy is whole. Without it, an opening would start a new store.
const PLACEHOLDER: &[u8] = b"This backup was not finished. Remove its directory.\n";

/// The directory that a backup goes to. Power loss may undo any change of it since its last sync.
#[cfg_attr(not(feature = "internals"), expect(unreachable_pub, reason = "that feature exports it"))]
pub trait BackupSite {
    /// For messages.
    fn path(&self) -> &Path;

    /// Creates a file in place of the fast tier. Fails if the name is taken.
    fn claim(&mut self, placeholder: &[u8]) -> io::Result<()>;

    /// Opens or creates the copy, aside.
    fn open_copy(&mut self, options: &Options) -> Result<Db>;

    /// Gives a tier of the closed copy its name in the directory.
    fn move_in(&mut self, tier: Tier) -> io::Result<()>;

    /// Makes the names durable.
    fn sync(&mut self) -> io::Result<()>;
}

struct BackupDirectory {
    path: PathBuf,
    has_placeholder: bool,
    has_slow_tier: bool,
}

impl BackupSite for BackupDirectory {
    fn path(&self) -> &Path {
        &self.path
    }

    fn claim(&mut self, placeholder: &[u8]) -> io::Result<()> {
        // Of two backups at once, or a backup and a new store, only one can create it.
        let mut file = File::create_new(self.path.join(FAST_TIER))?;
        self.has_placeholder = true;
        file.write_all(placeholder)?;
        file.sync_all()
    }

    fn open_copy(&mut self, options: &Options) -> Result<Db> {
        options.open(self.path.join(UNFINISHED))
    }

    fn move_in(&mut self, tier: Tier) -> io::Result<()> {
        let name = if tier == Tier::Fast { FAST_TIER } else { SLOW_TIER };
        let target = self.path.join(name);
        // An opening that was refused meanwhile leaves an empty one. Anything else is not ours.
        if tier == Tier::Slow && target.symlink_metadata().is_ok_and(|file| file.len() > 0) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        fs::rename(self.path.join(UNFINISHED).join(name), target)?;
        (self.has_placeholder, self.has_slow_tier) = (tier == Tier::Slow, true);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        sync_directory(&self.path)
    }
}

impl BackupDirectory {
    /// Leaves a whole copy, or nothing.
    fn tidy(&self) -> io::Result<()> {
        let unfinished = self.path.join(UNFINISHED);
        if (self.has_placeholder || self.has_slow_tier) && unfinished.exists() {
            fs::remove_dir_all(unfinished)?;
        }
        if self.has_placeholder {
            if self.has_slow_tier {
                fs::remove_file(self.path.join(SLOW_TIER))?;
            }
            fs::remove_file(self.path.join(FAST_TIER))?;
        }
        Ok(())
    }
}

pub(super) fn back_up(db: &Db, directory: &Path) -> Result<()> {
    let path = local_path(directory)?;
    create_directory(&path)?;
    if fs::read_dir(&path).map_err(Error::io("read", &path))?.next().is_some() {
        return Err(Error::ForeignData { path });
    }
    let mut site = BackupDirectory { path, has_placeholder: false, has_slow_tier: false };
    let finished = back_up_to(db, &mut site);
    finished.and(site.tidy().map_err(Error::io("tidy", &site.path)))
}

/// Wherever it stops, the site is empty, or refuses to open, or has the whole copy.
pub(crate) fn back_up_to(db: &Db, site: &mut dyn BackupSite) -> Result<()> {
    let _span = tracing::info_span!("backup").entered();
    let path = site.path().to_owned();
    let failed = |error: io::Error| match error.kind() {
        ErrorKind::AlreadyExists => Error::ForeignData { path: path.clone() },
        _ => Error::io("back up to", &path)(error),
    };
    site.claim(PLACEHOLDER).and_then(|()| site.sync()).map_err(failed)?;
    copy_into(db, &create_alike(db, site)?)?;
    [Tier::Slow, Tier::Fast].into_iter().try_for_each(|tier| site.move_in(tier)).map_err(failed)?;
    site.sync().map_err(failed)
}

/// An empty store with this one's fast capacity, that opens with this one's memory budget.
fn create_alike(db: &Db, site: &mut dyn BackupSite) -> Result<Db> {
    let (store, stats) = (db.store(), db.stats());
    let mut options = Options::new().memory(stats.memory.budget);
    options.0.clock = store.tiers.clock.source.clone();
    // A capacity that was raised later would, at creation, give segments too large for the budget.
    let at_first = stats.fast.capacity.min(Sizes::most_created_with(store.tiers.log.geometry));
    drop(site.open_copy(&options.clone().fast_capacity(at_first))?);
    // The index must hold what is always fast, even where the copy's buffers take a larger share.
    // The rest of a budget is not used.
    let memory = stats.memory.budget.saturating_mul(2);
    site.open_copy(&options.fast_capacity(stats.fast.capacity).memory(memory))
}

pub(crate) fn copy_into(db: &Db, copy: &Db) -> Result<()> {
    let unchanging = db.tiers().keyspaces.changing.lock();
    let (snapshot, keyspaces) = (db.snapshot(), db.tiers().keyspaces.all());
    let placements: Vec<_> = keyspaces.iter().map(|state| state.placement()).collect();
    drop(unchanging);
    let mut always_slow = Vec::new();
    for (state, placement) in keyspaces.iter().zip(placements) {
        let is_default = state.id == KeyspaceId::DEFAULT;
        let destination =
            if is_default { Keyspace::clone(copy) } else { copy.create_keyspace(&state.name)? };
        match placement {
            Placement::Slow => always_slow.push(destination.clone()),
            _ => destination.set_placement(placement)?,
        }
        copy_keyspace(&snapshot, state.id, &destination)?;
    }
    // All in one migration, where each always-slow keyspace would have had its own.
    copy.demote_all()?;
    always_slow.iter().try_for_each(|keyspace| keyspace.set_placement(Placement::Slow))?;
    copy.sync()
}

fn copy_keyspace(snapshot: &Snapshot, id: KeyspaceId, destination: &Keyspace) -> Result<()> {
    let mut scanner = Scanner::new(id.prefix(&[]), Direction::Forward);
    let mut next = || -> Result<_> {
        let Some(Scanned { key, version, value, .. }) =
            scanner.next(snapshot.tiers(), snapshot.view(false)).transpose()?
        else {
            return Ok(None);
        };
        Ok(Some((key.slice(id.prefix_len()..), value?, version.expires)))
    };
    let (mut first, mut bytes) = (Vec::new(), 0);
    while bytes < LEAST_INGESTED
        && let Some(record) = next()?
    {
        bytes += size_of_val(&record) + record.0.len() + record.1.len();
        first.push(Ok(record));
    }
    let is_ingested = bytes >= LEAST_INGESTED && destination.placement() != Placement::Fast;
    let mut ingest = is_ingested.then(|| destination.ingest()).transpose()?;
    for record in first.into_iter().chain(std::iter::from_fn(|| next().transpose())) {
        let (key, value, expires) = record?;
        match &mut ingest {
            Some(ingest) => ingest.add(&key, &value, expires)?,
            None => destination.commit(Change::Put { key: &key, value: &value, expires })?,
        }
    }
    ingest.map_or(Ok(()), crate::Ingest::finish)
}
