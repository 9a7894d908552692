//! The handle to a store.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use super::{backup, retry};
use crate::background::{Discarder, Wanted};
use crate::keys::KeyRange;
use crate::keys::KeyspaceId;
use crate::store::OpenStore;
use crate::write::keyspaces;
use crate::{Batch, Error, Keyspace, Options, Result, Snapshot, Stats, Transaction};

/// An open store. It dereferences to its default [`Keyspace`], which has `get`, `put` and the rest.
///
/// Clones share the store, and dropping the last closes it. A keyspace, a snapshot, a transaction or
/// an iterator keeps it open as a clone does. A close cannot report a failure, so call
/// [`sync`](Self::sync) first to be sure of every write.
///
/// A forked child can drop the handles that it inherits, which leaves the store alone. Its calls on
/// them fail with [`Error::Forked`], and those that cannot fail find nothing.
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
        self.store().check_process()?;
        batch.borrow().commit_if(self.store(), || Ok(()))
    }

    /// Makes every earlier write survive power loss.
    pub fn sync(&self) -> Result<()> {
        self.store().check_process()?;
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
    /// An error from `body` ends it with nothing applied. Other writers [cannot starve it](Transaction#contention).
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
        retry::transact(&self.0, body)
    }

    /// The keyspace of this name, created empty if there is none. That is a write like any other:
    /// it survives power loss after the next sync.
    pub fn create_keyspace(&self, name: &str) -> Result<Keyspace> {
        self.store().check_process()?;
        keyspaces::create(self.store().writer(), name).map(|state| self.sibling(state))
    }

    /// The keyspace of this name, if there is one.
    pub fn keyspace(&self, name: &str) -> Option<Keyspace> {
        self.store().check_process().ok()?;
        self.tiers().keyspaces.named(name).map(|state| self.sibling(state))
    }

    /// Every keyspace but the default one, in order of name.
    pub fn keyspaces(&self) -> Vec<Keyspace> {
        if self.store().is_inherited() {
            return Vec::new();
        }
        let mut named = self.tiers().keyspaces.all();
        named.retain(|state| state.id != KeyspaceId::DEFAULT);
        named.sort_by(|a, b| a.name.cmp(&b.name));
        named.into_iter().map(|state| self.sibling(state)).collect()
    }

    /// Removes a keyspace and its records, at a cost that does not depend on how many there are.
    /// Returns false if there was none. Earlier snapshots can still read it.
    pub fn drop_keyspace(&self, name: &str) -> Result<bool> {
        self.store().check_process()?;
        keyspaces::drop(self.store().writer(), name)
    }

    /// Moves every record to the slow tier, but for those of keyspaces that are always fast.
    pub fn demote_all(&self) -> Result<()> {
        self.store().check_process()?;
        self.store().background.demote_now(self.tiers(), KeyRange::all(), Wanted::ALL)
    }

    /// Frees what is overwritten, deleted or expired on both tiers, unless a snapshot needs it, and
    /// merges the slow tier into one run. The store frees space by itself once that is mostly dead;
    /// this does not wait. Living records stay on their tier. Free space beyond the reserve has
    /// gone back to the filesystem when it returns.
    ///
    /// Runs that are written meanwhile are left as they are. It stops with [`Error::Damaged`] at a
    /// damaged block, and with [`Error::Full`] if iterators or the filesystem leave it no space.
    pub fn compact(&self) -> Result<()> {
        self.store().check_process()?;
        let compacted = self.store().background.compact(self.tiers());
        compacted.and(Discarder::give_back_all(self.tiers(), |_| true))
    }

    /// Waits until promotion, migration, cleaning and merging have nothing left to do, and free space
    /// has been given back.
    pub fn settle(&self) -> Result<()> {
        self.store().check_process()?;
        let store = self.store();
        if store.tiers.log.disk.is_read_only() {
            Ok(())
        } else {
            let settled = store.background.settle(&store.tiers);
            settled.and(Discarder::give_back_all(&store.tiers, |_| true))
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
        self.store().check_process()?;
        backup::back_up(self, directory.as_ref())
    }

    /// The store's figures. It does no I/O.
    pub fn stats(&self) -> Stats {
        if self.store().is_inherited() {
            Stats::default()
        } else {
            crate::store::stats(self.tiers())
        }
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
