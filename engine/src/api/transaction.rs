//! Optimistic, serializable transactions.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::{Mutex, RwLockWriteGuard};

use super::bounds::key_range;
use super::claimed_reads::ClaimedReads;
use super::overlay::Overlay;
use super::own_writes::OwnWrites;
use crate::keys::{Key, KeyRange, RangeUnion};
use crate::read::is_written_since;
use crate::write::Claim;
use crate::{Batch, Bytes, Error, Iter, KeyBounds, Keyspace, Prefix, Result, Snapshot};

/// Reads of one state, and writes that are applied together if nothing that was read has changed.
/// The methods that end in `_in` name a keyspace, and the others address the default one.
///
/// It sees its own writes. Dropping it rolls it back. Transactions are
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
///
/// # Contention
///
/// A transaction from [`Db::transaction`](crate::Db::transaction) takes no locks, and can lose every
/// time. So can the first attempts of [`Db::transact`](crate::Db::transact) and
/// [`Keyspace::compare_and_swap`]. But after eight conflicts, or after two if the closure has run for
/// 10 ms in all, each attempt *claims* the keys and ranges that it reads, as it reads them.
///
/// - **Who waits.** Another thread's put, delete, batch, range delete, commit or `drop_keyspace` that
///   writes a claimed key waits until the claim ends. So does an ingest with one between its first
///   and last keys. Reads and other writes do not. A scan claims its whole range, and gives up what
///   it has not reached if its iterator is dropped before the next scan begins.
/// - **The bound.** The first attempt with a claim commits, so there are nine at most. Claims and
///   waiting writers go in the order in which they came, and each that was already there can cost one
///   attempt more.
/// - **No deadlock.** Writers wait for the closure only during its *allowance*: 100 ms, plus twice
///   its longest run without a claim. Writes from the closure's own thread, as in a nested
///   `transact`, never wait for its claim. A return or a panic ends the claim.
/// - **Outside the bound** are the attempts in which the closure outlasts its allowance, writes what it
///   has read other than through the transaction, or reads a record that expires before the commit.
///   Outlasting the allowance adds twice the excess to the next, so a slow closure soon has enough.
///
/// An attempt with a claim still reads one state, but that may include writes made since it began.
#[derive(Debug)]
#[must_use = "a transaction does nothing unless it is committed"]
pub struct Transaction {
    snapshot: Snapshot,
    writes: OwnWrites,
    reads: Mutex<Reads>,
    /// `None` unless it is starved.
    claimed: Option<ClaimedReads>,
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
            .map_or_else(|| self.snapshot_for(keyspace, &[&key]).get_in(keyspace, &key), Ok)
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
        let mut stored =
            self.snapshot_for(keyspace, &others).multi_get_in(keyspace, &others)?.into_iter();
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
            || self.snapshot_for(keyspace, &[&key]).contains_key_in(keyspace, &key),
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
        let keys = key_range(keyspace.state.id, &range);
        let remaining = Arc::new(Mutex::new(keys.clone()));
        // A claim takes the iterator for dropped when only one of the two is left.
        let scan = (keys.clone(), remaining.clone());
        let snapshot = self.claim(|claim| claim.add_scan(keys.clone(), Arc::downgrade(&remaining)));
        let (mut iter, range) = (snapshot.range_in(keyspace, range), keys);
        if !range.is_empty() {
            self.reads.lock().scans.push(scan);
            iter.overlay = Some(Box::new(Overlay::new(&self.writes, remaining)));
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
        let own = self.writes.get(&key);
        if own.is_none() {
            self.reads.lock().keys.insert(key);
        }
        Ok(own)
    }

    fn snapshot_for(&self, keyspace: &Keyspace, keys: &[impl AsRef<[u8]>]) -> Cow<'_, Snapshot> {
        // `as_ref` is the caller's code, which must not run under the gate.
        let keys = self.claimed.as_ref().map_or_else(Vec::new, |_| keyspace.state.id.keys(keys));
        self.claim(|claim| keys.iter().for_each(|key| claim.add_key(key)))
    }

    /// The snapshot in which to read what `add` would claim.
    fn claim(&self, add: impl FnOnce(&Claim)) -> Cow<'_, Snapshot> {
        match &self.claimed {
            Some(claimed) => Cow::Owned(claimed.claim(add)),
            None => Cow::Borrowed(&self.snapshot),
        }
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
        self.putting(keyspace, key.as_ref()).put_in(keyspace, key, value);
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
        self.putting(keyspace, key.as_ref()).put_until_in(keyspace, key, value, expires);
    }

    /// As [`Keyspace::delete`].
    pub fn delete(&mut self, key: impl AsRef<[u8]>) {
        self.delete_in(&self.snapshot.keyspace().clone(), key);
    }

    /// Removes a key from `keyspace`.
    pub fn delete_in(&mut self, keyspace: &Keyspace, key: impl AsRef<[u8]>) {
        if let Ok(id) = self.snapshot.id_of(keyspace) {
            self.writes.delete(KeyRange::only(&id.key(key.as_ref())));
        }
        self.writes.batch.write().delete_in(keyspace, key);
    }

    /// As [`Keyspace::delete_range`].
    pub fn delete_range(&mut self, range: impl KeyBounds) {
        self.delete_range_in(&self.snapshot.keyspace().clone(), range);
    }

    /// Removes every key in `range` from `keyspace`.
    pub fn delete_range_in(&mut self, keyspace: &Keyspace, range: impl KeyBounds) {
        if let Ok(deleted) = self.snapshot.id_of(keyspace).map(|id| key_range(id, &range)) {
            self.writes.delete(deleted);
        }
        self.writes.batch.write().delete_range_in(keyspace, range);
    }

    /// Applies the writes atomically, as [`Db::write`](crate::Db::write) does, unless there is a
    /// conflict. One that has written nothing always succeeds.
    pub fn commit(self) -> Result<()> {
        self.snapshot.store().check_process()?;
        let Self { snapshot, writes, reads, claimed } = self;
        let (claim, latest) = claimed.map(ClaimedReads::finish).unzip();
        let snapshot = latest.unwrap_or(snapshot);
        let (Reads { keys, scans }, keyspace) = (reads.into_inner(), snapshot.keyspace().clone());
        let passed =
            scans.iter().flat_map(|(range, remaining)| range.clone().without(&remaining.lock()));
        let ranges: Vec<_> = RangeUnion::from_iter(passed).iter().collect();
        // The snapshot goes with the check, so that it does not keep the versions being replaced.
        writes.batch.read().commit_with_claim(keyspace.store(), claim.as_deref(), move || {
            let is_written = is_written_since(
                snapshot.tiers(),
                snapshot.read_point(),
                &Vec::from_iter(&keys),
                ranges,
            )?;
            if is_written || snapshot.has_read_the_expired() {
                Err(Error::Conflict)
            } else {
                Ok(())
            }
        })
    }

    pub(crate) fn new(snapshot: Snapshot) -> Self {
        Self::claiming(snapshot, None)
    }

    pub(super) fn claiming(snapshot: Snapshot, claim: Option<Arc<Claim>>) -> Self {
        Self {
            claimed: claim.map(|claim| ClaimedReads::new(claim, snapshot.clone())),
            writes: OwnWrites::new(snapshot.read_point().time),
            snapshot,
            reads: Mutex::default(),
        }
    }

    /// The batch, to which a put of `key` must be added next.
    fn putting(&mut self, keyspace: &Keyspace, key: &[u8]) -> RwLockWriteGuard<'_, Batch> {
        if let Ok(id) = self.snapshot.id_of(keyspace) {
            self.writes.put(id.key(key));
        }
        self.writes.batch.write()
    }
}
