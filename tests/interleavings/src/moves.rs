//! Records that move down a layer, against a reader that must find them in one or the other.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use crate::scheduler::{choose, race};
use crate::store::{Store, key, version_of};

/// Reads whenever it is given a turn, for as long as `work` lasts. Key 0 must have `version`.
fn read_during(store: &Store, version: u8, work: impl Fn() + Sync) {
    let (is_done, unheated) = (AtomicBool::new(false), store.without_heat());
    let read = || {
        while !is_done.load(SeqCst) {
            let found = match choose(2) {
                0 => unheated.get(key(0)).unwrap(),
                _ => unheated.range(key(0)..key(1)).next().map(|record| record.unwrap().1),
            };
            assert_eq!(found.map(|value| version_of(0, &value)), Some(version));
            shuttle::thread::yield_now();
        }
    };
    let work = || {
        work();
        is_done.store(true, SeqCst);
    };
    race(&[&read, &work]);
}

pub fn a_spill_hides_nothing() {
    let store = Store::new();
    store.put_rows(1);
    read_during(&store, 1, || store.spill());
}

/// From the log, from a fast run, or from a covered range.
pub fn a_demotion_hides_nothing() {
    let store = Store::new();
    store.put_all(0..2, 1, 100);
    store.demote_all().unwrap();
    match choose(3) {
        0 => store.put_all(0..2, 2, 100),
        1 => {
            store.put_rows(2);
            store.spill();
        }
        _ => {
            store.promote(key(0)..key(2)).unwrap();
            store.put_all(0..2, 2, 100);
        }
    }
    read_during(&store, 2, || store.demote(key(0)..key(2)).unwrap());
}
