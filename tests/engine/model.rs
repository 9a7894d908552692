//! Random operations, checked against a `BTreeMap`, with background steps and reopening in between.
//! The options vary with the seed, and the answers must not.

use std::collections::{BTreeMap, VecDeque};
use std::ops::{Bound, RangeBounds};

use fastrand::Rng;
use thermocline::internals::{Simulation, Worker};
use thermocline::{Batch, Iter, Options, Snapshot};
use thermocline_devices::sim::Machine;

use crate::support::{MIB, Rig, get, noise, value};

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

/// An iterator that is left half read while the store changes.
struct OpenScan {
    iter: Iter,
    expected: VecDeque<(Vec<u8>, Vec<u8>)>,
}

struct Run {
    rng: Rng,
    key_count: u32,
    model: Model,
    snapshots: Vec<(Snapshot, Model)>,
    scans: Vec<OpenScan>,
    rig: Rig,
    /// Demotions, cleanings, promotions, merges and recompressions, over all reopenings.
    work: [u64; 5],
}

impl Run {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let sector = [512, 4096, 16384][rng.usize(..3)];
        let options = Options::new()
            .fast_capacity(if sector == 16384 { 2 * MIB } else { MIB })
            .slow_capacity(MIB << rng.u32(5..9))
            .memory(MIB << rng.u32(..3));
        let rig = Rig::on(Simulation::new(Machine::new(seed, sector)), options);
        let key_count = rng.u32(1500..4000);
        Self {
            rng,
            key_count,
            model: Model::new(),
            snapshots: Vec::new(),
            scans: Vec::new(),
            rig,
            work: [0; 5],
        }
    }

    /// Some are hot, some are prefixes of others, and some share hundreds of bytes.
    fn key(&mut self) -> Vec<u8> {
        let count = if self.rng.bool() { self.key_count / 8 } else { self.key_count };
        match self.rng.u32(..count) {
            0 => Vec::new(),
            number @ 1..4 => vec![0xff; number as usize],
            number if number % 50 == 0 => {
                [&[b'7'; 300][..], number.to_string().as_bytes()].concat()
            }
            number => number.to_string().into_bytes(),
        }
    }

    fn value(&mut self) -> Vec<u8> {
        let len = match self.rng.u32(..500) {
            0 => self.rng.usize(..100_000),
            1..30 => 0,
            _ => self.rng.usize(..2500),
        };
        if self.rng.bool() { value(self.rng.u64(..), len) } else { noise(self.rng.u64(..), len) }
    }

    fn bound(&mut self) -> Bound<Vec<u8>> {
        match self.rng.u8(..9) {
            0 => Bound::Unbounded,
            1..5 => Bound::Included(self.key()),
            _ => Bound::Excluded(self.key()),
        }
    }

    fn step(&mut self) {
        match self.rng.u32(..2000) {
            0..700 => self.put(),
            700..800 => self.delete(),
            800..830 => self.batch(),
            830..1350 => self.get(),
            1350..1380 => self.multi_get(),
            1380..1390 => self.open_scan(),
            1390..1450 => self.advance_scan(),
            1450..1455 => self.snapshot(),
            1455..1465 => self.rig.sync().unwrap(),
            1465 if self.rng.bool() => self.demote_all(),
            1466 => self.rig.settle().unwrap(),
            1467 => self.reopen(),
            _ => drop(self.rig.step(Worker::ALL[self.rng.usize(..3)])),
        }
    }

    fn put(&mut self) {
        let (key, value) = (self.key(), self.value());
        self.rig.put(&key, &value).unwrap();
        self.model.insert(key, value);
    }

    fn delete(&mut self) {
        let key = self.key();
        self.rig.delete(&key).unwrap();
        self.model.remove(&key);
    }

    fn batch(&mut self) {
        let mut batch = Batch::new();
        for _ in 0..self.rng.usize(..30) {
            let key = self.key();
            if self.rng.u8(..4) == 0 {
                batch.delete(&key);
                self.model.remove(&key);
            } else {
                let value = value(self.rng.u64(..), self.rng.usize(..3000));
                batch.put(&key, &value);
                self.model.insert(key, value);
            }
        }
        self.rig.write(batch).unwrap();
    }

    fn get(&mut self) {
        let key = self.key();
        assert_eq!(get(&self.rig, &key).as_ref(), self.model.get(&key));
        assert_eq!(self.rig.tier_of(&key).unwrap().is_some(), self.model.contains_key(&key));
        for (snapshot, model) in &self.snapshots {
            assert_eq!(snapshot.get(&key).unwrap().as_deref(), model.get(&key).map(Vec::as_slice));
        }
    }

    fn multi_get(&mut self) {
        let keys: Vec<_> = (0..self.rng.usize(..40)).map(|_| self.key()).collect();
        let (values, model) = match self.rng.choice(&self.snapshots).filter(|_| self.rng.bool()) {
            Some((snapshot, model)) => (snapshot.multi_get(&keys), model),
            None => (self.rig.multi_get(&keys), &self.model),
        };
        let values = values.unwrap();
        assert!(
            values
                .iter()
                .map(Option::as_deref)
                .eq(keys.iter().map(|key| model.get(key).map(Vec::as_slice)))
        );
    }

    fn open_scan(&mut self) {
        let (range, prefix, by_prefix) =
            ((self.bound(), self.bound()), self.key(), self.rng.bool());
        let prefix = &prefix[..prefix.len().min(2)];
        let (snapshot, model) = match self.rng.choice(&self.snapshots).filter(|_| self.rng.bool()) {
            Some((snapshot, model)) => (snapshot.clone(), model),
            None => (self.rig.snapshot(), &self.model),
        };
        let is_wanted =
            |key: &Vec<u8>| if by_prefix { key.starts_with(prefix) } else { range.contains(key) };
        let expected = model
            .iter()
            .filter(|(key, _)| is_wanted(key))
            .map(|(k, v)| (k.clone(), v.clone()))
            .collect();
        let iter = if by_prefix { snapshot.prefix(prefix) } else { snapshot.range(range) };
        self.scans.truncate(2);
        self.scans.insert(0, OpenScan { iter, expected });
    }

    fn advance_scan(&mut self) {
        let Some(at) = self.rng.choice(0..self.scans.len()) else { return };
        let (OpenScan { iter, expected }, forward) = (&mut self.scans[at], self.rng.bool());
        for _ in 0..self.rng.usize(..150) {
            let (got, wanted) = if forward {
                (iter.next(), expected.pop_front())
            } else {
                (iter.next_back(), expected.pop_back())
            };
            assert_eq!(
                got.transpose().unwrap().map(|(key, value)| (key.to_vec(), value.to_vec())),
                wanted
            );
        }
    }

    fn snapshot(&mut self) {
        if self.rng.usize(..4) < self.snapshots.len() {
            self.snapshots.swap_remove(self.rng.usize(..self.snapshots.len()));
        } else {
            self.snapshots.push((self.rig.snapshot(), self.model.clone()));
        }
    }

    fn demote_all(&mut self) {
        self.rig.demote_all().unwrap();
        let fast = self.rig.stats().fast;
        assert_eq!((fast.records, fast.live_bytes), (0, 0));
    }

    fn reopen(&mut self) {
        let stats = self.rig.stats();
        assert!(self.rig.machine().contents("fast").len() as u64 <= stats.fast.capacity);
        let done = stats.migration;
        let done = [done.passes, done.cleanings, done.promoted, done.merges, done.recompressions];
        self.work = std::array::from_fn(|kind| self.work[kind] + done[kind]);
        self.snapshots.clear();
        self.scans.clear();
        match self.rng.u8(..3) {
            0 => self.rig.reopen(),
            1 => self.rig.kill(),
            _ => {
                self.rig.sync().unwrap();
                self.rig.cut_power();
            }
        }
        let found: Model =
            self.rig.iter().map(Result::unwrap).map(|(k, v)| (k.into(), v.into())).collect();
        assert!(found == self.model, "the store differs from the model after reopening");
    }
}

fn check(seeds: std::ops::Range<u64>) {
    let mut work = [0; 5];
    for seed in seeds {
        println!("seed {seed}");
        let mut run = Run::new(seed);
        (0..12_000).for_each(|_| run.step());
        run.reopen();
        work = std::array::from_fn(|kind| work[kind] + run.work[kind]);
    }
    assert!(work.iter().all(|&times| times >= 5), "some background work hardly ran: {work:?}");
}

#[test]
fn the_store_behaves_as_a_btreemap() {
    check(0..8);
}

#[test]
fn the_store_behaves_as_a_btreemap_with_other_seeds() {
    let count = std::env::var("MODEL_SEEDS").map_or(8, |count| count.parse().unwrap());
    check(8..8 + count);
}
