//! Operations that change the store, and the model with it.

use std::collections::BTreeSet;
use std::ops::RangeBounds;

use thermocline::{Batch, Error, FullCause, Keyspace, Placement, Tier};

use super::{NAMES, Records, Run};
use crate::support::{Clock, noise, value};

/// Whether a write was made. A keyspace that is always fast may have no room for it.
#[track_caller]
fn was_made(outcome: thermocline::Result<()>) -> bool {
    !matches!(outcome, Err(Error::Full { cause: FullCause::Pinned, .. }))
        && outcome.map(|()| true).unwrap()
}

impl Run {
    fn expiry(&mut self) -> Option<u64> {
        (self.rng.u8(..8) == 0).then(|| self.clock.now() + self.rng.u64(1..20))
    }

    fn small_value(&mut self) -> Vec<u8> {
        value(self.rng.u64(..), self.rng.usize(..3000))
    }

    pub(super) fn put(&mut self) {
        let ((name, keyspace), key) = (self.keyspace(), self.key());
        self.put_in(name, &keyspace, key);
    }

    pub(super) fn put_in(&mut self, name: &str, keyspace: &Keyspace, key: Vec<u8>) {
        let (value, expires) = (self.value(), self.expiry());
        let outcome = match expires {
            Some(expires) => keyspace.put_until(&key, &value, Clock::time(expires)),
            None => keyspace.put(&key, &value),
        };
        if was_made(outcome) {
            self.records(name).insert(key, (value, expires));
        }
    }

    /// Enough that a few such calls make a spill due.
    pub(super) fn put_small_rows(&mut self) {
        for _ in 0..self.rng.usize(..300) {
            let (key, value) = (self.key(), noise(self.rng.u64(..), self.rng.usize(120..220)));
            self.rig.put(&key, &value).unwrap();
            self.records("").insert(key, (value, None));
        }
    }

    pub(super) fn delete(&mut self) {
        let ((name, keyspace), key) = (self.keyspace(), self.key());
        self.delete_in(name, &keyspace, key);
    }

    pub(super) fn delete_in(&mut self, name: &str, keyspace: &Keyspace, key: Vec<u8>) {
        keyspace.delete(&key).unwrap();
        self.records(name).remove(&key);
    }

    pub(super) fn delete_range(&mut self) {
        let ((name, keyspace), bounds) = (self.keyspace(), self.narrow_bounds());
        keyspace.delete_range(bounds.clone()).unwrap();
        self.records(name).retain(|key, _| !bounds.contains(key));
    }

    pub(super) fn compare_and_swap(&mut self) {
        let ((name, keyspace), key, new, guess) =
            (self.keyspace(), self.key(), self.small_value(), self.rng.bool());
        let current = self.records(name).get(&key).map(|(value, _)| value.clone());
        let expected = current.as_deref().filter(|_| guess);
        match keyspace.compare_and_swap(&key, expected, Some(&new)) {
            Ok(Err(found)) => {
                assert!(found.as_deref() == current.as_deref() && expected != current.as_deref())
            }
            outcome => {
                assert_eq!(expected, current.as_deref());
                if was_made(outcome.map(drop)) {
                    self.records(name).insert(key, (new, None));
                }
            }
        }
    }

    pub(super) fn batch(&mut self) {
        let (mut batch, before) = (Batch::new(), self.model.clone());
        for _ in 0..self.rng.usize(..30) {
            let ((name, keyspace), key) = (self.keyspace(), self.key());
            match self.rng.u8(..60) {
                0 => {
                    let bounds = self.narrow_bounds();
                    batch.delete_range_in(&keyspace, bounds.clone());
                    self.records(name).retain(|key, _| !bounds.contains(key));
                }
                1..15 => {
                    batch.delete_in(&keyspace, &key);
                    self.records(name).remove(&key);
                }
                _ => {
                    let value = self.small_value();
                    batch.put_in(&keyspace, &key, &value);
                    self.records(name).insert(key, (value, None));
                }
            }
        }
        if !was_made(self.rig.write(batch)) {
            self.model = before;
        }
    }

    /// Migration runs in the middle of it, and must cause no conflict. A rival's write must.
    pub(super) fn transaction(&mut self) {
        let ((name, keyspace), mut transaction) = (self.keyspace(), self.rig.transaction());
        let (mut records, watched) = (self.records(name).clone(), self.key());
        transaction.get_in(&keyspace, &watched).unwrap();
        for _ in 0..self.rng.usize(..12) {
            let (key, bounds) = (self.key(), self.narrow_bounds());
            match self.rng.u8(..10) {
                0 => {
                    transaction.delete_range_in(&keyspace, bounds.clone());
                    records.retain(|key, _| !bounds.contains(key));
                }
                1 => {
                    transaction.delete_in(&keyspace, &key);
                    records.remove(&key);
                }
                2 => keyspace
                    .demote(bounds)
                    .unwrap_or_else(|_| assert_eq!(keyspace.placement(), Placement::Fast)),
                3 => {
                    let around = super::reads::around(&key);
                    self.scans.push(super::reads::OpenScan::new(
                        transaction.range_in(&keyspace, around.clone()),
                        &records,
                        &around,
                    ));
                    self.advance_last_scan();
                    self.scans.pop();
                }
                _ => {
                    let value = self.small_value();
                    transaction.put_in(&keyspace, &key, &value);
                    records.insert(key.clone(), (value, None));
                }
            }
            let found = transaction.get_in(&keyspace, &key).unwrap();
            assert_eq!(found.as_deref(), records.get(&key).map(|(value, _)| &value[..]));
        }
        transaction.delete_in(&keyspace, b"written");
        if self.rng.u8(..4) == 0 && self.records(name).remove(&watched).is_some() {
            keyspace.delete(&watched).unwrap();
            if self.rng.bool() {
                self.rig.demote_all().unwrap();
            }
            assert!(matches!(transaction.commit(), Err(Error::Conflict)));
        } else if was_made(transaction.commit()) {
            *self.records(name) = records;
        }
    }

    pub(super) fn ingest(&mut self) {
        let (name, keyspace) = self.keyspace();
        let Ok(mut ingest) = keyspace.ingest() else {
            return assert_eq!(keyspace.placement(), Placement::Fast);
        };
        let mut records = Records::new();
        for key in (0..self.rng.usize(..200)).map(|_| self.key()).collect::<BTreeSet<_>>() {
            let (value, expires) = (self.value(), self.expiry());
            match expires {
                Some(expires) => ingest.put_until(&key, &value, Clock::time(expires)).unwrap(),
                None => ingest.put(&key, &value).unwrap(),
            }
            records.insert(key, (value, expires));
        }
        // It counts from when it finishes, so it replaces what is written meanwhile.
        (0..5).for_each(|_| self.put());
        self.snapshot();
        if self.rng.u8(..5) > 0 {
            ingest.finish().unwrap();
            self.records(name).append(&mut records);
        }
    }

    pub(super) fn change_keyspaces(&mut self) {
        let name = NAMES[self.rng.usize(1..NAMES.len())];
        if self.rng.u8(..6) == 0 {
            assert_eq!(self.rig.drop_keyspace(name).unwrap(), self.model.remove(name).is_some());
            return;
        }
        let keyspace = self.rig.create_keyspace(name).unwrap();
        let placement =
            [Placement::Automatic, Placement::Fast, Placement::Slow][self.rng.usize(..3)];
        let records = self.model.entry(name).or_default();
        if was_made(keyspace.set_placement(placement)) && placement == Placement::Fast {
            assert!(records.keys().all(|key| keyspace.tier_of(key).unwrap() == Some(Tier::Fast)));
        }
    }

    pub(super) fn move_range(&mut self) {
        let ((name, keyspace), bounds, promotes) =
            (self.keyspace(), self.narrow_bounds(), self.rng.bool());
        let outcome = if promotes {
            keyspace.promote(bounds.clone())
        } else {
            keyspace.demote(bounds.clone())
        };
        if matches!(outcome, Err(Error::WrongPlacement { .. })) || !was_made(outcome) || promotes {
            return;
        }
        let mut moved = self.records(name).keys().filter(|key| bounds.contains(*key));
        assert!(moved.all(|key| keyspace.tier_of(key).unwrap() == Some(Tier::Slow)));
    }
}
