//! Space that is freed and written again, against a reader that has found its record there.

use thermocline::internals::{extend_plan, planned_segments};

use crate::scheduler::race;
use crate::store::{SEGMENT, Store};

/// Writes over every segment that is planned, and over those that a checkpoint plans next.
fn reuse_space(store: &Store) {
    let planned = planned_segments(store);
    extend_plan(store, planned + 6).unwrap();
    (0..planned + 8).for_each(|_| store.put_all(1000..1001, 1, SEGMENT * 3 / 4));
    store.sync().unwrap();
}

pub fn a_segment_outlasts_its_reader() {
    let store = Store::new();
    store.put_all(0..1, 1, SEGMENT * 3 / 4);
    // It leaves staging.
    (1..6).for_each(|number| store.put_all(number..number + 1, 1, SEGMENT * 3 / 4));
    let overwrite = || {
        store.put_all(0..1, 2, 100);
        reuse_space(&store);
    };
    race(&[&|| assert!(store.version(0).is_some()), &overwrite]);
    assert_eq!(store.version(0), Some(2));
}

pub fn an_extent_outlasts_its_reader() {
    let store = Store::new();
    store.put_rows(1);
    store.spill();
    let demote = || {
        store.demote_all().unwrap();
        reuse_space(&store);
    };
    let read = || [0, 150, 299].into_iter().for_each(|it| assert_eq!(store.version(it), Some(1)));
    race(&[&read, &demote]);
}
