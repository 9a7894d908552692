//! A small store on a simulated machine. It has no threads: a scenario takes its steps.

use std::ops::{Deref, Range};
use std::time::SystemTime;

use fastrand::Rng;
use thermocline::internals::{Simulation, Worker, step};
use thermocline::{Batch, Bytes, Db, Hhdi, Options};
use thermocline_devices::sim::Machine;

use crate::scheduler::choose;

/// Of the log. Staging holds four.
pub const SEGMENT: usize = 16 << 10;

pub struct Store {
    db: Db,
    machine: Machine,
}

/// A copy of a store's machine at one instant.
pub struct Image(Machine);

impl Store {
    pub fn new() -> Self {
        Self::open(Machine::new(choose(u64::MAX), 4096))
    }

    fn open(machine: Machine) -> Self {
        let options = Options::new().fast_capacity(1 << 20).slow_capacity(1 << 20).memory(1 << 20);
        // This policy promotes at the first read.
        let options = options.policy(Hhdi::new()).clock(|| SystemTime::UNIX_EPOCH);
        Self { db: Simulation::new(machine.clone()).open(&options).unwrap(), machine }
    }

    pub fn step(&self, worker: Worker) {
        step(self, worker).unwrap();
    }

    pub fn image(&self) -> Image {
        Image(self.machine.fork())
    }

    pub fn put_all(&self, numbers: Range<u32>, version: u8, len: usize) {
        let mut batch = Batch::new();
        numbers.for_each(|number| batch.put(key(number), value(number, version, len)));
        self.write(batch).unwrap();
    }

    pub fn ingest_all(&self, numbers: Range<u32>, version: u8) -> thermocline::Result<()> {
        let mut ingest = self.ingest()?;
        for number in numbers {
            ingest.put(key(number), value(number, version, 100))?;
        }
        ingest.finish()
    }

    pub fn version(&self, number: u32) -> Option<u8> {
        self.get(key(number)).unwrap().map(|found| version_of(number, &found))
    }

    /// Rows that are many and small enough for the migrator to spill.
    pub fn put_rows(&self, version: u8) {
        self.put_all(ROWS, version, 180);
    }

    pub fn spill(&self) {
        let before = self.stats().migration.spills;
        while self.stats().migration.spills == before {
            assert!(step(self, Worker::Migrator).unwrap(), "no spill is due");
        }
    }
}

pub const ROWS: Range<u32> = 0..300;

impl Deref for Store {
    type Target = Db;

    fn deref(&self) -> &Db {
        &self.db
    }
}

/// Nothing is spent on a close.
impl Drop for Store {
    fn drop(&mut self) {
        self.machine.kill();
    }
}

impl Image {
    pub fn after_a_kill(self) -> Store {
        self.0.kill();
        Store::open(self.0)
    }

    pub fn after_power_loss(self) -> Store {
        self.0.power_loss();
        Store::open(self.0)
    }
}

pub fn key(number: u32) -> [u8; 4] {
    number.to_be_bytes()
}

/// It does not compress.
pub fn value(number: u32, version: u8, len: usize) -> Vec<u8> {
    let mut value = vec![version; len];
    Rng::with_seed(u64::from(number) << 8 | u64::from(version)).fill(&mut value[1..]);
    value
}

pub fn version_of(number: u32, found: &Bytes) -> u8 {
    assert!(*found == value(number, found[0], found.len()), "the value of {number} is garbled");
    found[0]
}
