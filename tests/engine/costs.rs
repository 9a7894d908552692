//! What each operation costs in requests to the disks.

use crate::support::{MIB, Rig, assert_loaded, get, key, load, requests, small};

/// Keys 0 to 19,999 spread over several runs, and none in the cache.
fn cold_store() -> Rig {
    let mut rig = Rig::with(0, small().fast_capacity(2 * MIB).memory(4 * MIB));
    (0..20_000).map(|step| step * 7919 % 20_000).for_each(|number| load(&rig, number..number + 1));
    rig.demote_all().unwrap();
    rig.settle().unwrap();
    rig.reopen();
    assert!(rig.stats().slow.runs >= 3);
    rig
}

#[test]
fn a_hot_get_is_one_read_and_then_none() {
    let mut rig = Rig::new();
    load(&rig, 0..100);
    rig.reopen();
    assert_eq!(requests(&rig, || assert_loaded(&rig, 0..100)), (100, 0, 0));
    assert_eq!(requests(&rig, || assert_loaded(&rig, 0..100)), (0, 0, 0));
    assert_eq!((rig.stats().reads.fast, rig.stats().reads.cache), (100, 100));
}

#[test]
fn a_cold_get_is_one_slow_read_plus_false_positives_even_just_after_opening() {
    let rig = cold_store();
    let (_, slow_reads, others) = requests(&rig, || assert_loaded(&rig, 0..2000));
    let reads = rig.stats().reads;
    assert_eq!((reads.slow, slow_reads, others), (2000, 2000 + reads.false_positives, 0));
    assert!(reads.false_positives <= 10 && reads.saved_by_filters > 2000, "{reads:?}");
}

#[test]
fn absent_keys_almost_never_reach_the_slow_tier() {
    let rig = cold_store();
    let (_, slow_reads, _) = requests(&rig, || {
        (0..20_000).for_each(|number| assert_eq!(get(&rig, key(number) + "x"), None))
    });
    assert!(slow_reads <= 100, "{slow_reads} of 20,000");
    assert!(rig.stats().reads.filtered >= 19_900);
}

#[test]
fn puts_and_deletes_of_cold_keys_make_no_request_of_their_own() {
    let rig = cold_store();
    let work = || {
        load(&rig, 0..20);
        (20..40).for_each(|number| rig.delete(key(number)).unwrap());
    };
    assert_eq!(requests(&rig, work), (0, 0, 0));
}

#[test]
fn multi_get_reads_each_cold_block_once() {
    let rig = cold_store();
    let keys: Vec<_> = (0..200).chain(0..200).map(key).collect();
    rig.machine().start_trace();
    assert!(rig.multi_get(&keys).unwrap().iter().all(Option::is_some));
    let mut offsets: Vec<_> =
        rig.machine().trace().iter().filter(|io| io.disk == "slow").map(|io| io.offset).collect();
    let reads = offsets.len();
    offsets.sort_unstable();
    offsets.dedup();
    assert!(reads == offsets.len() && reads < 50, "{reads} reads of {} blocks", offsets.len());
}

#[test]
fn a_settled_store_does_no_io() {
    let rig = cold_store();
    rig.settle().unwrap();
    rig.sync().unwrap();
    let work = || {
        rig.settle().unwrap();
        rig.sync().unwrap();
    };
    assert_eq!(requests(&rig, work), (0, 0, 0));
}
