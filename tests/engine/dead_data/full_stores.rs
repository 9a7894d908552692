//! A store that snapshots have filled takes writes again once they end.

use thermocline::Error;

use super::ingest;
use crate::support::{MIB, Rig, get, key, noise, small};

#[test]
fn range_deletes_are_expanded_once_the_snapshots_that_prevented_it_end() {
    let rig = Rig::with(0, small().fast_capacity(4 * MIB).memory(MIB));
    ingest(&rig, 0..10_000, |_| 20);
    let (oldest, mut later) = (rig.snapshot(), Vec::new());
    let outcome = (0..10_000).try_for_each(|number| {
        rig.delete_range(key(number)..key(number + 1))?;
        later.push(rig.snapshot());
        rig.put(key(number), "again")
    });
    assert!(matches!(outcome, Err(Error::Full { .. })), "{outcome:?}");
    rig.settle().unwrap();
    later.clear();
    rig.settle().unwrap();
    rig.delete_range(key(9000)..key(9001)).unwrap();
    assert_eq!(oldest.get(key(0)).unwrap().unwrap(), noise(0, 20));
}

#[test]
fn long_values_that_a_snapshot_kept_are_freed_although_few_of_them_fit_in_the_reserve() {
    const LEN: usize = 200_000;
    let rig = Rig::with(0, small().fast_capacity(4 * MIB).slow_capacity(8 * MIB));
    let mut snapshots = Vec::new();
    let outcome = (0..100).try_for_each(|number| {
        rig.put(key(number), noise(0, LEN + LEN / 10))?;
        snapshots.push(rig.snapshot());
        rig.put(key(number), noise(number, LEN))?;
        // Neighbours in one run.
        if number % 2 == 1 { rig.demote_all().and_then(|()| rig.compact()) } else { Ok(()) }
    });
    assert!(matches!(outcome, Err(Error::Full { .. })), "{outcome:?}");
    snapshots.clear();
    rig.settle().unwrap();
    (100..120).for_each(|number| rig.put(key(number), noise(number, LEN)).unwrap());
    assert_eq!(get(&rig, key(3)), Some(noise(3, LEN)));
}
