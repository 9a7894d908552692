//! Operations on a few short ranges, which so become covered, and stop being covered.

use std::ops::Range;

use thermocline::{Error, FullCause, Iter, Keyspace, Placement};

use super::{Records, Run};
use crate::support::requests;

/// The keys that start with a number, and some between two numbers.
fn keys_of(number: u32) -> Range<Vec<u8>> {
    number.to_string().into_bytes()..format!("{number}:").into_bytes()
}

#[track_caller]
fn assert_scan(
    scan: Iter,
    records: &Records,
    keys: &Range<Vec<u8>>,
    is_forward: bool,
    most: usize,
) {
    let found = scan.map(|record| record.map(|(key, value)| (key.into(), value.into())).unwrap());
    let expected =
        records.range(keys.clone()).map(|(key, (value, _))| (key.clone(), value.clone()));
    let is_same = match is_forward {
        true => found.take(most).eq(expected.take(most)),
        false => found.rev().take(most).eq(expected.rev().take(most)),
    };
    assert!(
        is_same,
        "a scan from {:?} differs from the model",
        keys.start.escape_ascii().to_string()
    );
}

impl Run {
    /// Of the first 12 numbers that have some tens of keys.
    fn hot_number(&mut self) -> u32 {
        self.rng.u32(..12) + if self.has_small_rows { 100 } else { 20 }
    }

    /// Now, in a transaction, and at each snapshot. None may read the slow tier if the range is covered.
    pub(super) fn scan_hot_range(&mut self) {
        let ((name, keyspace), keys) = (self.keyspace(), keys_of(self.hot_number()));
        self.scan_everywhen(name, &keyspace, &keys);
    }

    pub(super) fn scan_everywhen(
        &mut self,
        name: &str,
        keyspace: &Keyspace,
        keys: &Range<Vec<u8>>,
    ) {
        let most = if self.rng.u8(..4) == 0 { self.rng.usize(1..10) } else { usize::MAX };
        let (is_forward, in_transaction) = (self.rng.bool(), self.rng.u8(..4) == 0);
        let snapshots = || self.snapshots.iter().filter(|(_, past, _)| past.name() == name);
        // One that has been dropped and created again is another.
        let is_covered = (snapshots().map(|(_, past, _)| past).chain([keyspace]))
            .all(|keyspace| keyspace.is_covered(keys.clone()).unwrap_or(false));
        let (_, slow_reads, _) = requests(&self.rig, || {
            let (transaction, records) = (self.rig.transaction(), &self.model[name]);
            let scan = match in_transaction {
                true => transaction.range_in(keyspace, keys.clone()),
                false => keyspace.range(keys.clone()),
            };
            assert_scan(scan, records, keys, is_forward, most);
            for (snapshot, keyspace, records) in snapshots() {
                let scan = snapshot.range_in(keyspace, keys.clone());
                assert_scan(scan, records, keys, !is_forward, most);
            }
        });
        assert!(!is_covered || slow_reads == 0, "a covered range took {slow_reads} slow reads");
        let has_snapshots = snapshots().next().is_some();
        self.count("covered scans", is_covered.into());
        self.count("those at a snapshot", (is_covered && has_snapshots).into());
    }

    /// Past the other keys there may be nothing to demote, so only the ingest itself can uncover it.
    pub(super) fn ingest_into_covered_gap(&mut self) {
        let ((name, keyspace), value) = (self.keyspace(), self.value());
        let key = [[0xff; 4], self.rng.u32(..).to_be_bytes()].concat();
        if keyspace.placement() != Placement::Automatic {
            return;
        }
        keyspace.promote(key.clone()..=key.clone()).unwrap();
        let mut ingest = keyspace.ingest().unwrap();
        ingest.put(&key, &value).and_then(|()| ingest.finish()).unwrap();
        assert!(keyspace.get(&key).unwrap().is_some_and(|found| found == value));
        self.records(name).insert(key, (value, None));
    }

    /// Gives some keys of a hot range another version or none, perhaps with a snapshot before, and
    /// moves the range. So the slow tier comes to have long histories, and they are promoted.
    pub(super) fn revise_hot_range(&mut self) {
        let (keyspace, number) = (Keyspace::clone(&self.rig), self.hot_number());
        let keys = keys_of(number);
        for _ in 0..self.rng.u8(1..4) {
            if self.rng.bool() {
                self.snapshots.truncate(3);
                self.snapshots
                    .insert(0, (self.rig.snapshot(), keyspace.clone(), self.model[""].clone()));
            }
            for key in (0..4).map(|nth| format!("{number}{nth}").into_bytes()) {
                match self.rng.u8(..3) {
                    0 => self.put_in("", &keyspace, key),
                    1 => self.delete_in("", &keyspace, key),
                    _ => {}
                }
            }
        }
        if self.rng.bool() {
            keyspace.demote(keys.clone()).unwrap();
        }
        if self.rng.bool() {
            let outcome = keyspace.promote(keys.clone());
            assert!(matches!(outcome, Ok(()) | Err(Error::Full { cause: FullCause::Pinned, .. })));
        }
        self.scan_everywhen("", &keyspace, &keys);
    }
}
