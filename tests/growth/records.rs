//! Many records, in the log and in the cache.

use thermocline::Db;

use crate::touched::{alone, assert_flat, least_kib};
use crate::{key, store};

fn with_cached_records(count: u64) -> Db {
    let db = store();
    (0..count).for_each(|number| db.put(key(number), "").unwrap());
    db.settle().unwrap();
    (0..count).for_each(|number| _ = db.get(key(number)).unwrap());
    assert!(db.stats().memory.cache > 50 * count);
    db
}

#[test]
fn a_small_ingest_does_not_visit_the_whole_cache() {
    assert_flat(
        20_000,
        with_cached_records,
        &[("ingest", |db, round| {
            let mut ingest = db.ingest().unwrap();
            ingest.put(format!("new{round}"), "").unwrap();
            ingest.finish().unwrap();
        })],
    );
}

/// The index takes over 2 MiB. Each leaf of the sample may be on a page of its own.
#[test]
fn an_estimate_is_close_without_visiting_every_key_in_the_log() {
    const COUNT: u64 = 100_000;
    let (_alone, db) = (alone(), store());
    (0..COUNT).for_each(|step| db.put(key(step * 7919 % COUNT), "").unwrap());
    let kib = least_kib(|round| {
        let (estimate, records) = (db.estimate(key(999 * round)..).unwrap(), COUNT - 999 * round);
        assert!(estimate.records.abs_diff(records) <= records / 20, "{estimate:?} for {records}");
    });
    assert!(kib <= 1200, "{kib} KiB");
    assert_eq!(db.estimate(key(500)..key(1500)).unwrap().records, 1000);
}
