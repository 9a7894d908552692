//! Random operations, checked against a `BTreeMap`, with background steps and reopening in between.
//! The options vary with the seed, and the answers must not.

mod dead;
mod ranges;
mod reads;
mod writes;

use std::collections::BTreeMap;
use std::ops::Bound;

use fastrand::Rng;
use thermocline::internals::{Checked, Simulation, Worker, copy_into};
use thermocline::{Db, Keyspace, Options, Placement, Snapshot, Stats};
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
    /// Whether most rows are small and many, so that they spill into fast runs and overflow those.
    has_small_rows: bool,
    /// Whether much is deleted, in a family of keys that share `prefix_len` bytes or twice as many.
    has_dead_keys: bool,
    prefix_len: usize,
    model: Model,
    snapshots: Vec<Past>,
    scans: Vec<reads::OpenScan>,
    rig: Rig,
    clock: Clock,
    /// How often each kind of background work was done, over all reopenings.
    work: BTreeMap<&'static str, u64>,
}

impl Run {
    fn new(seed: u64, in_bucket: bool) -> Self {
        let (mut rng, clock) = (Rng::with_seed(seed), Clock::default());
        let sector = [512, 4096, 16384][rng.usize(..3)];
        let (has_small_rows, has_dead_keys) = (seed % 3 == 1, seed % 3 == 2);
        let options = Options::new()
            .fast_capacity(if sector == 16384 { 2 * MIB } else { MIB })
            .slow_capacity(MIB << rng.u32(5..9))
            .memory(MIB << rng.u32(..if has_dead_keys { 1 } else { 3 }));
        Self {
            rig: Rig::on(
                Simulation { in_bucket, ..Simulation::new(Machine::new(seed, sector)) },
                clock.drive(options),
            ),
            key_count: rng.u32(1500..4000) * if has_small_rows { 3 } else { 1 },
            has_small_rows,
            has_dead_keys,
            prefix_len: [150, 0, 600, 20][seed as usize / 3 % 4],
            model: [("", Records::new())].into(),
            snapshots: Vec::new(),
            scans: Vec::new(),
            work: BTreeMap::new(),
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

    /// Some are hot, some are prefixes of others, some share hundreds of bytes, and some are too long
    /// for a fast run.
    fn key(&mut self) -> Vec<u8> {
        let count = if self.rng.bool() { self.key_count / 8 } else { self.key_count };
        match self.rng.u32(..count) {
            0 => Vec::new(),
            number @ 1..4 => vec![0xff; number as usize],
            number if number % 50 == 0 => {
                [&[b'7'; 300][..], number.to_string().as_bytes()].concat()
            }
            number if number % 199 == 9 => format!("{number:~<1500}").into_bytes(),
            number => number.to_string().into_bytes(),
        }
    }

    fn value(&mut self) -> Vec<u8> {
        let len = match self.rng.u32(..500) {
            0 => self.rng.usize(..100_000),
            1..30 => 0,
            30..400 if self.has_small_rows => self.rng.usize(..200),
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
            0..90 if self.has_small_rows => self.counting_demotions(Self::put_small_rows),
            0..160 if self.has_dead_keys => self.step_among_dead_keys(),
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
            880..1260 => self.get(),
            1260..1340 => self.scan_hot_range(),
            1340..1342 => self.ingest_into_covered_gap(),
            1342..1350 => self.revise_hot_range(),
            1350..1380 => self.multi_get(),
            1380..1395 => self.open_scan(),
            1395..1450 => self.advance_scan(),
            1450..1455 => self.snapshot(),
            1455..1465 => self.rig.sync().unwrap(),
            1465 if self.rng.bool() => self.demote_all(),
            1465 => self.back_up(),
            1466 => self.rig.settle().unwrap(),
            1467 => self.reopen(),
            1468..1470 => self.assert_layer_order(),
            _ => self.counting_demotions(Self::background_step),
        }
    }

    /// The totals do not say where a demotion's rows came from, but their change over `work` does.
    fn counting_demotions(&mut self, work: impl FnOnce(&mut Self)) {
        let before = self.has_small_rows.then(|| self.rig.stats());
        work(self);
        let Some(Stats { fast, migration, .. }) = before else { return };
        let after = self.rig.stats();
        let spilled = after.migration.spilled - migration.spilled;
        if after.migration.passes > migration.passes
            && after.migration.fast_merges == migration.fast_merges
            && after.fast.run_records < fast.run_records + spilled
        {
            self.count("demotions from fast runs", 1);
            self.count("those that kept rows", (after.fast.run_records > spilled).into());
            self.count("copies that those dropped", after.migration.evicted - migration.evicted);
            let uncovered = after.migration.ranges_uncovered - migration.ranges_uncovered;
            self.count("ranges that those uncovered", uncovered);
        }
    }

    fn background_step(&mut self) {
        self.rig.step(Worker::ALL[self.rng.usize(..3)]);
    }

    fn count(&mut self, work: &'static str, times: u64) {
        *self.work.entry(work).or_default() += times;
    }

    fn assert_layer_order(&self) {
        let findings = Checked::of_layers(&self.rig).findings;
        assert!(findings.is_empty(), "{findings:?}");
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
        let Stats { fast, migration, reads, .. } = self.rig.stats();
        assert!(self.rig.machine().contents("fast").len() as u64 <= fast.capacity);
        self.count("demotions", migration.passes);
        self.count("cleanings", migration.cleanings);
        self.count("promotions", migration.promoted);
        self.count("merges", migration.merges);
        self.count("recompressions", migration.recompressions);
        self.count("spills", migration.spills);
        self.count("fast merges", migration.fast_merges);
        self.count("reads from fast runs", reads.fast_runs);
        self.count("ranges covered", migration.ranges_covered);
        self.count("ranges uncovered", migration.ranges_uncovered);
        self.assert_layer_order();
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
        self.count("covered ranges recovered", self.rig.stats().fast.covered_ranges);
        self.assert_same(&self.rig);
        self.assert_layer_order();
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
    let mut work = BTreeMap::<_, u64>::new();
    for seed in seeds {
        println!("seed {seed}");
        let mut run = Run::new(seed, in_bucket);
        let steps = match (run.has_small_rows, run.has_dead_keys) {
            (true, _) => 6000,
            (_, true) => 3000,
            _ => 12_000,
        };
        (0..steps).for_each(|_| run.step());
        run.reopen();
        run.rig.close();
        let findings = run.rig.simulation.check().unwrap().findings;
        assert!(findings.is_empty(), "{findings:?}");
        run.work.into_iter().for_each(|(kind, times)| *work.entry(kind).or_default() += times);
    }
    println!("{work:?}");
    assert!(work.contains_key("demotions from fast runs"), "{work:?}");
    assert!(work.values().all(|&times| times >= 5), "some background work hardly ran: {work:?}");
}

#[test]
fn the_store_behaves_as_a_btreemap() {
    check(0..8, false);
}

#[test]
fn the_store_behaves_as_a_btreemap_over_s3() {
    check(0..4, true);
}

#[test]
fn the_store_behaves_as_a_btreemap_with_other_seeds() {
    let count = std::env::var("MODEL_SEEDS").map_or(4, |count| count.parse().unwrap());
    let first = std::env::var("MODEL_FIRST_SEED").map_or(8, |first| first.parse().unwrap());
    check(first..first + count, false);
}
