//! What a store holds, in the oracle's terms.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use thermocline::{Bytes, Db, Iter, Keyspace, Placement, Snapshot};

use super::records::{KeyId, KeyspaceId, ValueId};

#[derive(Clone, Debug)]
pub(super) enum Change {
    Put(KeyId, ValueId),
    Delete(KeyId),
    /// Within one keyspace.
    DeleteRange(Range<KeyId>),
    /// Creates a keyspace, or changes its placement.
    Define(KeyspaceId, Placement),
    Drop(KeyspaceId),
}

impl Change {
    pub(super) fn space(&self) -> KeyspaceId {
        match self {
            Self::Put(key, _) | Self::Delete(key) | Self::DeleteRange(Range { start: key, .. }) => {
                key.space
            }
            Self::Define(space, _) | Self::Drop(space) => *space,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Model {
    pub(super) spaces: BTreeMap<KeyspaceId, Placement>,
    pub(super) records: BTreeMap<KeyId, ValueId>,
}

impl Default for Model {
    fn default() -> Self {
        Self { spaces: [(0, Placement::Automatic)].into(), records: BTreeMap::new() }
    }
}

#[derive(Debug)]
#[expect(dead_code, reason = "the fields are for the message")]
pub(super) enum Difference {
    Record { key: KeyId, expected: Option<ValueId>, found: Option<ValueId> },
    Keyspaces { expected: BTreeMap<KeyspaceId, Placement>, found: BTreeMap<KeyspaceId, Placement> },
}

impl Model {
    pub(super) fn apply(&mut self, changes: &[Change], now: u64) {
        for change in changes {
            match change {
                Change::Put(key, value) if !value.has_expired(now) => {
                    _ = self.records.insert(*key, *value)
                }
                Change::Put(key, _) | Change::Delete(key) => _ = self.records.remove(key),
                Change::DeleteRange(keys) => self.records.retain(|key, _| !keys.contains(key)),
                Change::Define(space, placement) => _ = self.spaces.insert(*space, *placement),
                Change::Drop(space) => {
                    self.spaces.remove(space);
                    self.records.retain(|key, _| key.space != *space);
                }
            }
        }
    }

    pub(super) fn expire(&mut self, now: u64) {
        self.records.retain(|_, value| !value.has_expired(now));
    }

    pub(super) fn differences(&self, found: &Self) -> Vec<Difference> {
        let mut differences = Vec::new();
        if self.records != found.records {
            let keys = self
                .records
                .keys()
                .chain(found.records.keys().filter(|key| !self.records.contains_key(key)));
            let sides = keys.map(|&key| {
                (key, self.records.get(&key).copied(), found.records.get(&key).copied())
            });
            let wrong = sides.filter(|(_, expected, found)| expected != found);
            differences.extend(wrong.map(|(key, expected, found)| Difference::Record {
                key,
                expected,
                found,
            }));
        }
        if self.spaces != found.spaces {
            differences.push(Difference::Keyspaces {
                expected: self.spaces.clone(),
                found: found.spaces.clone(),
            });
        }
        differences
    }
}

/// A snapshot, with the keyspaces that there were.
pub(super) struct StoreSnapshot(Snapshot, Vec<(Keyspace, Placement)>);

impl StoreSnapshot {
    pub(super) fn new(db: &Db) -> Self {
        let keyspaces = db.keyspaces().into_iter().chain([Keyspace::clone(db)]);
        Self(
            db.snapshot(),
            keyspaces.map(|keyspace| (keyspace.clone(), keyspace.placement())).collect(),
        )
    }

    /// `None` if the keyspace did not exist.
    pub(super) fn range(&self, space: KeyspaceId, keys: Range<Vec<u8>>) -> Option<Iter> {
        let name = if space == 0 { String::new() } else { space.to_string() };
        let (keyspace, _) = self.1.iter().find(|(keyspace, _)| keyspace.name() == name)?;
        Some(self.0.range_in(keyspace, keys))
    }

    /// The outer error is for something that nobody wrote, and the inner one is the store's own.
    pub(super) fn read(&self) -> Result<thermocline::Result<Model>> {
        let mut state = Model::default();
        for (keyspace, placement) in &self.1 {
            let space = if keyspace.name().is_empty() { 0 } else { keyspace.name().parse()? };
            state.spaces.insert(space, *placement);
            match read_all(space, self.0.range_in(keyspace, ..))? {
                Ok(mut records) => state.records.append(&mut records),
                Err(error) => return Ok(Err(error)),
            }
        }
        Ok(Ok(state))
    }
}

/// The errors are as for [`StoreSnapshot::read`].
pub(super) fn read_all(
    space: KeyspaceId,
    iter: impl Iterator<Item = thermocline::Result<(Bytes, Bytes)>>,
) -> Result<thermocline::Result<BTreeMap<KeyId, ValueId>>> {
    let mut records = BTreeMap::new();
    for record in iter {
        let (key, value) = match record {
            Ok(record) => record,
            Err(error) => return Ok(Err(error)),
        };
        let key = KeyId::parse(space, &key).context("a key is garbled")?;
        ensure!(
            records.last_key_value().is_none_or(|(last, _)| *last < key),
            "{key:?} is out of order"
        );
        records.insert(
            key,
            ValueId::parse(&value).with_context(|| format!("the value of {key:?} is garbled"))?,
        );
    }
    Ok(Ok(records))
}
