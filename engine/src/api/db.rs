//! The handle to a store.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::backup;
use crate::background::Wanted;
use crate::keys::KeyRange;
use crate::keys::KeyspaceId;
use crate::store::OpenStore;
use crate::write::keyspaces;
use crate::{Batch, Error, Keyspace, Options, Result, Snapshot, Stats, Transaction};

/// The wait before a transaction's next attempt grows by this with each conflict, up to 64 times.
const RETRY_DELAY: Duration = Duration::from_micros(20);

/// An open store. It dereferences to its default [`Keyspace`], which has `get`, `put` and the rest.
///
/// Clones share the store, and dropping the last closes it. A keyspace, a snapshot, a transaction or
/// an iterator keeps it open as a clone does. A close cannot report a failure, so call
/// [`sync`](Self::sync) first to be sure of every write.
#[derive(Clone)]
pub struct Db(Keyspace);

impl Db {
    /// Opens the store in `directory` with the default [`Options`], creating it if there is none.
    pub fn open(directory: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(directory)
    }

    pub(crate) fn new(store: OpenStore) -> Self {
        Self(Keyspace::new(store.tiers.keyspaces.default.clone(), Arc::new(store)))
    }

    /// Applies a batch atomically: no reader and no crash sees a part of it. Pass a reference to
    /// keep the batch for another attempt.
    pub fn write(&self, batch: impl Borrow<Batch>) -> Result<()> {
        batch.borrow().commit_if(self.store(), || Ok(()))
    }

    /// Makes every earlier write survive power loss.
    pub fn sync(&self) -> Result<()> {
        let log = &self.tiers().log;
        if log.disk.is_read_only() { Ok(()) } else { log.sync() }
    }

    /// The present state of every keyspace, to read for as long as it is held.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::new(&self.0)
    }

    /// Begins a transaction, which does nothing unless it is [committed](Transaction::commit).
    pub fn transaction(&self) -> Transaction {
        Transaction::new(self.snapshot())
    }

    /// Runs `body` in a transaction and commits it, again and again until there is no conflict.
    /// An error from `body` ends it with nothing applied.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let db = thermocline::Db::open(&directory)?;
    /// let visits = db.transact(|tx| {
    ///     let visits = tx.get("visits")?.map_or(0, |count| count[0]) + 1;
    ///     tx.put("visits", [visits]);
    ///     Ok::<_, thermocline::Error>(visits)
    /// })?;
    /// assert_eq!(visits, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn transact<T, E: From<Error>>(
        &self,
        body: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        transact(&self.0, body)
    }

    /// The keyspace of this name, created empty if there is none. That is a write like any other:
    /// it survives power loss after the next sync.
    pub fn create_keyspace(&self, name: &str) -> Result<Keyspace> {
        keyspaces::create(self.store().writer(), name).map(|state| self.sibling(state))
    }

    /// The keyspace of this name, if there is one.
    pub fn keyspace(&self, name: &str) -> Option<Keyspace> {
        self.tiers().keyspaces.named(name).map(|state| self.sibling(state))
    }

    /// Every keyspace but the default one, in order of name.
    pub fn keyspaces(&self) -> Vec<Keyspace> {
        let mut named = self.tiers().keyspaces.all();
        named.retain(|state| state.id != KeyspaceId::DEFAULT);
        named.sort_by(|a, b| a.name.cmp(&b.name));
        named.into_iter().map(|state| self.sibling(state)).collect()
    }

    /// Removes a keyspace and its records, at a cost that does not depend on how many there are.
    /// Returns false if there was none. Earlier snapshots can still read it.
    pub fn drop_keyspace(&self, name: &str) -> Result<bool> {
        keyspaces::drop(self.store().writer(), name)
    }

    /// Moves every record to the slow tier, but for those of keyspaces that are always fast.
    pub fn demote_all(&self) -> Result<()> {
        self.store().background.demote_now(self.tiers(), KeyRange::all(), Wanted::ALL)
    }

    /// Merges the slow tier into one run, which drops what is overwritten, deleted or expired there
    /// and no snapshot needs. The store does so by itself when it is worth it; this does it now.
    ///
    /// Runs that are written meanwhile are left as they are. It stops with [`Error::Damaged`] at a
    /// damaged block, and with [`Error::Full`] if iterators or the filesystem leave it no space.
    pub fn compact(&self) -> Result<()> {
        self.store().background.merger.compact(self.tiers())
    }

    /// Waits until promotion, migration, cleaning and merging have nothing left to do.
    pub fn settle(&self) -> Result<()> {
        let store = self.store();
        if store.tiers.log.disk.is_read_only() {
            Ok(())
        } else {
            store.background.settle(&store.tiers)
        }
    }

    /// Copies the present state into a new store in `directory`, which must be empty or absent,
    /// while reads and writes go on. The copy is durable when this returns, and opens like any store.
    ///
    /// It has the same keyspaces, expiry times and capacity of the fast tier. Both of its tiers are in
    /// `directory`, and its records start on the slow one unless their keyspace is always fast.
    ///
    /// ```
    /// # let (directory, safe) = (tempfile::tempdir()?, tempfile::tempdir()?);
    /// # let db = thermocline::Db::open(&directory)?;
    /// db.put("k", "v")?;
    /// db.backup(&safe)?;
    /// assert!(thermocline::Db::open(&safe)?.contains_key("k")?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn backup(&self, directory: impl AsRef<Path>) -> Result<()> {
        backup::back_up(self, directory.as_ref())
    }

    /// The store's figures. It does no I/O.
    pub fn stats(&self) -> Stats {
        crate::store::stats(self.tiers())
    }
}

/// The transaction's methods without `_in` address `keyspace`.
pub(crate) fn transact<T, E: From<Error>>(
    keyspace: &Keyspace,
    mut body: impl FnMut(&mut Transaction) -> Result<T, E>,
) -> Result<T, E> {
    let mut conflicts = 0;
    loop {
        let mut transaction = Transaction::new(Snapshot::new(keyspace));
        let outcome = body(&mut transaction)?;
        match transaction.commit() {
            Err(Error::Conflict) => std::thread::sleep(RETRY_DELAY * conflicts),
            committed => return Ok(committed.map(|()| outcome)?),
        }
        conflicts = (conflicts + 1).min(64);
    }
}

impl Deref for Db {
    type Target = Keyspace;

    fn deref(&self) -> &Keyspace {
        &self.0
    }
}

impl fmt::Debug for Db {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Db").field(&self.tiers().directory).finish()
    }
}
