//! Many snapshots, and whatever holds one.

use std::collections::VecDeque;

use thermocline::{Db, Snapshot};

use crate::touched::{alone, assert_flat, least_kib};
use crate::{key, store};

/// Each reads another commit.
fn with_snapshots(count: u64) -> (Db, VecDeque<Snapshot>) {
    let db = store();
    let snapshots = (0..count).map(|number| db.delete(key(number)).map(|()| db.snapshot()));
    let snapshots = snapshots.collect::<Result<_, _>>().unwrap();
    (db, snapshots)
}

#[test]
fn no_call_visits_the_other_snapshots() {
    assert_flat(
        60_000,
        with_snapshots,
        &[
            ("take", |(db, held), _| held.push_back(db.snapshot())),
            ("drop the oldest", |(_, held), _| drop(held.pop_front())),
            ("drop the newest", |(_, held), _| drop(held.pop_back())),
            ("overwrite", |(db, _), round| db.put(key(round), "").unwrap()),
            ("scan", |(db, _), round| assert_eq!(db.prefix(key(round)).count(), 1)),
            ("swap", |(db, _), round| {
                db.compare_and_swap(key(round), Some(b""), None).unwrap().unwrap()
            }),
        ],
    );
}

fn with_versions(count: u64) -> (Db, VecDeque<Snapshot>) {
    let db = store();
    let snapshots = (0..count).map(|number| db.put("k", key(number)).map(|()| db.snapshot()));
    let snapshots: VecDeque<_> = snapshots.collect::<Result<_, _>>().unwrap();
    for (number, snapshot) in (0..).zip(&snapshots).step_by(97) {
        assert_eq!(snapshot.get("k").unwrap().unwrap(), key(number));
    }
    (db, snapshots)
}

/// A put still copies them as they are encoded, in about 12 bytes each. Decoded, they take 48.
#[test]
fn no_call_decodes_every_version_that_snapshots_keep_of_a_key() {
    let _alone = alone();
    let (db, _snapshots) = with_versions(8000);
    let put = least_kib(|_| db.put("k", "").unwrap());
    let find = least_kib(|_| assert!(db.contains_key("k").unwrap()));
    assert!(put <= 700 && find <= 400, "{put} and {find} KiB");
}

#[test]
fn writes_still_drop_the_old_versions_beneath_many_that_are_read() {
    let _alone = alone();
    let (db, mut snapshots) = with_versions(1000);
    let before = db.stats().fast.live_bytes;
    snapshots.drain(..900);
    (0..500).for_each(|_| db.put("k", "").unwrap());
    assert!(db.stats().fast.live_bytes < before / 5);
}
