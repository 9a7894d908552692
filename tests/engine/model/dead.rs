//! Operations on a family of neighbouring keys with a long prefix, most of which are soon dead.

use std::ops::Range;

use thermocline::internals::{Worker, dead_keys_passed, range_deletes};
use thermocline::{Batch, Error, FullCause, Keyspace};

use super::Run;
use crate::support::{Clock, noise};

const MEMBERS: u32 = 1000;
/// More than half of any extent of a store with 1 MiB of memory.
const LONG_VALUE: usize = 30_000;

impl Run {
    /// They ascend with `number`. Those in the middle share twice as much as the rest.
    fn member(&self, number: u32) -> Vec<u8> {
        let branch =
            vec![b'a' + (number / 400) as u8; 1 + self.prefix_len * (number as usize / 400 % 2)];
        [&b"q"[..], &vec![b'-'; self.prefix_len], &branch, format!("z{number:04}").as_bytes()]
            .concat()
    }

    fn members(&mut self, most: u32) -> Range<u32> {
        let start = self.rng.u32(..MEMBERS);
        start..MEMBERS.min(start + self.rng.u32(20..most))
    }

    fn keys_of_members(&self, numbers: &Range<u32>) -> Range<Vec<u8>> {
        let [first, last] = [numbers.start, numbers.end - 1].map(|number| self.member(number));
        first..[&last[..], b"\0"].concat()
    }

    pub(super) fn step_among_dead_keys(&mut self) {
        match self.rng.u8(..40) {
            0..6 => self.fill_members(),
            6..12 => self.kill_members(),
            12..24 => self.revive_members(),
            24..28 => self.snapshot_members(),
            28..34 => self.get_members(),
            34..39 => self.reclaim(),
            _ => self.delete_many_ranges(),
        }
    }

    fn fill_members(&mut self) {
        let (keyspace, numbers) = (Keyspace::clone(&self.rig), self.members(400));
        let mut ingest = self.rng.bool().then(|| keyspace.ingest().unwrap());
        let expires = (self.rng.u8(..3) == 0).then(|| self.clock.now() + self.rng.u64(1..3));
        let most = [50, 2000][self.rng.usize(..2)];
        for number in numbers {
            let len = if self.rng.u8(..80) == 0 { LONG_VALUE } else { self.rng.usize(..most) };
            let (key, value) = (self.member(number), noise(self.rng.u64(..), len));
            let outcome = match (&mut ingest, expires.map(Clock::time)) {
                (Some(ingest), Some(time)) => ingest.put_until(&key, &value, time),
                (Some(ingest), None) => ingest.put(&key, &value),
                (None, Some(time)) => keyspace.put_until(&key, &value, time),
                (None, None) => keyspace.put(&key, &value),
            };
            outcome.unwrap();
            self.records("").insert(key, (value, expires));
        }
        ingest.into_iter().for_each(|ingest| ingest.finish().unwrap());
    }

    fn kill_members(&mut self) {
        let (keyspace, numbers) = (Keyspace::clone(&self.rig), self.members(400));
        match self.rng.u8(..4) {
            0 => self.delete_members(&numbers),
            1 => self.tick(),
            _ => {
                for number in numbers.clone() {
                    if self.rng.u8(..100) > 0 {
                        self.delete_in("", &keyspace, self.member(number));
                    }
                }
            }
        }
        self.scan_members(&numbers);
    }

    fn delete_members(&mut self, numbers: &Range<u32>) {
        let keys = self.keys_of_members(numbers);
        match self.rig.delete_range(keys.clone()) {
            // A snapshot between a range delete and a later write prevents its expansion.
            Err(Error::Full { cause: FullCause::Snapshots, .. }) => {
                self.snapshots.clear();
                self.scans.clear();
                self.rig.delete_range(keys.clone()).unwrap();
            }
            outcome => outcome.unwrap(),
        }
        let dead = Vec::from_iter(self.model[""].range(keys).map(|(key, _)| key.clone()));
        dead.iter().for_each(|key| drop(self.records("").remove(key)));
    }

    /// Each way of writing must tell the scans that have found the range empty.
    fn revive_members(&mut self) {
        let (keyspace, numbers) = (Keyspace::clone(&self.rig), self.members(200));
        self.scan_members(&numbers);
        for _ in 0..self.rng.u8(1..4) {
            let number = self.rng.u32(numbers.clone());
            let (key, value, mut batch) = (self.member(number), self.value(), Batch::new());
            match self.rng.u8(..5) {
                0 => batch.delete(&key),
                1 => batch.delete_range(key.clone()..=key.clone()),
                2 => batch.put(&key, "replaced"),
                _ => {}
            }
            batch.put(&key, &value);
            if self.rng.u8(..8) == 0 {
                let mut ingest = keyspace.ingest().unwrap();
                ingest.put(&key, &value).and_then(|()| ingest.finish()).unwrap();
            } else {
                self.rig.write(batch).unwrap();
            }
            self.records("").insert(key, (value, None));
        }
        if self.rng.u8(..4) == 0 {
            keyspace.demote(self.keys_of_members(&numbers)).unwrap();
        }
        self.scan_members(&numbers);
    }

    fn scan_members(&mut self, numbers: &Range<u32>) {
        let (keyspace, keys) = (Keyspace::clone(&self.rig), self.keys_of_members(numbers));
        let passed = [(); 2].map(|()| {
            let before = dead_keys_passed(&self.rig);
            self.scan_everywhen("", &keyspace, &keys);
            dead_keys_passed(&self.rig) - before
        });
        self.count(
            "scans that skipped dead keys",
            (passed[0] >= 16 && passed[1] < passed[0] / 2).into(),
        );
    }

    /// An old snapshot reads first, so that whatever it caches or promotes is then seen.
    fn get_members(&mut self) {
        for key in Vec::from_iter(self.members(40).map(|number| self.member(number))) {
            for (snapshot, keyspace, records) in &self.snapshots {
                let found = snapshot.get_in(keyspace, &key).unwrap();
                assert!(found.as_deref() == records.get(&key).map(|(value, _)| &value[..]));
            }
            self.rig.step(Worker::Log);
            let found = self.rig.get(&key).unwrap();
            assert!(found.as_deref() == self.model[""].get(&key).map(|(value, _)| &value[..]));
        }
    }

    fn snapshot_members(&mut self) {
        if self.rng.usize(..4) < self.snapshots.len() {
            self.snapshots.swap_remove(self.rng.usize(..self.snapshots.len()));
        } else {
            self.hold_snapshot();
        }
    }

    fn hold_snapshot(&mut self) {
        let keyspace = Keyspace::clone(&self.rig);
        self.snapshots.push((self.rig.snapshot(), keyspace, self.model[""].clone()));
    }

    fn reclaim(&mut self) {
        if self.rng.u8(..8) == 0 {
            return self.rig.compact().unwrap();
        }
        for _ in 0..self.rng.u8(..20) {
            let before = self.rig.stats();
            self.rig.step(Worker::Merger);
            let after = self.rig.stats();
            let is_in_place = (after.slow.runs, after.migration.merges)
                == (before.slow.runs, before.migration.merges);
            let has_freed = is_in_place && after.slow.records < before.slow.records;
            self.count("rewrites of dead pieces", has_freed.into());
        }
    }

    /// More than fit in memory. Only their expansion can retire them under the first snapshot.
    fn delete_many_ranges(&mut self) {
        let (keyspace, mut expansions) = (Keyspace::clone(&self.rig), 0);
        self.snapshots.truncate(2);
        self.hold_snapshot();
        let lasting = self.snapshots.len();
        for round in 0..10 {
            if round % 4 == 3 && self.rng.bool() {
                self.hold_snapshot();
            }
            for _ in 0..25_000 / (256 + 2 * self.prefix_len) {
                let start = self.rng.u32(..MEMBERS);
                let numbers = start..start + self.rng.u32(1..4);
                self.delete_members(&numbers);
                if self.rng.u8(..10) == 0 {
                    self.put_in("", &keyspace, self.member(start));
                }
            }
            for _ in 0..self.rng.u8(..12) {
                let before = range_deletes(&self.rig);
                self.background_step();
                expansions += u64::from(range_deletes(&self.rig) < before);
            }
        }
        self.count("steps that retired range deletes under a snapshot", expansions);
        self.scan_members(&(0..MEMBERS));
        self.snapshots.truncate(lasting);
    }
}
