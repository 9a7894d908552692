//! Copying one state of a store into a new one.

use std::fs;
use std::path::Path;

use thermocline_devices::sync_directory;

use crate::keys::Direction;
use crate::keys::KeyspaceId;
use crate::layout::Sizes;
use crate::read::{Scanned, Scanner};
use crate::store::{FAST_TIER, SLOW_TIER, create_directory, local_path};
use crate::write::Change;
use crate::{Db, Error, Keyspace, Options, Placement, Result, Snapshot};

/// The copy is built in here, so that one which is cut short is not taken for a whole one.
const UNFINISHED: &str = "unfinished";

pub(super) fn back_up(db: &Db, directory: &Path) -> Result<()> {
    let directory = &local_path(directory)?;
    let taken = || Err(Error::ForeignData { path: directory.into() });
    create_directory(directory)?;
    if fs::read_dir(directory).map_err(Error::io("read", directory))?.next().is_some() {
        return taken();
    }
    // Of two backups at once, only one can create it.
    let unfinished = directory.join(UNFINISHED);
    fs::create_dir(&unfinished).map_err(Error::io("create", &unfinished))?;
    let copied = create_alike(db, &unfinished).and_then(|copy| copy_into(db, &copy));
    let finished = copied.and_then(|()| {
        let names = [SLOW_TIER, FAST_TIER];
        // A store may have been created there meanwhile.
        if names.iter().any(|name| directory.join(name).symlink_metadata().is_ok()) {
            return taken();
        }
        for name in names {
            fs::rename(unfinished.join(name), directory.join(name))
                .map_err(Error::io("finish", directory))?;
        }
        sync_directory(directory).map_err(Error::io("sync", directory))
    });
    let removed = fs::remove_dir_all(&unfinished).map_err(Error::io("remove", &unfinished));
    finished.and(removed)
}

/// An empty store with this one's fast capacity, that opens with this one's memory budget.
fn create_alike(db: &Db, directory: &Path) -> Result<Db> {
    let (store, stats) = (db.store(), db.stats());
    let mut options = Options::new().memory(stats.memory.budget);
    options.0.clock = store.tiers.clock.source.clone();
    // A capacity that was raised later would, at creation, give segments too large for the budget.
    let at_first = stats.fast.capacity.min(Sizes::most_created_with(store.tiers.log.geometry));
    drop(options.clone().fast_capacity(at_first).open(directory)?);
    // The index must hold what is always fast, even where the copy's buffers take a larger share.
    // The rest of a budget is not used.
    let memory = stats.memory.budget.saturating_mul(2);
    options.fast_capacity(stats.fast.capacity).memory(memory).open(directory)
}

pub(crate) fn copy_into(db: &Db, copy: &Db) -> Result<()> {
    let unchanging = db.tiers().keyspaces.changing.lock();
    let (snapshot, keyspaces) = (db.snapshot(), db.tiers().keyspaces.all());
    let placements: Vec<_> = keyspaces.iter().map(|state| state.placement()).collect();
    drop(unchanging);
    for (state, placement) in keyspaces.iter().zip(placements) {
        let is_default = state.id == KeyspaceId::DEFAULT;
        let destination =
            if is_default { Keyspace::clone(copy) } else { copy.create_keyspace(&state.name)? };
        destination.set_placement(placement)?;
        copy_keyspace(&snapshot, state.id, &destination)?;
    }
    copy.sync()
}

fn copy_keyspace(snapshot: &Snapshot, id: KeyspaceId, destination: &Keyspace) -> Result<()> {
    let mut scanner = Scanner::new(id.prefix(&[]), Direction::Forward);
    let mut ingest =
        (destination.placement() != Placement::Fast).then(|| destination.ingest()).transpose()?;
    while let Some(Scanned { key, version, value, .. }) =
        scanner.next(snapshot.tiers(), snapshot.view(false)).transpose()?
    {
        let (key, value, expires) = (&key[id.prefix_len()..], &value?[..], version.expires);
        match &mut ingest {
            Some(ingest) => ingest.add(key, value, expires)?,
            None => destination.commit(Change::Put { key, value, expires })?,
        }
    }
    ingest.map_or(Ok(()), crate::Ingest::finish)
}
