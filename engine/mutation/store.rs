//! A small store with something of everything in it, and a workout for forged copies of it.

use std::mem::ManuallyDrop;

use thermocline_devices::sim::Machine;

use super::{Limits, Mutation};
use crate::encoding::Salt;
use crate::ids::Offset;
use crate::internals::Simulation;
use crate::{Db, Options, Result};

/// The simulated disks count too.
pub(crate) const STORE: Limits = Limits { cases: 300, memory: 16 << 20 };
const KEYS: u32 = 120;

/// Where something with a salted checksum is stored.
pub(crate) struct Signed {
    pub(crate) start: Offset,
    pub(crate) len: usize,
    /// The bytes at its start that give its length, and so are left alone.
    pub(crate) front: usize,
    pub(crate) salt: Salt,
    /// In its segment or extent.
    pub(crate) offset: u64,
}

impl Signed {
    pub(crate) fn forge(&self, machine: &Machine, disk: &str, mutation: &Mutation) {
        let mut contents = machine.contents(disk);
        let frame = &mut contents[self.start.0 as usize..][..self.len];
        mutation.in_place(&mut frame[self.front..]);
        self.salt.sign(self.offset, frame);
        machine.set_contents(disk, contents);
    }
}

pub(crate) fn open(machine: &Machine) -> Result<Db> {
    Simulation::new(machine.clone())
        .open(&Options::new().policy(crate::Hhdi::new()).memory(1 << 20))
}

fn key(number: u32) -> String {
    format!("{number:03}")
}

/// Mostly short, so that most mutations hit a field and not a value.
fn value(number: u32) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(number.into());
    match number {
        7 => std::iter::repeat_with(|| rng.u8(..)).take(20_000).collect(),
        _ if number.is_multiple_of(10) => b"warm ".repeat(20),
        _ => rng.u32(..).to_le_bytes().into(),
    }
}

/// A killed store with several runs, sealed segments, promotions, covered ranges, tombstones and a
/// log to replay.
pub(crate) fn sample() -> Machine {
    let machine = Machine::new(1, 512);
    let options = Options::new()
        .policy(crate::Hhdi::new())
        .memory(1 << 20)
        .fast_capacity(1 << 20)
        .slow_capacity(4 << 20);
    let mut db = Simulation::new(machine.clone()).open(&options).unwrap();
    for round in 1..=7 {
        for number in (0..KEYS).step_by(round) {
            db.put(key(number), value(number)).unwrap();
        }
        db.delete(key(KEYS + round as u32)).unwrap();
        match round {
            1 | 2 => db.demote_all().and_then(|()| db.settle()).unwrap(),
            3 | 4 => db.demote_all().unwrap(),
            5 | 6 => {
                db.multi_get(&[key(1), key(2)]).unwrap();
                drop(db);
                db = open(&machine).unwrap();
            }
            _ => {
                (0..3).for_each(|_| db.range(key(50)..key(60)).for_each(drop));
                db.promote(key(70)..key(72)).and_then(|()| db.sync()).unwrap();
            }
        }
    }
    let killed = machine.fork();
    killed.kill();
    killed
}

/// Opens, reads, writes, settles, closes and checks the store. Returns the number of errors.
pub(crate) fn exercise(machine: &Machine) -> usize {
    let check = || Simulation::new(machine.clone()).check().map_or(1, |found| found.findings.len());
    let mut errors = check();
    let Ok(db) = open(machine) else { return errors + 1 };
    // Closing it during a panic could panic again, and abort every test.
    let db = ManuallyDrop::new(db);
    let mut count = |outcome: Result<()>| errors += usize::from(outcome.is_err());
    let keys: Vec<_> = (0..KEYS).map(key).collect();
    count(db.multi_get(&keys).map(drop));
    keys.iter().step_by(11).for_each(|key| count(db.get(key).map(drop)));
    db.iter().chain(db.iter().rev()).for_each(|record| count(record.map(drop)));
    count(db.settle());
    // Enough to reuse segments, and to delete so much that every run is merged.
    (0..8).for_each(|number| count(db.put(key(number % 2), value(7))));
    keys.iter().skip(20).for_each(|key| count(db.delete(key)));
    count(db.demote_all());
    count(db.settle());
    drop(ManuallyDrop::into_inner(db));
    errors + check()
}

#[test]
fn the_sample_is_sound_until_it_is_forged() {
    let machine = sample();
    assert_eq!(exercise(&machine.fork()), 0);
    let db = open(&machine).unwrap();
    let stats = db.stats();
    assert!(stats.slow.snappy_bytes > 0 && stats.slow.gzip_bytes > 0 && stats.fast.records > 0);
    assert!(stats.fast.covered_ranges > 0);
    for number in 0..KEYS {
        assert_eq!(db.get(key(number)).unwrap().unwrap(), value(number));
    }
}
