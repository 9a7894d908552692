//! A state that stays readable.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::bounds::key_range;
use crate::ids::{Millis, Seq};
use crate::keys::KeyspaceId;
use crate::keys::ReadPoint;
use crate::store::Store;
use crate::tiers::{ReadView, Tiers};
use crate::{Bytes, Iter, KeyBounds, Keyspace, Prefix, Result};

/// The store as it was when [`Db::snapshot`](crate::Db::snapshot) was called. Clones share it. The
/// methods that end in `_in` name a keyspace, and the others address the default one.
///
/// Records do not expire from it. Holding one keeps no write waiting; it costs slow-tier space, for
/// the versions that only it can still read.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let db = thermocline::Db::open(&directory)?;
/// db.put("k", "old")?;
/// let then = db.snapshot();
/// db.put("k", "new")?;
/// assert_eq!(then.get("k")?.as_deref(), Some(&b"old"[..]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Snapshot(Arc<Held>);

#[derive(Debug)]
struct Held {
    keyspace: Keyspace,
    read_point: ReadPoint,
    first_expiry: AtomicU64,
    /// The snapshot that it was [advanced](Snapshot::advanced) from, which judges expiry for it.
    origin: Option<Snapshot>,
}

impl Snapshot {
    /// The methods without `_in` will address `keyspace`.
    pub(crate) fn new(keyspace: &Keyspace) -> Self {
        Self::with_origin(keyspace, None)
    }

    /// The commits up to now, at this one's time. What is read from it counts as read from this one.
    pub(crate) fn advanced(&self) -> Self {
        Self::with_origin(self.keyspace(), Some(self.origin().clone()))
    }

    fn with_origin(keyspace: &Keyspace, origin: Option<Self>) -> Self {
        let read_point = match keyspace.store().is_inherited() {
            true => ReadPoint { seq: Seq(0), time: Millis(0) },
            false => keyspace.tiers().hold_read_point(),
        };
        Self(Arc::new(Held {
            read_point,
            keyspace: keyspace.clone(),
            first_expiry: u64::MAX.into(),
            origin,
        }))
    }

    /// As [`Keyspace::get`].
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.get_in(self.keyspace(), key)
    }

    /// A key's value in `keyspace`.
    pub fn get_in(&self, keyspace: &Keyspace, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.store()
            .reader()
            .get(&self.id_of(keyspace)?.key(key.as_ref()), self.view(keyspace.warms))
    }

    /// As [`Keyspace::multi_get`].
    pub fn multi_get(&self, keys: &[impl AsRef<[u8]>]) -> Result<Vec<Option<Bytes>>> {
        self.multi_get_in(self.keyspace(), keys)
    }

    /// The values of several keys in `keyspace`.
    pub fn multi_get_in(
        &self,
        keyspace: &Keyspace,
        keys: &[impl AsRef<[u8]>],
    ) -> Result<Vec<Option<Bytes>>> {
        self.store()
            .reader()
            .multi_get(&self.id_of(keyspace)?.keys(keys), self.view(keyspace.warms))
    }

    /// As [`Keyspace::contains_key`].
    pub fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        self.contains_key_in(self.keyspace(), key)
    }

    /// Whether a key has a value in `keyspace`.
    pub fn contains_key_in(&self, keyspace: &Keyspace, key: impl AsRef<[u8]>) -> Result<bool> {
        Ok(self
            .store()
            .reader()
            .find(&self.id_of(keyspace)?.key(key.as_ref()), self.view(false))?
            .is_some())
    }

    /// As [`Keyspace::range`].
    pub fn range(&self, range: impl KeyBounds) -> Iter {
        self.range_in(self.keyspace(), range)
    }

    /// The records of `keyspace` in `range`, which may be `..` or a [`Prefix`].
    pub fn range_in(&self, keyspace: &Keyspace, range: impl KeyBounds) -> Iter {
        let range = key_range(keyspace.state.id, &range);
        Iter::new(self.clone(), keyspace, range, self.id_of(keyspace).err())
    }

    /// As [`Keyspace::prefix`].
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        self.range(Prefix(prefix))
    }

    /// As [`Keyspace::iter`].
    pub fn iter(&self) -> Iter {
        self.range(..)
    }

    pub(crate) fn keyspace(&self) -> &Keyspace {
        &self.0.keyspace
    }

    pub(crate) fn store(&self) -> &Store {
        self.keyspace().store()
    }

    pub(crate) fn tiers(&self) -> &Tiers {
        self.keyspace().tiers()
    }

    pub(crate) fn read_point(&self) -> ReadPoint {
        ReadPoint { seq: self.0.read_point.seq, time: self.origin().0.read_point.time }
    }

    fn origin(&self) -> &Self {
        self.0.origin.as_ref().unwrap_or(self)
    }

    pub(crate) fn view(&self, warms: bool) -> ReadView<'_> {
        ReadView {
            clock: &self.tiers().clock,
            read_point: Some(self.read_point()),
            warms,
            first_expiry: Some(&self.origin().0.first_expiry),
        }
    }

    /// Whether something that was read from it has expired since.
    pub(crate) fn has_read_the_expired(&self) -> bool {
        self.origin().0.first_expiry.load(Ordering::Relaxed) <= self.tiers().clock.now().0
    }

    pub(crate) fn id_of(&self, keyspace: &Keyspace) -> Result<KeyspaceId> {
        self.store().check_process()?;
        self.tiers()
            .keyspaces
            .check(&keyspace.state, self.read_point().seq)
            .map(|()| keyspace.state.id)
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        if !self.keyspace.store().is_inherited() {
            self.keyspace.tiers().release_read_point(self.read_point);
        }
    }
}
