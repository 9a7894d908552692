//! Readers on their own threads, while the store's threads spill, merge and demote under them.

use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use thermocline::internals::Simulation;
use thermocline::{Batch, Bytes, Db};
use thermocline_devices::sim::Machine;

use super::table::{ROWS, Table};
use crate::support::{Rig, key, noise, small};

/// The rows that are written together: those whose numbers differ by a multiple of this.
const GROUPS: u64 = 300;
const COMMITS: u64 = 1500;

fn numbers_of(group: u64) -> impl Iterator<Item = u64> {
    (group..ROWS).step_by(GROUPS as usize)
}

fn write(db: &Db, commit: u64) {
    let mut batch = Batch::new();
    for number in numbers_of(commit % GROUPS) {
        batch.put(key(number), [commit, number].map(u64::to_le_bytes).concat());
    }
    // These fill the tier, so that it has to demote.
    (0..5).for_each(|nth| batch.put(format!("~{commit}/{nth}"), noise(commit + nth, 200)));
    db.write(batch).unwrap();
}

/// The commit that wrote a row. It must not be older than the last that had `finished`.
#[track_caller]
fn commit_of(number: u64, value: &Bytes, finished: u64) -> u64 {
    let [commit, own] = [0, 8].map(|at| u64::from_le_bytes(*value[at..].first_chunk().unwrap()));
    assert_eq!((own, commit % GROUPS), (number, number % GROUPS));
    assert!(commit + GROUPS > finished, "row {number} is of commit {commit}, after {finished}");
    commit
}

fn get_a_group(db: &Db, rng: &mut fastrand::Rng, finished: u64) {
    let numbers = Vec::from_iter(numbers_of(rng.u64(..GROUPS)));
    let values = db.multi_get(&Vec::from_iter(numbers.iter().copied().map(key))).unwrap();
    let commits = numbers.iter().zip(values).map(|(&n, it)| commit_of(n, &it.unwrap(), finished));
    let commits = Vec::from_iter(commits);
    assert!(commits.iter().all(|&commit| commit == commits[0]), "half a batch: {commits:?}");
    let later = commit_of(numbers[1], &db.get(key(numbers[1])).unwrap().unwrap(), finished);
    assert!(later >= commits[0]);
}

fn scan_two_of_each_group(db: &Db, rng: &mut fastrand::Rng, finished: u64) {
    let start = rng.u64(..ROWS - 2 * GROUPS);
    let scan = db.range(key(start)..key(start + 2 * GROUPS)).map(Result::unwrap);
    let mut records = if rng.bool() { Vec::from_iter(scan) } else { Vec::from_iter(scan.rev()) };
    records.sort();
    assert_eq!(records.len() as u64, 2 * GROUPS);
    let commits = (start..).zip(&records).map(|(n, (_, value))| commit_of(n, value, finished));
    let commits = Vec::from_iter(commits);
    assert_eq!(commits[..GROUPS as usize], commits[GROUPS as usize..]);
}

#[test]
fn readers_see_whole_batches_and_nothing_stale() {
    let simulation = Simulation { threads: true, ..Simulation::new(Machine::new(0, 4096)) };
    let rig = Rig::on(simulation, small());
    Table::spilled(&rig, &rig);
    (0..GROUPS).for_each(|commit| write(&rig, commit));
    let (db, finished, before) = (&*rig, &AtomicU64::new(GROUPS - 1), rig.stats());
    thread::scope(|scope| {
        let writer = scope.spawn(move || {
            for commit in GROUPS..COMMITS {
                write(db, commit);
                finished.store(commit, Ordering::Release);
            }
        });
        let mut rng = fastrand::Rng::with_seed(0);
        while !writer.is_finished() {
            (0..20).for_each(|_| get_a_group(db, &mut rng, finished.load(Ordering::Acquire)));
            scan_two_of_each_group(db, &mut rng, finished.load(Ordering::Acquire));
        }
    });
    let (before, after) = (before.migration, rig.stats().migration);
    assert!(after.spills > before.spills && after.fast_merges > before.fast_merges, "{after:?}");
    assert!(after.demoted > before.demoted, "{after:?}");
}
