//! Optimistic, serializable transactions.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::Mutex;

use super::bounds::key_range;
use super::iter::Overlay;
use crate::keys::{Key, KeyRange};
use crate::read::is_written_since;
use crate::{Batch, Bytes, Error, Iter, KeyBounds, Keyspace, Prefix, Result, Snapshot};

/// Reads of one state, and writes that are applied together if nothing that was read has changed.
/// The methods that end in `_in` name a keyspace, and the others address the default one.
///
/// It sees its own writes. It takes no locks, and dropping it rolls it back. Transactions are
/// serializable: a write to any key that one has read, or into any stretch that it has scanned, makes
/// its commit fail with [`Error::Conflict`], and so does the expiry of a record that it has read.
/// [`Db::transact`](crate::Db::transact) then tries again.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let db = thermocline::Db::open(&directory)?;
/// let mut tx = db.transaction();
/// if tx.prefix("booking/").next().is_none() {
///     tx.put("booking/ada", "room 1");
/// }
/// db.put("booking/grace", "room 1")?;
/// assert!(matches!(tx.commit(), Err(thermocline::Error::Conflict)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use = "a transaction does nothing unless it is committed"]
pub struct Transaction {
    snapshot: Snapshot,
    batch: Batch,
    /// For each key, the position in the batch of its last write since any range delete of it.
    written: BTreeMap<Key, usize>,
    deleted: Vec<KeyRange>,
    reads: Mutex<Reads>,
}

#[derive(Debug, Default)]
struct Reads {
    keys: BTreeSet<Key>,
    /// Each scan's range, and the middle of it that the iterator has not reached.
    scans: Vec<(KeyRange, Arc<Mutex<KeyRange>>)>,
}

/// Reading.
impl Transaction {
    /// As [`Keyspace::get`].
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.get_in(self.snapshot.keyspace(), key)
    }

    /// A key's value in `keyspace`.
    pub fn get_in(&self, keyspace: &Keyspace, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.own_value(keyspace, key.as_ref())?
            .map_or_else(|| self.snapshot.get_in(keyspace, key), Ok)
    }

    /// As [`Keyspace::multi_get`].
    pub fn multi_get(&self, keys: &[impl AsRef<[u8]>]) -> Result<Vec<Option<Bytes>>> {
        self.multi_get_in(self.snapshot.keyspace(), keys)
    }

    /// The values of several keys in `keyspace`.
    pub fn multi_get_in(
        &self,
        keyspace: &Keyspace,
        keys: &[impl AsRef<[u8]>],
    ) -> Result<Vec<Option<Bytes>>> {
        let own: Vec<_> =
            keys.iter().map(|key| self.own_value(keyspace, key.as_ref())).collect::<Result<_>>()?;
        let others: Vec<_> =
            keys.iter().zip(&own).filter(|(_, own)| own.is_none()).map(|(key, _)| key).collect();
        let mut stored = self.snapshot.multi_get_in(keyspace, &others)?.into_iter();
        Ok(own.into_iter().map(|own| own.or_else(|| stored.next()).flatten()).collect())
    }

    /// As [`Keyspace::contains_key`].
    pub fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        self.contains_key_in(self.snapshot.keyspace(), key)
    }

    /// Whether a key has a value in `keyspace`.
    pub fn contains_key_in(&self, keyspace: &Keyspace, key: impl AsRef<[u8]>) -> Result<bool> {
        let own = self.own_value(keyspace, key.as_ref())?;
        own.map_or_else(
            || self.snapshot.contains_key_in(keyspace, key),
            |value| Ok(value.is_some()),
        )
    }

    /// As [`Keyspace::range`]. It has the writes made so far, and not those made while it is open.
    /// Only the keys that it has passed count as read.
    pub fn range(&self, range: impl KeyBounds) -> Iter {
        self.range_in(self.snapshot.keyspace(), range)
    }

    /// The records of `keyspace` in `range`, which may be `..` or a [`Prefix`].
    pub fn range_in(&self, keyspace: &Keyspace, range: impl KeyBounds) -> Iter {
        let mut iter = self.snapshot.range_in(keyspace, range);
        let range = iter.remaining.clone();
        if !range.is_empty() {
            let own = |(key, &at): (&Key, _)| (Bytes::copy_from_slice(key), self.value_at(at));
            let writes =
                self.written.range(range.start.clone()..range.end.clone()).map(own).collect();
            let deleted =
                self.deleted.iter().filter(|deleted| deleted.overlaps(&range)).cloned().collect();
            let remaining = Arc::new(Mutex::new(range.clone()));
            self.reads.lock().scans.push((range, remaining.clone()));
            iter.overlay = Some(Box::new(Overlay { writes, deleted, remaining }));
        }
        iter
    }

    /// As [`Keyspace::prefix`].
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        self.range(Prefix(prefix))
    }

    /// As [`Keyspace::iter`].
    pub fn iter(&self) -> Iter {
        self.range(..)
    }

    /// `None` if the transaction has not written the key, which then counts as read.
    fn own_value(&self, keyspace: &Keyspace, key: &[u8]) -> Result<Option<Option<Bytes>>> {
        let key = self.snapshot.id_of(keyspace)?.key(key);
        Ok(match self.written.get(&key) {
            Some(&at) => Some(self.value_at(at)),
            None if self.deleted.iter().any(|range| range.contains(&key)) => Some(None),
            None => {
                self.reads.lock().keys.insert(key);
                None
            }
        })
    }

    fn value_at(&self, position: usize) -> Option<Bytes> {
        self.batch.value_at(position, self.snapshot.read_point().time).map(Bytes::copy_from_slice)
    }
}

/// Writing. A write that cannot be made, such as one that is too large, fails the commit.
impl Transaction {
    /// As [`Keyspace::put`].
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        self.put_in(&self.snapshot.keyspace().clone(), key, value);
    }

    /// Sets a key's value in `keyspace`.
    pub fn put_in(&mut self, keyspace: &Keyspace, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        self.writing(keyspace, key.as_ref()).put_in(keyspace, key, value);
    }

    /// As [`Keyspace::put_until`].
    pub fn put_until(
        &mut self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        expires: SystemTime,
    ) {
        self.put_until_in(&self.snapshot.keyspace().clone(), key, value, expires);
    }

    /// Sets a key's value in `keyspace`, until `expires`.
    pub fn put_until_in(
        &mut self,
        keyspace: &Keyspace,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        expires: SystemTime,
    ) {
        self.writing(keyspace, key.as_ref()).put_until_in(keyspace, key, value, expires);
    }

    /// As [`Keyspace::delete`].
    pub fn delete(&mut self, key: impl AsRef<[u8]>) {
        self.delete_in(&self.snapshot.keyspace().clone(), key);
    }

    /// Removes a key from `keyspace`.
    pub fn delete_in(&mut self, keyspace: &Keyspace, key: impl AsRef<[u8]>) {
        self.writing(keyspace, key.as_ref()).delete_in(keyspace, key);
    }

    /// As [`Keyspace::delete_range`].
    pub fn delete_range(&mut self, range: impl KeyBounds) {
        self.delete_range_in(&self.snapshot.keyspace().clone(), range);
    }

    /// Removes every key in `range` from `keyspace`.
    pub fn delete_range_in(&mut self, keyspace: &Keyspace, range: impl KeyBounds) {
        if let Ok(deleted) = self.snapshot.id_of(keyspace).map(|id| key_range(id, &range)) {
            self.written.retain(|key, _| !deleted.contains(key));
            self.deleted.push(deleted);
        }
        self.batch.delete_range_in(keyspace, range);
    }

    /// Applies the writes atomically, as [`Db::write`](crate::Db::write) does, unless there is a
    /// conflict. One that has written nothing always succeeds.
    pub fn commit(self) -> Result<()> {
        let Self { snapshot, batch, reads, .. } = self;
        let (Reads { keys, scans }, keyspace) = (reads.into_inner(), snapshot.keyspace().clone());
        let passed =
            scans.into_iter().flat_map(|(range, remaining)| range.without(&remaining.lock()));
        let ranges: Vec<_> = passed.filter(|range| !range.is_empty()).collect();
        // The snapshot goes with the check, so that it does not keep the versions being replaced.
        batch.commit_if(keyspace.store(), move || {
            let is_written = is_written_since(
                snapshot.tiers(),
                snapshot.read_point().seq,
                &Vec::from_iter(&keys),
                &ranges,
            )?;
            if is_written || snapshot.has_read_the_expired() {
                Err(Error::Conflict)
            } else {
                Ok(())
            }
        })
    }

    pub(crate) fn new(snapshot: Snapshot) -> Self {
        Self {
            snapshot,
            batch: Batch::new(),
            written: BTreeMap::new(),
            deleted: Vec::new(),
            reads: Mutex::default(),
        }
    }

    /// The batch, to which a write of `key` must be added next.
    fn writing(&mut self, keyspace: &Keyspace, key: &[u8]) -> &mut Batch {
        if let Ok(id) = self.snapshot.id_of(keyspace) {
            self.written.insert(id.key(key), self.batch.len());
        }
        &mut self.batch
    }
}
