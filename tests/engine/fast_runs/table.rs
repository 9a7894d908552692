//! Small rows, a record of what they should be, and the means to tell which layer has one.

use std::collections::BTreeMap;
use std::ops::Range;

use thermocline::{Bytes, Db, Keyspace, Result};

use crate::support::{Rig, key, noise, spill_rows, value};

pub(super) const ROWS: u64 = 3000;
/// In a [layered](Table::layered) table.
pub(super) const IN_LOG: u64 = 18;
pub(super) const IN_FAST_RUN: u64 = 2;
pub(super) const IN_SLOW_RUN: u64 = 1;
pub(super) const DELETED_IN_FAST_RUN: u64 = 4;

pub(super) fn row(number: u64, version: u64) -> Vec<u8> {
    value(version << 32 | number, 40)
}

/// The rows that a keyspace should have.
#[derive(Clone, Default)]
pub(super) struct Table(pub(super) BTreeMap<u64, Vec<u8>>);

impl Table {
    /// Every row is in a fast run, and nowhere else.
    pub(super) fn spilled(db: &Db, keyspace: &Keyspace) -> Self {
        let mut table = Self::default();
        table.put(keyspace, 0..ROWS, 1);
        spill(db, keyspace, 0..ROWS);
        table
    }

    /// The slow tier has every row. Fast runs overwrite or delete half of them, and the log a few.
    pub(super) fn layered(db: &Db, keyspace: &Keyspace) -> Self {
        let mut table = Self::default();
        table.put(keyspace, 0..ROWS, 1);
        db.demote_all().unwrap();
        table.put(keyspace, (0..ROWS).step_by(2), 2);
        table.delete(keyspace, (DELETED_IN_FAST_RUN..ROWS).step_by(10));
        spill(db, keyspace, (0..ROWS).step_by(2));
        table.put(keyspace, (IN_LOG..ROWS).step_by(27), 3);
        table.delete(keyspace, (7..ROWS).step_by(99));
        assert_eq!(count_in_fast_runs(db, keyspace, [IN_LOG, IN_SLOW_RUN]), 0);
        assert_eq!(db.stats().slow.records, ROWS);
        table
    }

    pub(super) fn put(
        &mut self,
        keyspace: &Keyspace,
        numbers: impl IntoIterator<Item = u64>,
        version: u64,
    ) {
        for number in numbers {
            keyspace.put(key(number), row(number, version)).unwrap();
            self.0.insert(number, row(number, version));
        }
    }

    pub(super) fn delete(&mut self, keyspace: &Keyspace, numbers: impl IntoIterator<Item = u64>) {
        for number in numbers {
            keyspace.delete(key(number)).unwrap();
            self.0.remove(&number);
        }
    }

    pub(super) fn delete_range(&mut self, keyspace: &Keyspace, numbers: Range<u64>) {
        keyspace.delete_range(key(numbers.start)..key(numbers.end)).unwrap();
        self.0.retain(|number, _| !numbers.contains(number));
    }

    pub(super) fn records(&self, numbers: Range<u64>) -> Vec<(Bytes, Bytes)> {
        self.0.range(numbers).map(|(&n, row)| (key(n).into(), row.clone().into())).collect()
    }

    #[track_caller]
    pub(super) fn assert_scan(
        &self,
        numbers: Range<u64>,
        scan: impl Iterator<Item = Result<(Bytes, Bytes)>>,
    ) {
        let mut scan = scan.map(Result::unwrap);
        for expected in self.records(numbers).into_iter().map(Some).chain([None]) {
            assert_eq!(scan.next(), expected);
        }
    }

    /// By get, and by scan both ways. It warms nothing.
    #[track_caller]
    pub(super) fn assert_held_by(&self, keyspace: &Keyspace) {
        let keyspace = keyspace.without_heat();
        for number in 0..ROWS {
            let found = keyspace.get(key(number)).unwrap();
            assert_eq!(found.as_deref(), self.0.get(&number).map(|row| &row[..]), "row {number}");
        }
        self.assert_scan(0..u64::MAX, keyspace.iter());
        let backward: Vec<_> = keyspace.iter().rev().collect();
        self.assert_scan(0..u64::MAX, backward.into_iter().rev());
    }

    /// Now, after power loss, and once all of it is on the slow tier.
    #[track_caller]
    pub(super) fn assert_lasts(&self, rig: &mut Rig) {
        self.assert_held_by(rig);
        rig.settle().unwrap();
        rig.sync().unwrap();
        rig.cut_power();
        self.assert_held_by(rig);
        rig.close();
        let findings = rig.simulation.check().unwrap().findings;
        assert!(findings.is_empty(), "{findings:?}");
        rig.reopen();
        rig.demote_all().unwrap();
        assert_eq!(rig.stats().fast.runs, 0);
        self.assert_held_by(rig);
    }
}

/// Spills the log, and asserts that fast runs then answer for all of `numbers`.
#[track_caller]
pub(super) fn spill(db: &Db, keyspace: &Keyspace, numbers: impl IntoIterator<Item = u64>) {
    spill_rows(db);
    let (numbers, before) = (Vec::from_iter(numbers), db.stats().reads.cache);
    let in_runs = count_in_fast_runs(db, keyspace, numbers.iter().copied());
    // A row that was lately read or overwritten is also in the record cache, which answers first.
    let cached = db.stats().reads.cache - before;
    assert!(in_runs + cached == numbers.len() as u64 && in_runs > cached, "{in_runs}, {cached}");
}

/// Those for which a fast run answers, with a value or a tombstone. The record cache must not have them.
pub(super) fn count_in_fast_runs(
    db: &Db,
    keyspace: &Keyspace,
    numbers: impl IntoIterator<Item = u64>,
) -> u64 {
    let (keyspace, before) = (keyspace.without_heat(), db.stats().reads.fast_runs);
    numbers.into_iter().for_each(|number| drop(keyspace.get(key(number)).unwrap()));
    db.stats().reads.fast_runs - before
}

/// Writes twice what the fast tier holds, in rows of another keyspace. That spills, merges and demotes.
pub(super) fn churn(db: &Db) {
    let (other, before) = (db.create_keyspace("churn").unwrap(), db.stats());
    for number in 0..before.fast.capacity / 100 {
        other.put(key(number * 7919 % 1_000_003), noise(number, 200)).unwrap();
        if number % 300 == 0 {
            db.settle().unwrap();
        }
    }
    let (before, after) = (before.migration, db.stats().migration);
    assert!(after.fast_merges > before.fast_merges && after.demoted > before.demoted, "{after:?}");
}
