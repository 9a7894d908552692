//! What each operation costs in requests to the disks.

use std::collections::BTreeSet;

use thermocline::Options;
use thermocline_devices::sim::IoKind;

use crate::support::{MIB, Rig, assert_loaded, get, key, load, noise, requests, small};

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
    // So that the block cache serves none.
    let quiet = rig.without_heat();
    let read = || (0..20_000).step_by(200).for_each(|at| assert_loaded(&quiet, at..at + 1));
    let (_, slow_reads, others) = requests(&rig, read);
    let reads = rig.stats().reads;
    assert_eq!((reads.slow, slow_reads, others), (100, 100 + reads.false_positives, 0));
    assert!(reads.false_positives <= 1 && reads.saved_by_filters > 100, "{reads:?}");
}

#[test]
fn neighbouring_cold_gets_share_their_reads() {
    let rig = cold_store();
    let (_, slow_reads, _) = requests(&rig, || assert_loaded(&rig, 0..2000));
    let reads = rig.stats().reads;
    assert!(slow_reads <= 200 && reads.block_cache >= 1800, "{slow_reads}: {reads:?}");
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

#[test]
fn a_full_cache_takes_a_record_only_when_it_comes_back_soon() {
    let rig = Rig::with(0, small().fast_capacity(16 * MIB).memory(4 * MIB));
    load(&rig, 0..10_000);
    rig.settle().unwrap();
    assert_loaded(&rig, 0..8000);
    let reads_of = |number| requests(&rig, || assert_loaded(&rig, number..number + 1)).0;
    assert_eq!([8000; 3].map(reads_of), [1, 1, 0]);

    let hits_after_writing = |number, times| {
        (0..times).for_each(|_| load(&rig, number..number + 1));
        let before = rig.stats().reads.cache;
        assert_loaded(&rig, number..number + 1);
        rig.stats().reads.cache - before
    };
    assert_eq!([hits_after_writing(8001, 1), hits_after_writing(8002, 2)], [0, 1]);
}

#[test]
fn few_of_many_syncs_are_the_first_to_write_their_sector() {
    let mut rig = Rig::with(0, Options::new().sync_writes(true));
    rig.machine().start_trace();
    load(&rig, 0..600);
    let (mut written, mut first_writes) = (BTreeSet::new(), 0);
    for io in rig.machine().trace().iter().filter(|io| io.kind == IoKind::Write) {
        first_writes += usize::from(!written.contains(&io.offset));
        written.extend((io.offset..io.offset + io.len as u64).step_by(4096));
    }
    assert!(first_writes < 30, "{first_writes}");
    rig.cut_power();
    assert_loaded(&rig, 0..600);
}

#[test]
fn a_run_is_born_larger_than_the_memory_for_a_batch() {
    let rig = Rig::with(0, small().fast_capacity(16 * MIB));
    let mut end = 0;
    while rig.stats().migration.passes == 0 {
        load(&rig, end..end + 100);
        rig.settle().unwrap();
        end += 100;
    }
    let stats = rig.stats();
    let (run, batch) = (stats.slow.used_bytes / stats.migration.passes, stats.memory.budget / 8);
    assert!(run > 2 * batch, "{stats:?}");
    assert_loaded(&rig, 0..end);
}

#[test]
fn a_load_of_uneven_values_empties_whole_segments_and_so_is_seldom_copied() {
    let rig = Rig::with(0, small().fast_capacity(4 * MIB).memory(8 * MIB));
    for number in 0..20_000 {
        rig.put(key(number), noise(number, 900 + (number * 7919 % 200) as usize)).unwrap();
        if number % 50 == 0 {
            rig.settle().unwrap();
        }
    }
    let (copied, stored) = (rig.stats().migration.survivor_bytes, rig.stats().writes.stored_bytes);
    assert!(copied < stored / 10, "{copied} of {stored}");
}
