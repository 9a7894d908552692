//! The handle to a store.

use std::fmt;
use std::ops::RangeBounds;
use std::path::Path;
use std::sync::Arc;

use crate::base::{KeyRange, KeyspaceId};
use crate::store::{Running, View, Write};
use crate::{Batch, Bytes, Iter, Options, Result, Snapshot, Stats, Tier};

/// An open store. Clones share it, and dropping the last closes it. A [`Snapshot`] or an [`Iter`]
/// keeps it open as a clone does.
#[derive(Clone)]
pub struct Db {
    pub(crate) store: Arc<Running>,
}

impl Db {
    /// Opens the store in `directory` with the default [`Options`], creating it if there is none.
    pub fn open(directory: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(directory)
    }

    pub(crate) fn new(store: Running) -> Self {
        Self { store: Arc::new(store) }
    }

    /// Sets a key's value. Once this returns, the write survives a killed process.
    pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.store.commit(&[Write {
            keyspace: KeyspaceId::DEFAULT,
            key: key.as_ref(),
            value: Some(value.as_ref()),
        }])
    }

    /// Removes a key, if it is there.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.store.commit(&[Write {
            keyspace: KeyspaceId::DEFAULT,
            key: key.as_ref(),
            value: None,
        }])
    }

    /// Applies a batch atomically: no reader and no crash sees a part of it.
    pub fn write(&self, batch: Batch) -> Result<()> {
        if batch.is_empty() { Ok(()) } else { self.store.commit(&batch.writes()) }
    }

    /// Makes every earlier write survive power loss.
    pub fn sync(&self) -> Result<()> {
        if self.store.fast.disk.is_read_only() { Ok(()) } else { self.store.fast.sync() }
    }

    /// A key's value. The read warms the record, and may promote it.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.store.get(&KeyspaceId::DEFAULT.key(key.as_ref()), View::Latest)
    }

    /// The values of several keys, from one state, with the reads in flight together.
    pub fn multi_get(&self, keys: &[impl AsRef<[u8]>]) -> Result<Vec<Option<Bytes>>> {
        self.store.multi_get(&KeyspaceId::DEFAULT.keys(keys), View::Latest)
    }

    /// The records whose keys are in `range`, in order, as they are now.
    pub fn range<K: AsRef<[u8]>>(&self, range: impl RangeBounds<K>) -> Iter {
        self.snapshot().range(range)
    }

    /// The records whose keys start with `prefix`, in order, as they are now.
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        self.snapshot().prefix(prefix)
    }

    /// Every record, in order, as they are now.
    pub fn iter(&self) -> Iter {
        self.snapshot().iter()
    }

    /// The present state, to read for as long as it is held.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::new(self.clone())
    }

    /// Where a key's value is, or `None` if it has none. It adds no heat.
    pub fn tier_of(&self, key: impl AsRef<[u8]>) -> Result<Option<Tier>> {
        self.store.tier_of(&KeyspaceId::DEFAULT.key(key.as_ref()))
    }

    /// Moves every record from the fast tier to the slow one.
    pub fn demote_all(&self) -> Result<()> {
        self.store.demote_range(KeyRange::all())
    }

    /// Waits until promotion, migration, cleaning and merging have nothing left to do.
    pub fn settle(&self) -> Result<()> {
        if self.store.fast.disk.is_read_only() { Ok(()) } else { self.store.settle() }
    }

    /// The store's figures. It does no I/O.
    pub fn stats(&self) -> Stats {
        self.store.stats()
    }
}

impl fmt::Debug for Db {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Db").field(&self.store.directory).finish()
    }
}
