//! What a read leaves behind, in the cache or in the log, against whatever changes its key.

use std::sync::Mutex;

use thermocline::internals::Worker;
use thermocline::{Error, Placement, Tier};

use crate::scheduler::{choose, race};
use crate::store::{Store, key};

/// Keys 0 and 1 have version 1, on the slow tier.
fn cold_store() -> Store {
    let store = Store::new();
    store.put_all(0..2, 1, 100);
    store.demote_all().unwrap();
    store
}

/// The write may also leave the log again, or be retired, before the reader goes on.
pub fn a_read_never_undoes_a_write() {
    let store = cold_store();
    match choose(3) {
        0 => {}
        // It is cached, and a promotion waits.
        1 => _ = store.version(0),
        // It is in the log, and not cached.
        _ => store.put_all(0..2, 1, 100),
    }
    let (change, steps) = (choose(4), choose(3));
    let expected = (change < 2).then_some(2);
    let write = || {
        match change {
            0 => store.put_all(0..1, 2, 100),
            1 => store.ingest_all(0..1, 2).unwrap(),
            2 => store.delete(key(0)).unwrap(),
            _ => store.delete_range(key(0)..key(1)).unwrap(),
        }
        match choose(3) {
            0 => {}
            1 => store.demote_all().unwrap(),
            _ => store.step(Worker::Migrator),
        }
        if choose(2) == 0 {
            store.compact().unwrap();
            store.step(Worker::Migrator);
        }
    };
    let read = || assert!([Some(1), expected].contains(&store.version(0)));
    race(&[&read, &write, &|| (0..steps).for_each(|_| store.step(Worker::Log))]);
    assert_eq!(store.version(0), expected, "after change {change}");
    store.settle().unwrap();
    assert_eq!(store.version(0), expected, "after change {change} and its promotions");
    assert_eq!(store.image().after_a_kill().version(0), expected, "after a kill");
}

/// A hit takes no lock of the index, so it can fall in the middle of a commit or a sweep.
pub fn the_cache_shows_no_part_of_a_batch() {
    let store = cold_store();
    (0..2).for_each(|number| _ = store.version(number));
    let is_delete = choose(2) == 0;
    let write = || match is_delete {
        true => store.delete_range(key(0)..key(2)).unwrap(),
        false => store.put_all(0..2, 2, 100),
    };
    let read = || {
        let versions = [0, 1, 0, 1].map(|number| store.version(number));
        assert!(versions.is_sorted_by_key(|it| *it != Some(1)), "{versions:?}");
    };
    race(&[&write, &read, &|| store.step(Worker::Migrator)]);
}

pub fn a_demotion_waits_for_one_in_flight() {
    let store = cold_store();
    store.version(0);
    race(&[&|| store.step(Worker::Log), &|| store.demote_all().unwrap()]);
    assert_eq!(store.stats().migration.promoted, 1);
    assert_eq!(store.tier_of(key(0)).unwrap(), Some(Tier::Slow));
}

/// Its rows can be read, and so promoted, before the manifest has them.
pub fn a_kill_leaves_no_part_of_an_ingest() {
    let (store, image) = (Store::new(), Mutex::new(None));
    let promote = || {
        store.version(0);
        store.step(Worker::Log);
        let taken = store.image();
        *image.lock().unwrap() = Some(taken);
    };
    race(&[&|| store.ingest_all(0..2, 1).unwrap(), &promote]);
    let store = image.into_inner().unwrap().unwrap().after_a_kill();
    assert_eq!(store.version(0), store.version(1));
}

pub fn no_ingest_slips_into_an_always_fast_keyspace() {
    let store = Store::new();
    let ingest = || {
        let ingested = store.ingest_all(0..1, 1);
        assert!(matches!(ingested, Ok(()) | Err(Error::WrongPlacement { .. })), "{ingested:?}");
    };
    race(&[&ingest, &|| store.set_placement(Placement::Fast).unwrap()]);
    store.version(0);
    let reads = store.stats().reads;
    assert_eq!((reads.fast_runs, reads.slow), (0, 0), "its record is not in the log");
}
