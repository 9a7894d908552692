//! What the tests share: a small store on simulated disks, and values that name their origin.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use thermocline::internals::{Simulation, Worker, step};
use thermocline::{Bytes, Db, Hhdi, Keyspace, Ltu, Options, Policy, Siberia, Stats, Tier};
use thermocline_devices::sim::Machine;

pub(crate) const KIB: u64 = 1 << 10;
pub(crate) const MIB: u64 = 1 << 20;

/// Small enough that a few thousand records cause migration, cleaning and merging.
pub(crate) fn small() -> Options {
    Options::new().fast_capacity(MIB).slow_capacity(32 * MIB).memory(2 * MIB)
}

/// Siberia's slices are short and fully sampled, to suit so small a store.
pub(crate) fn policies() -> [Policy; 4] {
    let siberia = Siberia::new().sample_rate(1.0).slice(300);
    [Policy::Adaptive, Hhdi::new().into(), Ltu::new().into(), siberia.into()]
}

/// A store on simulated disks. Its background work happens only when the test asks for it, or
/// when a write cannot go on without it.
pub(crate) struct Rig {
    pub(crate) simulation: Simulation,
    pub(crate) options: Options,
    db: Option<Db>,
}

impl Rig {
    pub(crate) fn new() -> Self {
        Self::with(0, small())
    }

    pub(crate) fn with(seed: u64, options: Options) -> Self {
        Self::on(Simulation::new(Machine::new(seed, 4096)), options)
    }

    pub(crate) fn on(simulation: Simulation, options: Options) -> Self {
        Self { db: Some(simulation.open(&options).unwrap()), simulation, options }
    }

    pub(crate) fn machine(&self) -> &Machine {
        &self.simulation.machine
    }

    pub(crate) fn close(&mut self) {
        self.db = None;
    }

    pub(crate) fn try_reopen(&mut self) -> thermocline::Result<()> {
        self.close();
        self.simulation.open(&self.options).map(|db| self.db = Some(db))
    }

    pub(crate) fn reopen(&mut self) {
        self.try_reopen().unwrap();
    }

    pub(crate) fn kill(&mut self) {
        self.machine().kill();
        self.reopen();
    }

    pub(crate) fn cut_power(&mut self) {
        self.machine().power_loss();
        self.reopen();
    }

    pub(crate) fn step(&self, worker: Worker) -> bool {
        step(self, worker).unwrap()
    }

    /// Closes the store, and verifies every stored byte, and the order of the layers.
    #[track_caller]
    pub(crate) fn check(mut self) {
        self.close();
        let findings = self.simulation.check().unwrap().findings;
        assert!(findings.is_empty(), "{findings:?}");
    }

    /// Where `needle` first lies on a disk.
    pub(crate) fn find(&self, disk: &str, needle: &[u8]) -> Option<u64> {
        let contents = self.machine().contents(disk);
        contents.windows(needle.len()).position(|window| window == needle).map(|at| at as u64)
    }
}

impl std::ops::Deref for Rig {
    type Target = Db;

    fn deref(&self) -> &Db {
        self.db.as_ref().unwrap()
    }
}

pub(crate) fn key(number: u64) -> String {
    format!("key{number:08}")
}

/// Does not compress, so it can be found on a disk.
pub(crate) fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Compresses to about half.
pub(crate) fn value(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = noise(seed, len / 2);
    bytes.resize(len, seed as u8);
    bytes
}

pub(crate) fn load(db: &Keyspace, numbers: std::ops::Range<u64>) {
    numbers.for_each(|number| db.put(key(number), value(number, 1000)).unwrap());
}

pub(crate) fn ingest_all(
    db: &Keyspace,
    records: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
) {
    let mut ingest = db.ingest().unwrap();
    records.into_iter().for_each(|(key, value)| ingest.put(key, value).unwrap());
    ingest.finish().unwrap();
}

/// Has the log's short records go to a fast run, by writing more of them in a keyspace of their own.
pub(crate) fn spill_rows(db: &Db) {
    let (filler, before) = (db.create_keyspace("filler").unwrap(), db.stats().migration.spills);
    for number in 0..100_000 {
        filler.put(key(number), [0; 20]).unwrap();
        if number % 100 == 0 {
            db.settle().unwrap();
            // The first may only have finished what an earlier one had left.
            if db.stats().migration.spills >= before + 2 {
                return;
            }
        }
    }
    panic!("nothing is spilled: {:?}", db.stats());
}

#[track_caller]
pub(crate) fn assert_loaded(db: &Keyspace, numbers: std::ops::Range<u64>) {
    for number in numbers {
        assert!(get(db, key(number)) == Some(value(number, 1000)), "{} is wrong", key(number));
    }
}

#[track_caller]
pub(crate) fn get(db: &Keyspace, key: impl AsRef<[u8]>) -> Option<Vec<u8>> {
    db.get(key).unwrap().map(Into::into)
}

#[track_caller]
pub(crate) fn tier(db: &Keyspace, key: impl AsRef<[u8]>) -> Option<Tier> {
    db.tier_of(key).unwrap()
}

pub(crate) fn keys(iter: impl Iterator<Item = thermocline::Result<(Bytes, Bytes)>>) -> Vec<String> {
    iter.map(|record| String::from_utf8(record.unwrap().0.into()).unwrap()).collect()
}

/// The requests that `work` makes: fast-tier reads, slow-tier reads, and all other requests.
pub(crate) fn requests(db: &Db, work: impl FnOnce()) -> (u64, u64, u64) {
    let count = |Stats { fast, slow, .. }| {
        (
            fast.io.reads,
            slow.io.reads,
            fast.io.writes + fast.io.syncs + slow.io.writes + slow.io.syncs,
        )
    };
    let before = count(db.stats());
    work();
    let after = count(db.stats());
    (after.0 - before.0, after.1 - before.1, after.2 - before.2)
}

/// Waits for something that the background threads should bring about by themselves.
#[track_caller]
pub(crate) fn eventually(is_so: impl Fn() -> bool) {
    let mut patience = std::iter::repeat_n(Duration::from_millis(10), 6000);
    while !is_so() {
        std::thread::sleep(patience.next().unwrap());
    }
}

/// A wall clock that counts milliseconds, and moves only when it is told to.
#[derive(Default)]
pub(crate) struct Clock(Arc<AtomicU64>);

impl Clock {
    pub(crate) fn time(millis: u64) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_millis(millis)
    }

    pub(crate) fn drive(&self, options: Options) -> Options {
        let millis = self.0.clone();
        options.clock(move || Self::time(millis.load(Ordering::Relaxed)))
    }

    pub(crate) fn now(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub(crate) fn advance(&self, millis: u64) {
        self.0.fetch_add(millis, Ordering::Relaxed);
    }
}
