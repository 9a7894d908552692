//! Everything that may be asked of a store, for forged copies of one.

use std::collections::BTreeMap;
use std::mem::ManuallyDrop;
use std::sync::Arc;

use super::scene::value;
use crate::device::{Disk, Storage, StorageHandle};
use crate::internals::{Simulation, access_log};
use crate::keys::{Direction, KeyRange};
use crate::manifest::ReadableTiers;
use crate::runs::{MergedCursor, RunSet, RunStore};
use crate::{Bytes, Error, Hhdi, Keyspace, Options, Result, Tier};

pub(crate) fn options() -> Options {
    Options::new().policy(Hhdi::new()).memory(1 << 20)
}

/// Checks, salvages, opens, reads, writes, settles and closes the store. Returns the number of errors.
pub(super) fn workout(simulation: &Simulation, keys: &BTreeMap<String, Vec<Bytes>>) -> usize {
    let check = || simulation.check().map_or(1, |found| found.findings.len());
    let mut errors = check() + salvage(simulation, true);
    let Ok(db) = simulation.open(&options()) else { return errors + 1 };
    // Closing it during a panic could panic again, and abort every test.
    let db = ManuallyDrop::new(db);
    let mut count = |outcome: Result<()>| errors += usize::from(outcome.is_err());
    let keyspaces: Vec<_> = db.keyspaces().into_iter().chain([Keyspace::clone(&db)]).collect();
    let keys_of = |keyspace: &Keyspace| keys.get(keyspace.name()).map_or(&[][..], Vec::as_slice);
    keyspaces.iter().for_each(|keyspace| read(keyspace, keys_of(keyspace), &mut count));
    access_log(&db);
    count(db.settle());
    // Enough to reuse segments, and to delete so much that every run is merged.
    (0..8).for_each(|number| count(db.put(format!("00{}", number % 2), value(7))));
    for keyspace in keyspaces {
        keys_of(&keyspace).iter().skip(20).for_each(|key| count(keyspace.delete(key)));
    }
    count(db.demote_all());
    count(db.settle());
    db.stats();
    drop(ManuallyDrop::into_inner(db));
    errors + check()
}

fn read(keyspace: &Keyspace, keys: &[Bytes], count: &mut impl FnMut(Result<()>)) {
    count(keyspace.multi_get(keys).map(drop));
    keys.iter().step_by(11).for_each(|key| count(keyspace.get(key).map(drop)));
    for pair in keys.windows(2).step_by(37) {
        let range = || &pair[0][..]..&pair[1][..];
        keyspace.range(range()).for_each(|record| count(record.map(drop)));
        count(keyspace.estimate(range()).map(drop));
    }
    keyspace.iter().chain(keyspace.iter().rev()).for_each(|record| count(record.map(drop)));
}

/// Reads the runs as a salvage does. Without the fast tier, extents are found by their headers.
/// Returns the number of errors.
pub(crate) fn salvage(simulation: &Simulation, has_fast_tier: bool) -> usize {
    let machine = &simulation.machine;
    let fast = has_fast_tier.then(|| Disk::new(machine.disk("fast"), Tier::Fast, false));
    let slow = match simulation.in_bucket {
        true => StorageHandle::Bucket(machine.bucket()),
        false => StorageHandle::Device(machine.disk("slow")),
    };
    let opened = ReadableTiers::open(
        fast.ok_or(Error::NoStore { path: "fast".into() }),
        Ok(Storage::new(slow, false)),
        Box::new(|size| Ok(machine.staging(size))),
        &mut |_, _| (),
    );
    let Ok(ReadableTiers { fast, slow, problems, .. }) = opened else { return 1 };
    problems.len() - usize::from(!has_fast_tier)
        + fast.map_or(0, |(_, fast)| gaps_in(&fast.store, &fast.runs()))
        + slow.map_or(0, |slow| gaps_in(&slow.store, &slow.runs()))
}

fn gaps_in(store: &Arc<RunStore>, runs: &RunSet) -> usize {
    let mut cursor =
        MergedCursor::for_scan(store, &runs.runs, &KeyRange::all(), Direction::Forward);
    let mut gaps = 0;
    loop {
        match cursor.peek_or_gap() {
            Ok(Some(key)) => drop(cursor.take(&key)),
            Ok(None) => return gaps,
            Err(_) => gaps += 1,
        }
    }
}
