//! Random operations, checked against a `BTreeMap`, with background steps and reopening in between.
//! The options vary with the seed, and the answers must not.

mod reads;
mod writes;

use std::collections::BTreeMap;
use std::ops::Bound;

use fastrand::Rng;
use thermocline::internals::{Simulation, Worker, copy_into};
use thermocline::{Db, Keyspace, Options, Placement, Snapshot};
use thermocline_devices::sim::Machine;

use crate::support::{Clock, MIB, Rig, noise, policies, value};

/// The default keyspace's is empty.
const NAMES: [&str; 3] = ["", "a", "b"];

/// One keyspace: from a key to its value and the time at which that expires.
type Records = BTreeMap<Vec<u8>, (Vec<u8>, Option<u64>)>;
type Model = BTreeMap<&'static str, Records>;
type Bounds = (Bound<Vec<u8>>, Bound<Vec<u8>>);

/// A snapshot, one of its keyspaces, and what that held.
type Past = (Snapshot, Keyspace, Records);

struct Run {
    rng: Rng,
    key_count: u32,
    model: Model,
    snapshots: Vec<Past>,
    scans: Vec<reads::OpenScan>,
    rig: Rig,
    clock: Clock,
    /// Demotions, cleanings, promotions, merges and recompressions, over all reopenings.
    work: [u64; 5],
}

impl Run {
    fn new(seed: u64, in_bucket: bool) -> Self {
        let (mut rng, clock) = (Rng::with_seed(seed), Clock::default());
        let sector = [512, 4096, 16384][rng.usize(..3)];
        let options = Options::new()
            .fast_capacity(if sector == 16384 { 2 * MIB } else { MIB })
            .slow_capacity(MIB << rng.u32(5..9))
            .memory(MIB << rng.u32(..3));
        Self {
            rig: Rig::on(
                Simulation { in_bucket, ..Simulation::new(Machine::new(seed, sector)) },
                clock.drive(options),
            ),
            key_count: rng.u32(1500..4000),
            model: [("", Records::new())].into(),
            snapshots: Vec::new(),
            scans: Vec::new(),
            work: [0; 5],
            rng,
            clock,
        }
    }

    /// Mostly the default one.
    fn keyspace(&mut self) -> (&'static str, Keyspace) {
        let name = NAMES[self.rng.usize(..10).saturating_sub(7)];
        self.rig
            .keyspace(name)
            .map_or_else(|| ("", Keyspace::clone(&self.rig)), |keyspace| (name, keyspace))
    }

    fn records(&mut self, name: &str) -> &mut Records {
        self.model.get_mut(name).unwrap()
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

    /// Half of them end before they start.
    fn bounds(&mut self) -> Bounds {
        let mut bound = || match self.rng.u8(..9) {
            0 => Bound::Unbounded,
            1..5 => Bound::Included(self.key()),
            _ => Bound::Excluded(self.key()),
        };
        (bound(), bound())
    }

    /// Mostly a few keys.
    fn narrow_bounds(&mut self) -> Bounds {
        let mut start = self.key();
        start.truncate(self.rng.usize(2..4));
        let end = [&start[..], b"5"].concat();
        if self.rng.u8(..20) == 0 {
            self.bounds()
        } else {
            (Bound::Included(start), Bound::Excluded(end))
        }
    }

    fn step(&mut self) {
        match self.rng.u32(..2000) {
            0..720 => self.put(),
            720..800 => self.delete(),
            800..820 => self.batch(),
            820..835 => self.transaction(),
            835..845 => self.compare_and_swap(),
            845..853 => self.delete_range(),
            853..856 => self.ingest(),
            856..862 => self.change_keyspaces(),
            862..870 => self.move_range(),
            870..880 => self.tick(),
            880..1350 => self.get(),
            1350..1380 => self.multi_get(),
            1380..1395 => self.open_scan(),
            1395..1450 => self.advance_scan(),
            1450..1455 => self.snapshot(),
            1455..1465 => self.rig.sync().unwrap(),
            1465 if self.rng.bool() => self.demote_all(),
            1465 => self.back_up(),
            1466 => self.rig.settle().unwrap(),
            1467 => self.reopen(),
            _ => drop(self.rig.step(Worker::ALL[self.rng.usize(..3)])),
        }
    }

    fn tick(&mut self) {
        self.clock.advance(1);
        for records in self.model.values_mut() {
            records
                .retain(|_, (_, expires)| expires.is_none_or(|expires| self.clock.now() < expires));
        }
    }

    fn demote_all(&mut self) {
        self.rig.demote_all().unwrap();
        let fast = self.rig.stats().fast;
        let is_any_pinned =
            self.rig.keyspaces().iter().any(|keyspace| keyspace.placement() == Placement::Fast);
        assert!(is_any_pinned || (fast.records, fast.live_bytes) == (0, 0));
    }

    fn back_up(&mut self) {
        let copy = Rig::with(0, self.rig.options.clone());
        copy_into(&self.rig, &copy).unwrap();
        self.assert_same(&copy);
    }

    fn reopen(&mut self) {
        let stats = self.rig.stats();
        assert!(self.rig.machine().contents("fast").len() as u64 <= stats.fast.capacity);
        let done = stats.migration;
        let done = [done.passes, done.cleanings, done.promoted, done.merges, done.recompressions];
        self.work = std::array::from_fn(|kind| self.work[kind] + done[kind]);
        self.snapshots.clear();
        self.scans.clear();
        self.rig.options = self.rig.options.clone().policy(policies()[self.rng.usize(..4)]);
        match self.rng.u8(..3) {
            0 => self.rig.reopen(),
            1 => self.rig.kill(),
            _ => {
                self.rig.sync().unwrap();
                self.rig.cut_power();
            }
        }
        self.assert_same(&self.rig);
    }

    fn assert_same(&self, db: &Db) {
        let keyspaces: Vec<_> = [Keyspace::clone(db)].into_iter().chain(db.keyspaces()).collect();
        assert!(keyspaces.iter().map(Keyspace::name).eq(self.model.keys().copied()));
        for (keyspace, records) in keyspaces.iter().zip(self.model.values()) {
            let expected =
                records.iter().map(|(key, (value, _))| (key.clone().into(), value.clone().into()));
            assert!(
                keyspace.iter().map(Result::unwrap).eq(expected),
                "{keyspace:?} differs from the model"
            );
            for (key, (_, expires)) in records.iter().step_by(20) {
                assert_eq!(keyspace.expiry_of(key).unwrap(), expires.map(Clock::time));
            }
        }
    }
}

fn check(seeds: std::ops::Range<u64>, in_bucket: bool) {
    let mut work = [0; 5];
    for seed in seeds {
        println!("seed {seed}");
        let mut run = Run::new(seed, in_bucket);
        (0..12_000).for_each(|_| run.step());
        run.reopen();
        run.rig.close();
        let findings = run.rig.simulation.check().unwrap().findings;
        assert!(findings.is_empty(), "{findings:?}");
        work = std::array::from_fn(|kind| work[kind] + run.work[kind]);
    }
    assert!(work.iter().all(|&times| times >= 5), "some background work hardly ran: {work:?}");
}

#[test]
fn the_store_behaves_as_a_btreemap() {
    check(0..8, false);
}

#[test]
fn the_store_behaves_as_a_btreemap_over_s3() {
    check(0..8, true);
}

#[test]
fn the_store_behaves_as_a_btreemap_with_other_seeds() {
    let count = std::env::var("MODEL_SEEDS").map_or(8, |count| count.parse().unwrap());
    check(8..8 + count, false);
}
