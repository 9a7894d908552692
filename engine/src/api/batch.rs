//! Writes that take effect together.

use std::ops::Range;
use std::sync::Arc;
use std::time::SystemTime;

use super::bounds::key_range;
use crate::ids::{Millis, Seq};
use crate::keys::KeyspaceId;
use crate::keys::{KeyRange, RangeUnion};
use crate::log::Directive;
use crate::store::Store;
use crate::tiers::KeyspaceState;
use crate::write::{Change, Claim, Write};
use crate::{KeyBounds, Keyspace, Result};

/// Writes for [`Db::write`](crate::Db::write) to apply atomically, in order. The methods that end
/// in `_in` name a keyspace, and the others address the default one.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let db = thermocline::Db::open(&directory)?;
/// let by_name = db.create_keyspace("by-name")?;
/// let mut batch = thermocline::Batch::new();
/// batch.put("1", "Ada");
/// batch.put_in(&by_name, "Ada", "1");
/// db.write(batch)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Batch {
    bytes: Vec<u8>,
    entries: Vec<Operation>,
}

#[derive(Clone, Debug)]
struct Operation {
    /// `None` for the default one, of whichever store the batch is written to.
    keyspace: Option<Arc<KeyspaceState>>,
    action: Action,
}

/// Keys and values are places in the batch's bytes.
#[derive(Clone, Debug)]
enum Action {
    Put { key: Range<usize>, value: Range<usize>, expires: Option<Millis> },
    Delete { key: Range<usize> },
    DeleteRange(Box<KeyRange>),
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a [put](Keyspace::put).
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        self.add_put(None, key.as_ref(), value.as_ref(), None);
    }

    /// Adds a put to `keyspace`.
    pub fn put_in(&mut self, keyspace: &Keyspace, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        self.add_put(Some(keyspace), key.as_ref(), value.as_ref(), None);
    }

    /// Adds a [put that expires](Keyspace::put_until).
    pub fn put_until(
        &mut self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        expires: SystemTime,
    ) {
        self.add_put(None, key.as_ref(), value.as_ref(), Some(Millis::of(expires)));
    }

    /// Adds a put that expires to `keyspace`.
    pub fn put_until_in(
        &mut self,
        keyspace: &Keyspace,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        expires: SystemTime,
    ) {
        self.add_put(Some(keyspace), key.as_ref(), value.as_ref(), Some(Millis::of(expires)));
    }

    /// Adds a [delete](Keyspace::delete).
    pub fn delete(&mut self, key: impl AsRef<[u8]>) {
        let key = self.keep(key.as_ref());
        self.add(None, Action::Delete { key });
    }

    /// Adds a delete from `keyspace`.
    pub fn delete_in(&mut self, keyspace: &Keyspace, key: impl AsRef<[u8]>) {
        let key = self.keep(key.as_ref());
        self.add(Some(keyspace), Action::Delete { key });
    }

    /// Adds a [range delete](Keyspace::delete_range).
    pub fn delete_range(&mut self, range: impl KeyBounds) {
        self.add(None, Action::DeleteRange(key_range(KeyspaceId::DEFAULT, &range).into()));
    }

    /// Adds a range delete from `keyspace`.
    pub fn delete_range_in(&mut self, keyspace: &Keyspace, range: impl KeyBounds) {
        self.add(Some(keyspace), Action::DeleteRange(key_range(keyspace.state.id, &range).into()));
    }

    /// The number of writes.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether there are no writes.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// A batch with nothing to write succeeds without `precondition`.
    pub(crate) fn commit_if(
        &self,
        store: &Store,
        precondition: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        self.commit_with_claim(store, None, precondition)
    }

    /// The same, for a transaction that may have a claim.
    pub(super) fn commit_with_claim(
        &self,
        store: &Store,
        claim: Option<&Claim>,
        precondition: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        // A range delete spares the writes of its own commit, so those before it are left out here.
        let (mut writes, mut later_deletes) =
            (Vec::with_capacity(self.len()), RangeUnion::default());
        for Operation { keyspace, action } in self.entries.iter().rev() {
            let keyspace = &**keyspace.as_ref().unwrap_or(&store.tiers.keyspaces.default);
            let bytes = |place: &Range<usize>| &self.bytes[place.clone()];
            let is_deleted_later = |key| {
                !later_deletes.is_empty() && later_deletes.contains(&keyspace.id.key(bytes(key)))
            };
            let change = match action {
                Action::Put { key, .. } | Action::Delete { key } if is_deleted_later(key) => None,
                Action::Put { key, value, expires } => {
                    Some(Change::Put { key: bytes(key), value: bytes(value), expires: *expires })
                }
                Action::Delete { key } => Some(Change::Delete { key: bytes(key) }),
                Action::DeleteRange(range) if range.is_empty() => None,
                Action::DeleteRange(range) => {
                    later_deletes.insert(KeyRange::clone(range));
                    Some(Change::Directive(Directive::DeleteRange(KeyRange::clone(range))))
                }
            };
            match change {
                Some(change) => writes.push(Write { keyspace, change }),
                None => store.tiers.keyspaces.check(keyspace, Seq::LATEST)?,
            }
        }
        writes.reverse();
        if writes.is_empty() {
            Ok(())
        } else {
            store.writer().commit_if(&writes, claim, precondition)
        }
    }

    fn add_put(
        &mut self,
        keyspace: Option<&Keyspace>,
        key: &[u8],
        value: &[u8],
        expires: Option<Millis>,
    ) {
        let action = Action::Put { key: self.keep(key), value: self.keep(value), expires };
        self.add(keyspace, action);
    }

    /// The value that the write at `position` gives its key at the time `now`.
    pub(crate) fn value_at(&self, position: usize, now: Millis) -> Option<&[u8]> {
        match &self.entries.get(position)?.action {
            Action::Put { value, expires, .. } if expires.is_none_or(|expires| now < expires) => {
                Some(&self.bytes[value.clone()])
            }
            _ => None,
        }
    }

    fn add(&mut self, keyspace: Option<&Keyspace>, action: Action) {
        self.entries
            .push(Operation { keyspace: keyspace.map(|keyspace| keyspace.state.clone()), action });
    }

    fn keep(&mut self, bytes: &[u8]) -> Range<usize> {
        self.bytes.extend_from_slice(bytes);
        self.bytes.len() - bytes.len()..self.bytes.len()
    }
}
