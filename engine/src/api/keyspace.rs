//! One ordered map of keys to values, and everything that can be done to it.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::bounds::key_range;
use crate::background::Wanted;
use crate::ids::{Millis, Seq};
use crate::keys::{Key, KeyRange, KeyspaceId};
use crate::log::Directive;
use crate::read;
use crate::store::{OpenStore, Store};
use crate::tiers::{KeyspaceState, ReadView, Tiers};
use crate::write::{Change, Write, keyspaces, placement};
use crate::{
    Bytes, Error, Estimate, Ingest, Iter, KeyBounds, Placement, Prefix, Result, Snapshot, Tier,
    TryGet,
};

/// An ordered map of keys to values. A [`Db`](crate::Db) is its default one, and can create others.
/// They share the tiers and the memory, and a batch, a snapshot or a transaction can span them.
///
/// After [`Db::drop_keyspace`](crate::Db::drop_keyspace), every call fails with [`Error::NoKeyspace`].
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let db = thermocline::Db::open(&directory)?;
/// let orders = db.create_keyspace("orders")?;
/// orders.put("1", "tea")?;
/// assert!(orders.contains_key("1")? && !db.contains_key("1")?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Keyspace {
    pub(crate) state: Arc<KeyspaceState>,
    store: Arc<OpenStore>,
    pub(crate) warms: bool,
}

/// Writing. Once a write has returned, it survives a killed process.
impl Keyspace {
    /// Sets a key's value.
    pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.commit(Change::Put { key: key.as_ref(), value: value.as_ref(), expires: None })
    }

    /// Sets a key's value until `expires`, to the millisecond. From then on the key is absent,
    /// whatever value it had before.
    pub fn put_until(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        expires: SystemTime,
    ) -> Result<()> {
        self.commit(Change::Put {
            key: key.as_ref(),
            value: value.as_ref(),
            expires: Some(Millis::of(expires)),
        })
    }

    /// As [`put_until`](Self::put_until), for `lifetime` from now.
    pub fn put_for(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        lifetime: Duration,
    ) -> Result<()> {
        self.store.check_process()?;
        let lifetime = lifetime.as_millis().try_into().unwrap_or(u64::MAX);
        let expires = Some(Millis(self.tiers().clock.now().0.saturating_add(lifetime)));
        self.commit(Change::Put { key: key.as_ref(), value: value.as_ref(), expires })
    }

    /// Removes a key, if it is there.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.commit(Change::Delete { key: key.as_ref() })
    }

    /// Removes every key in `range`, atomically and at the cost of one small write. The space comes
    /// back in the background.
    pub fn delete_range(&self, range: impl KeyBounds) -> Result<()> {
        let range = self.key_range(&range)?;
        if range.is_empty() {
            Ok(())
        } else {
            self.commit(Change::Directive(Directive::DeleteRange(range)))
        }
    }

    /// Sets a key to `new` if it is `expected`, atomically. `None` stands for no value. If it is not,
    /// the inner error has what it is.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let db = thermocline::Db::open(&directory)?;
    /// assert_eq!(db.compare_and_swap("lock", None, Some(b"mine"))?, Ok(()));
    /// assert_eq!(db.compare_and_swap("lock", None, Some(b"yours"))?, Err(Some("mine".into())));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn compare_and_swap(
        &self,
        key: impl AsRef<[u8]>,
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<Result<(), Option<Bytes>>> {
        super::retry::transact(self, |transaction| {
            let current = transaction.get(&key)?;
            if current.as_deref() != expected {
                return Ok(Err(current));
            }
            match new {
                Some(value) => transaction.put(&key, value),
                None => transaction.delete(&key),
            }
            Ok(Ok(()))
        })
    }

    /// Begins a load of sorted records straight into the slow tier.
    pub fn ingest(&self) -> Result<Ingest> {
        Ingest::new(self.clone())
    }
}

/// Reading.
impl Keyspace {
    /// A key's value. The read warms the record, and may promote it.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.store.reader().get(&self.key(key.as_ref())?, self.view())
    }

    /// As [`get`](Self::get), but it never waits for the slow tier. An async caller can make this
    /// call in place, and send only the rest to a pool of blocking threads.
    ///
    /// ```
    /// # use thermocline::TryGet;
    /// # let directory = tempfile::tempdir()?;
    /// # let db = thermocline::Db::open(&directory)?;
    /// db.put("k", "v")?;
    /// db.demote_all()?;
    /// assert_eq!(db.try_get("k")?, TryGet::SlowTier);
    /// assert_eq!(db.try_get("absent")?, TryGet::Ready(None));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn try_get(&self, key: impl AsRef<[u8]>) -> Result<TryGet> {
        self.store.reader().try_get(&self.key(key.as_ref())?, self.view())
    }

    /// The values of several keys, from one state. The reads are in flight together, and each block
    /// of the slow tier is read once, in disk order.
    pub fn multi_get(&self, keys: &[impl AsRef<[u8]>]) -> Result<Vec<Option<Bytes>>> {
        self.check()?;
        self.store.reader().multi_get(&self.state.id.keys(keys), self.view())
    }

    /// Whether a key has a value. It adds no heat, and reads no value from the log.
    pub fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        self.tier_of(key).map(|tier| tier.is_some())
    }

    /// When a key's value expires, if it has one that does.
    pub fn expiry_of(&self, key: impl AsRef<[u8]>) -> Result<Option<SystemTime>> {
        let found = self.store.reader().find(&self.key(key.as_ref())?, self.view())?;
        Ok(found.and_then(|(_, version)| version.expires).map(Millis::time))
    }

    /// The records whose keys are in `range`, in order, as they are now. The scan warms the range, and
    /// may promote it.
    pub fn range(&self, range: impl KeyBounds) -> Iter {
        Snapshot::new(self).range(range)
    }

    /// The records whose keys start with `prefix`, in order, as they are now.
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        self.range(Prefix(prefix))
    }

    /// Every record, in order, as they are now.
    pub fn iter(&self) -> Iter {
        self.range(..)
    }

    /// Roughly how many records `range` has, and their size. It reads none of them.
    pub fn estimate(&self, range: impl KeyBounds) -> Result<Estimate> {
        read::estimate(self.tiers(), self.key_range(&range)?)
    }

    /// The name, which is empty for the default keyspace.
    pub fn name(&self) -> &str {
        &self.state.name
    }
}

/// Controlling the tiers.
impl Keyspace {
    /// Where a key's value is, or `None` if it has none. It adds no heat.
    pub fn tier_of(&self, key: impl AsRef<[u8]>) -> Result<Option<Tier>> {
        Ok(self.store.reader().find(&self.key(key.as_ref())?, self.view())?.map(|(tier, _)| tier))
    }

    /// Whether all of `range` is covered, so that a scan of it reads nothing from the slow tier.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let db = thermocline::Db::open(&directory)?;
    /// db.put("b", "")?;
    /// db.demote_all()?;
    /// db.promote("a".."c")?;
    /// assert!(db.is_covered("a".."c")? && !db.is_covered("a".."d")?);
    /// assert_eq!(db.covered_ranges("b"..)?, [("b".into(), Some("c".into()))]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn is_covered(&self, range: impl KeyBounds) -> Result<bool> {
        Ok(self.tiers().fast.coverage().gaps_in(self.key_range(&range)?).is_empty())
    }

    /// The parts of `range` that are covered, in order. Each is its first key, and the key before
    /// which it ends, or `None` if it goes on to the end of the keyspace.
    pub fn covered_ranges(&self, range: impl KeyBounds) -> Result<Vec<(Bytes, Option<Bytes>)>> {
        let user_key = |key: &Key| match KeyspaceId::split(key) {
            Some((id, key)) if id == self.state.id => Some(Bytes::copy_from_slice(key)),
            _ => None,
        };
        let parts = self.tiers().fast.coverage().parts_of(&self.key_range(&range)?);
        Ok(parts.iter().filter_map(|it| Some((user_key(&it.start)?, user_key(&it.end)))).collect())
    }

    /// A handle whose gets and scans neither warm, cache nor promote anything: for batch jobs.
    #[must_use]
    pub fn without_heat(&self) -> Self {
        Self { warms: false, ..self.clone() }
    }

    /// Brings the records in `range` to the fast tier now, and [covers](Self::is_covered) it. They
    /// leave again if they are not read. It stops with [`Error::Full`] once they take half of the tier.
    pub fn promote(&self, range: impl KeyBounds) -> Result<()> {
        placement::promote_range(self.store.writer(), self.movable_range(&range, Placement::Slow)?)
    }

    /// Sends the records in `range` to the slow tier now.
    pub fn demote(&self, range: impl KeyBounds) -> Result<()> {
        let range = self.movable_range(&range, Placement::Fast)?;
        self.store.background.demote_now(self.tiers(), range, Wanted::ALL)
    }

    /// Where the records are kept.
    pub fn placement(&self) -> Placement {
        self.state.placement()
    }

    /// Changes where the records are kept, which the store remembers. [`Placement::Fast`] promotes
    /// them all before it returns; if they do not fit, it fails and the placement stays as it was.
    pub fn set_placement(&self, placement: Placement) -> Result<()> {
        self.store.check_process()?;
        keyspaces::set_placement(self.store.writer(), &self.state, placement)
    }
}

impl Keyspace {
    pub(crate) fn new(state: Arc<KeyspaceState>, store: Arc<OpenStore>) -> Self {
        Self { state, store, warms: true }
    }

    /// Another keyspace of the same store.
    pub(crate) fn sibling(&self, state: Arc<KeyspaceState>) -> Self {
        Self::new(state, self.store.clone())
    }

    pub(crate) fn store(&self) -> &Store {
        &self.store
    }

    #[inline]
    pub(crate) fn tiers(&self) -> &Tiers {
        &self.store.tiers
    }

    pub(crate) fn commit(&self, change: Change<'_>) -> Result<()> {
        self.store.check_process()?;
        self.store.writer().commit(&[Write { keyspace: &self.state, change }])
    }

    pub(crate) fn view(&self) -> ReadView<'_> {
        ReadView { warms: self.warms, ..self.tiers().latest() }
    }

    #[inline]
    fn check(&self) -> Result<()> {
        self.store.check_process()?;
        self.tiers().keyspaces.check(&self.state, Seq::LATEST)
    }

    #[inline]
    pub(crate) fn key(&self, key: &[u8]) -> Result<Key> {
        self.check().map(|()| self.state.id.key(key))
    }

    fn key_range(&self, range: &impl KeyBounds) -> Result<KeyRange> {
        self.check().map(|()| key_range(self.state.id, range))
    }

    fn movable_range(&self, range: &impl KeyBounds, forbidding: Placement) -> Result<KeyRange> {
        let range = self.key_range(range)?;
        match self.placement() == forbidding {
            true => Err(Error::WrongPlacement { name: self.name().into(), placement: forbidding }),
            false => Ok(range),
        }
    }
}

impl fmt::Debug for Keyspace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Keyspace").field(&self.name()).finish()
    }
}
