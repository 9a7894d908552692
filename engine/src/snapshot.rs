//! A state that stays readable.

use std::ops::RangeBounds;
use std::sync::Arc;

use crate::base::{KeyspaceId, Moment};
use crate::store::{Store, View};
use crate::{Bytes, Db, Iter, Result};

/// The store as it was when [`Db::snapshot`] was called. Clones share it.
///
/// Holding one keeps no write waiting. It costs slow-tier space, for the versions that only it
/// can still read.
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
    db: Db,
    moment: Moment,
}

impl Snapshot {
    pub(crate) fn new(db: Db) -> Self {
        Self(Arc::new(Held { moment: db.store.hold_moment(), db }))
    }

    /// As [`Db::get`].
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.store().get(&KeyspaceId::DEFAULT.key(key.as_ref()), self.view())
    }

    /// As [`Db::multi_get`].
    pub fn multi_get(&self, keys: &[impl AsRef<[u8]>]) -> Result<Vec<Option<Bytes>>> {
        self.store().multi_get(&KeyspaceId::DEFAULT.keys(keys), self.view())
    }

    /// As [`Db::range`].
    pub fn range<K: AsRef<[u8]>>(&self, range: impl RangeBounds<K>) -> Iter {
        let (start, end) = (range.start_bound().map(K::as_ref), range.end_bound().map(K::as_ref));
        Iter::new(self.clone(), KeyspaceId::DEFAULT, KeyspaceId::DEFAULT.range(start, end))
    }

    /// As [`Db::prefix`].
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        Iter::new(self.clone(), KeyspaceId::DEFAULT, KeyspaceId::DEFAULT.prefix(prefix.as_ref()))
    }

    /// As [`Db::iter`].
    pub fn iter(&self) -> Iter {
        self.prefix([])
    }

    pub(crate) fn store(&self) -> &Store {
        &self.0.db.store
    }

    pub(crate) fn view(&self) -> View {
        View::At(self.0.moment)
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.db.store.snapshots.release(self.moment);
    }
}
