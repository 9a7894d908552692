//! A store with a few records for the calls to work on, and room between them for what grows.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use tempfile::TempDir;
use thermocline::internals::Simulation;
use thermocline::{Db, Keyspace, Options, Result, Snapshot, Transaction};
use thermocline_devices::sim::Machine;

pub(crate) const MIB: u64 = 1 << 20;
/// Each has a cold record, a hot one, its share of the filler, and then the keys that calls write.
const GROUPS: u64 = 64;
const FILLER: u64 = 2;
const SCRATCH: u64 = 1 << 31;

/// What must be chosen before anything is written.
#[derive(Clone)]
pub(crate) struct Setup {
    pub(crate) options: Options,
    /// With background threads. Otherwise the disks are simulated, and the caller does all the work.
    pub(crate) on_files: bool,
    pub(crate) prefix_len: usize,
    pub(crate) padding_len: usize,
    pub(crate) value_len: usize,
    /// Calls take turns among this many groups.
    pub(crate) groups: u64,
    /// The items in a batch, a `multi_get` or an ingest.
    pub(crate) items: u64,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            options: Options::new()
                .fast_capacity(128 * MIB)
                .slow_capacity(4096 * MIB)
                .memory(128 * MIB),
            on_files: false,
            prefix_len: 0,
            padding_len: 0,
            value_len: 100,
            groups: GROUPS,
            items: 10,
        }
    }
}

pub(crate) struct Scene {
    /// Whatever has to stay alive: snapshots, iterators, threads.
    pub(crate) held: Vec<Box<dyn Any>>,
    /// These two began when the records were in place.
    pub(crate) snapshot: Snapshot,
    pub(crate) transaction: Transaction,
    /// An always-fast keyspace.
    pub(crate) pinned: Keyspace,
    pub(crate) db: Db,
    pub(crate) setup: Setup,
    /// Never the same for two calls.
    pub(crate) round: u64,
    seconds: Arc<AtomicU64>,
    machine: Machine,
    _directory: TempDir,
}

impl Scene {
    pub(crate) fn new() -> Result<Self> {
        Self::with(Setup::default())
    }

    pub(crate) fn with(setup: Setup) -> Result<Self> {
        Self::reopened(setup, 0)
    }

    /// Each of the earlier openings writes a record.
    pub(crate) fn reopened(mut setup: Setup, times: u64) -> Result<Self> {
        let (machine, directory) =
            (Machine::new(1, 4096), tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap());
        let seconds = Arc::new(AtomicU64::new(0));
        let clock = seconds.clone();
        setup.options = setup.options.clock(move || time(clock.load(Ordering::Relaxed)));
        let open = || match setup.on_files {
            true => setup.options.open(&directory),
            false => Simulation::new(machine.clone()).open(&setup.options),
        };
        (0..times).try_for_each(|number| open()?.put(setup.filler(number), setup.value(number)))?;
        let db = open()?;
        let fill =
            |rank| (0..GROUPS).try_for_each(|at| db.put(setup.key(at, rank), setup.value(at)));
        fill(0)?;
        db.demote_all()?;
        fill(1)?;
        let pinned = db.create_keyspace("pinned")?;
        pinned.set_placement(thermocline::Placement::Fast)?;
        let (snapshot, transaction, held) = (db.snapshot(), db.transaction(), Vec::new());
        Ok(Self {
            held,
            snapshot,
            transaction,
            pinned,
            db,
            setup,
            round: 0,
            seconds,
            machine,
            _directory: directory,
        })
    }

    /// Lets go of the state from before the store was filled, and finishes the background work.
    pub(crate) fn settled(mut self) -> Result<Self> {
        self.renew_views();
        self.db.settle().map(|()| self)
    }

    pub(crate) fn renew_views(&mut self) {
        (self.snapshot, self.transaction) = (self.db.snapshot(), self.db.transaction());
    }

    pub(crate) fn hold(&mut self, thing: impl Any) {
        self.held.push(Box::new(thing));
    }

    pub(crate) fn in_seconds(&self, seconds: u64) -> SystemTime {
        time(self.seconds.load(Ordering::Relaxed) + seconds)
    }

    pub(crate) fn wait(&self, seconds: u64) {
        self.seconds.fetch_add(seconds, Ordering::Relaxed);
    }

    /// Opens the store's disks as a killed process would leave them. A store on files is copied to such disks.
    pub(crate) fn opener(&self) -> Result<impl FnOnce() -> Result<Db>> {
        let (machine, options) = (self.machine.fork(), &self.setup.options);
        machine.kill();
        let simulation = Simulation::new(machine);
        if self.setup.on_files {
            thermocline::internals::copy_into(&self.db, &simulation.open(options)?)?;
        }
        Ok(move || simulation.open(options))
    }

    pub(crate) fn empty_store(&self) -> Result<Db> {
        Simulation::new(Machine::new(2, 4096)).open(&self.setup.options)
    }

    pub(crate) fn cold(&self) -> Vec<u8> {
        self.key(0)
    }

    pub(crate) fn hot(&self) -> Vec<u8> {
        self.key(1)
    }

    /// A key that nothing has written.
    pub(crate) fn fresh(&self) -> Vec<u8> {
        self.key(SCRATCH + self.round)
    }

    /// The cold record and the hot one.
    pub(crate) fn pair(&self) -> Range<Vec<u8>> {
        self.cold()..self.key(FILLER)
    }

    /// It has [`fresh`](Self::fresh) alone.
    pub(crate) fn fresh_range(&self) -> Range<Vec<u8>> {
        self.fresh()..self.key(SCRATCH + self.round + 1)
    }

    /// One for each item of a call, in order, that nothing has written.
    pub(crate) fn fresh_keys(&self) -> Vec<Vec<u8>> {
        let key = |item: u64| [&self.fresh()[..], &item.to_be_bytes()].concat();
        (0..self.setup.items).map(key).collect()
    }

    /// One for each item of a call, hot and cold.
    pub(crate) fn stored_keys(&self) -> Vec<Vec<u8>> {
        let key = |item| self.setup.key((self.round + item / 2) % self.setup.groups, item % 2);
        (0..self.setup.items).map(key).collect()
    }

    pub(crate) fn value(&self) -> Vec<u8> {
        self.setup.value(self.round)
    }

    fn key(&self, rank: u64) -> Vec<u8> {
        self.setup.key(self.round % self.setup.groups, rank)
    }
}

impl Setup {
    /// Consecutive numbers go round the groups.
    pub(crate) fn filler(&self, number: u64) -> Vec<u8> {
        self.key(number % GROUPS, FILLER + 2 * (number / GROUPS))
    }

    /// It has that filler alone, and adjoins no other's.
    pub(crate) fn filler_range(&self, number: u64) -> Range<Vec<u8>> {
        self.filler(number)..self.key(number % GROUPS, FILLER + 2 * (number / GROUPS) + 1)
    }

    /// It does not compress.
    pub(crate) fn value(&self, seed: u64) -> Vec<u8> {
        let mut value = vec![0; self.value_len];
        fastrand::Rng::with_seed(seed).fill(&mut value);
        value
    }

    fn key(&self, group: u64, rank: u64) -> Vec<u8> {
        let mut key = vec![b'p'; self.prefix_len];
        key.extend((group << 32 | rank).to_be_bytes());
        key.resize(key.len() + self.padding_len, b'q');
        key
    }
}

fn time(seconds: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1 << 30) + Duration::from_secs(seconds)
}
