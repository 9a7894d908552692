//! Ranges are promoted and demoted under readers and writers on other threads.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use thermocline::internals::{Worker, step};
use thermocline::{Batch, Db};

use super::owners::{Owners, ROWS_EACH, assert_sound, heat, keys_of, options, row_key, scan};
use crate::support::Rig;

#[test]
fn a_range_that_waits_during_an_ingest_is_not_promoted_beneath_it() {
    let rig = Rig::with(0, options());
    let mut owners = Owners::ingest(&rig, 0..10);
    // The ingest must demote this row, and so read the fast tier with the migrator held.
    heat(&rig, 1..2);
    (0..4).for_each(|_| scan(&rig, 3));
    let mut ingest = rig.ingest().unwrap();
    for key in [row_key(1, 0), row_key(3, 0)] {
        ingest.put(&key, "ingested").unwrap();
        owners.0.insert(key, "ingested".into());
    }

    let (start, started) = mpsc::channel();
    let mut start = Some(start);
    rig.machine().on_read(Some(Box::new(move |disk| {
        if let Some(start) = start.take_if(|_| disk == "fast") {
            start.send(()).unwrap();
            // A thread that has waited this long is handed the migrator as soon as that is free.
            thread::sleep(Duration::from_millis(50));
        }
    })));
    let db: &Db = &rig;
    thread::scope(|scope| {
        let migrator = scope.spawn(move || started.recv().map(|()| step(db, Worker::Migrator)));
        ingest.finish().unwrap();
        rig.machine().on_read(None);
        migrator.join().unwrap().unwrap().unwrap();
    });
    owners.cost_of(&rig, 0..10);
    rig.settle().unwrap();
    assert!(rig.is_covered(keys_of(3)).unwrap());
    assert_eq!(owners.cost_of(&rig, 3..4), 0);
    assert_sound(&rig);
}

const OWNERS: u64 = 8;

/// Gives every row of an owner the number of the commit, by a batch or by an ingest.
fn write(db: &Db, commit: u64) {
    let keys = (0..ROWS_EACH).map(|row| row_key(commit % OWNERS, row));
    if commit.is_multiple_of(3) {
        let mut ingest = db.ingest().unwrap();
        keys.for_each(|key| ingest.put(key, commit.to_le_bytes()).unwrap());
        return ingest.finish().unwrap();
    }
    let mut batch = Batch::new();
    keys.for_each(|key| batch.put(key, commit.to_le_bytes()));
    db.write(batch).unwrap();
    if commit.is_multiple_of(2) {
        db.demote(keys_of(commit % OWNERS)).unwrap();
    }
}

#[test]
fn scans_see_whole_commits_and_nothing_stale_while_coverage_comes_and_goes() {
    let rig = Rig::with(0, options());
    (0..OWNERS).for_each(|commit| write(&rig, commit));
    let (db, finished): (&Db, _) = (&rig, &AtomicU64::new(OWNERS - 1));
    thread::scope(|scope| {
        let writer = scope.spawn(move || {
            let is_enough = || db.stats().migration.ranges_uncovered >= 100;
            for commit in (OWNERS..5000).take_while(|_| !is_enough()) {
                write(db, commit);
                finished.store(commit, Ordering::Release);
            }
        });
        for owner in (0..OWNERS).cycle().take_while(|_| !writer.is_finished()) {
            let finished = finished.load(Ordering::Acquire);
            let values = db.range(keys_of(owner)).map(|record| record.unwrap().1);
            let commits =
                Vec::from_iter(values.map(|it| u64::from_le_bytes(*it.first_chunk().unwrap())));
            assert_eq!(commits, [commits[0]; ROWS_EACH as usize]);
            assert!(commits[0] + OWNERS > finished, "{commits:?} after {finished}");
            Worker::ALL.into_iter().for_each(|worker| _ = step(db, worker).unwrap());
        }
    });
    assert!(rig.stats().migration.ranges_uncovered > 0);
    assert_sound(&rig);
}
