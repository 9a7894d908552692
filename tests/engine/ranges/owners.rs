//! A cold table of owners with a few rows each, and a record of what they should be.

use std::collections::BTreeMap;
use std::ops::Range;

use thermocline::internals::Checked;
use thermocline::{Bytes, Db, Keyspace, Options, Result};

use crate::support::{MIB, Rig, noise, requests, small};

pub(super) const OWNERS: u64 = 1000;
pub(super) const ROWS_EACH: u64 = 20;

/// A quarter of the fast tier. Each has a slow block to itself, and memory cannot hold all of those.
pub(super) fn hot() -> impl Iterator<Item = u64> + Clone {
    (0..OWNERS).step_by(10)
}

pub(super) fn cold() -> impl Iterator<Item = u64> + Clone {
    hot().map(|owner| owner + 5)
}

pub(super) fn row_key(owner: u64, row: u64) -> String {
    format!("{owner:05}/{row:03}")
}

pub(super) fn keys_of(owner: u64) -> Range<String> {
    format!("{owner:05}/")..format!("{owner:05}0")
}

pub(super) fn options() -> Options {
    small().memory(MIB)
}

pub(super) fn slow_reads(db: &Db, work: impl FnOnce()) -> u64 {
    requests(db, work).1
}

pub(super) fn count_covered(keyspace: &Keyspace, owners: impl Iterator<Item = u64>) -> usize {
    owners.filter(|&owner| keyspace.is_covered(keys_of(owner)).unwrap()).count()
}

#[track_caller]
pub(super) fn assert_sound(db: &Db) {
    let findings = Checked::of_layers(db).findings;
    assert!(findings.is_empty(), "{findings:?}");
}

/// Scans each of `owners` in a few rounds, and lets the background keep up.
pub(super) fn heat(db: &Db, owners: impl Iterator<Item = u64>) {
    let owners = Vec::from_iter(owners);
    for some in (0..4).flat_map(|_| owners.chunks(15)) {
        some.iter().for_each(|&owner| scan(db, owner));
        db.settle().unwrap();
    }
}

pub(super) fn scan(keyspace: &Keyspace, owner: u64) {
    keyspace.range(keys_of(owner)).for_each(|record| drop(record.unwrap()));
}

#[derive(Clone, Default)]
pub(super) struct Owners(pub(super) BTreeMap<String, Vec<u8>>);

impl Owners {
    /// All of it is on the slow tier, in one run.
    pub(super) fn cold_store() -> (Rig, Self) {
        let rig = Rig::with(0, options());
        let owners = Self::ingest(&rig, 0..OWNERS);
        (rig, owners)
    }

    /// The same, with the [`hot`] owners covered.
    pub(super) fn hot_store() -> (Rig, Self) {
        let (rig, owners) = Self::cold_store();
        heat(&rig, hot());
        (rig, owners)
    }

    pub(super) fn ingest(keyspace: &Keyspace, owners: Range<u64>) -> Self {
        let (mut ingest, mut rows) = (keyspace.ingest().unwrap(), BTreeMap::new());
        for (owner, row) in owners.flat_map(|owner| (0..ROWS_EACH).map(move |row| (owner, row))) {
            let (key, value) = (row_key(owner, row), noise(owner * ROWS_EACH + row, 100));
            ingest.put(&key, &value).unwrap();
            rows.insert(key, value);
        }
        ingest.finish().unwrap();
        Self(rows)
    }

    pub(super) fn put(&mut self, keyspace: &Keyspace, key: String, value: impl Into<Vec<u8>>) {
        let value = value.into();
        keyspace.put(&key, &value).unwrap();
        self.0.insert(key, value);
    }

    pub(super) fn delete(&mut self, keyspace: &Keyspace, key: String) {
        keyspace.delete(&key).unwrap();
        self.0.remove(&key);
    }

    pub(super) fn delete_range(&mut self, keyspace: &Keyspace, keys: Range<String>) {
        keyspace.delete_range(keys.clone()).unwrap();
        self.0.retain(|key, _| !keys.contains(key));
    }

    /// Holds the scans that `open` gives to the record, forward and back.
    #[track_caller]
    pub(super) fn assert_scans<I: DoubleEndedIterator<Item = Result<(Bytes, Bytes)>>>(
        &self,
        owners: impl Iterator<Item = u64>,
        mut open: impl FnMut(Range<String>) -> I,
    ) {
        for keys in owners.map(keys_of) {
            let expected = self.0.range(keys.clone());
            let expected = expected.map(|(key, value)| (key.clone().into(), value.clone().into()));
            assert!(open(keys.clone()).map(Result::unwrap).eq(expected.clone()), "{keys:?}");
            assert!(open(keys.clone()).rev().map(Result::unwrap).eq(expected.rev()), "{keys:?}");
        }
    }

    /// The slow-tier reads that it takes to verify `owners`, which it does not warm.
    #[track_caller]
    pub(super) fn cost_of(&self, db: &Db, owners: impl Iterator<Item = u64>) -> u64 {
        slow_reads(db, || self.assert_scans(owners, |keys| db.without_heat().range(keys)))
    }
}
