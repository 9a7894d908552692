//! Operations that read the store, and compare it with the model.

use std::collections::VecDeque;
use std::ops::{Bound, RangeBounds};

use thermocline::{Iter, Placement, Tier, TryGet};

use super::{Bounds, Records, Run};

/// An iterator that is left half read while the store changes.
pub(super) struct OpenScan {
    iter: Iter,
    expected: VecDeque<(Vec<u8>, Vec<u8>)>,
}

impl OpenScan {
    pub(super) fn new(iter: Iter, records: &Records, bounds: &Bounds) -> Self {
        let wanted = records.iter().filter(|(key, _)| bounds.contains(*key));
        Self {
            iter,
            expected: wanted.map(|(key, (value, _))| (key.clone(), value.clone())).collect(),
        }
    }
}

/// The keys that start as this one does.
pub(super) fn around(key: &[u8]) -> Bounds {
    let start = key[..key.len().min(1)].to_vec();
    (Bound::Included(start.clone()), Bound::Included([&start[..], &[0xff; 4]].concat()))
}

fn value_of<'a>(records: &'a Records, key: &[u8]) -> Option<&'a [u8]> {
    records.get(key).map(|(value, _)| &value[..])
}

impl Run {
    pub(super) fn get(&mut self) {
        let ((name, keyspace), key) = (self.keyspace(), self.key());
        let keyspace = if self.rng.u8(..10) == 0 { keyspace.without_heat() } else { keyspace };
        let (expected, tier) = (value_of(&self.model[name], &key), keyspace.tier_of(&key).unwrap());
        assert_eq!(tier.is_some(), expected.is_some());
        assert!(tier != Some(Tier::Slow) || keyspace.placement() != Placement::Fast);
        if self.rng.u8(..4) == 0 {
            match keyspace.try_get(&key).unwrap() {
                TryGet::Ready(found) => assert_eq!(found.as_deref(), expected),
                TryGet::SlowTier => assert_ne!(tier, Some(Tier::Fast)),
            }
        }
        assert_eq!(keyspace.get(&key).unwrap().as_deref(), expected);
        for (snapshot, keyspace, records) in &self.snapshots {
            assert_eq!(
                snapshot.get_in(keyspace, &key).unwrap().as_deref(),
                value_of(records, &key)
            );
        }
    }

    pub(super) fn multi_get(&mut self) {
        let (name, keyspace) = self.keyspace();
        let keys: Vec<_> = (0..self.rng.usize(..40)).map(|_| self.key()).collect();
        let (values, records) = match self.rng.choice(&self.snapshots).filter(|_| self.rng.bool()) {
            Some((snapshot, keyspace, records)) => {
                (snapshot.multi_get_in(keyspace, &keys), records)
            }
            None => (keyspace.multi_get(&keys), &self.model[name]),
        };
        assert!(
            values
                .unwrap()
                .iter()
                .map(Option::as_deref)
                .eq(keys.iter().map(|key| value_of(records, key)))
        );
    }

    pub(super) fn open_scan(&mut self) {
        let ((name, keyspace), prefix) = (self.keyspace(), self.key());
        let bounds = if self.rng.bool() { self.bounds() } else { self.narrow_bounds() };
        let scan = match self.rng.choice(&self.snapshots).filter(|_| self.rng.bool()) {
            Some((snapshot, keyspace, records)) => {
                OpenScan::new(snapshot.range_in(keyspace, bounds.clone()), records, &bounds)
            }
            None => OpenScan::new(keyspace.range(bounds.clone()), &self.model[name], &bounds),
        };
        self.scans.truncate(2);
        self.scans.insert(0, scan);

        let expected = self.model[name].keys().filter(|key| key.starts_with(&prefix));
        assert!(
            keyspace.prefix(&prefix).keys().map(|key| key.unwrap().to_vec()).eq(expected.cloned())
        );
    }

    pub(super) fn advance_scan(&mut self) {
        self.rng.shuffle(&mut self.scans);
        self.advance_last_scan();
    }

    pub(super) fn advance_last_scan(&mut self) {
        let Some(OpenScan { iter, expected }) = self.scans.last_mut() else { return };
        let forward_share = self.rng.u8(..5);
        for _ in 0..self.rng.usize(..150) {
            let (got, wanted) = match self.rng.u8(..4) < forward_share {
                true => (iter.next(), expected.pop_front()),
                false => (iter.next_back(), expected.pop_back()),
            };
            assert_eq!(
                got.transpose().unwrap().map(|(key, value)| (key.to_vec(), value.to_vec())),
                wanted
            );
        }
    }

    pub(super) fn snapshot(&mut self) {
        if self.rng.usize(..4) < self.snapshots.len() {
            self.snapshots.swap_remove(self.rng.usize(..self.snapshots.len()));
        } else {
            let (name, keyspace) = self.keyspace();
            self.snapshots.push((self.rig.snapshot(), keyspace, self.model[name].clone()));
        }
    }
}
