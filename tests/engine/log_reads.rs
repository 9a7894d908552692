//! What scans and spills read of the log, whose records are in no order.

use thermocline::internals::Worker;
use thermocline::{Error, Options, Stats};

use crate::support::{KIB, MIB, Rig, assert_loaded, key, load, noise, requests, small, value};

const ROW_LEN: u64 = 100;

fn roomy() -> Options {
    small().fast_capacity(64 * MIB).memory(16 * MIB)
}

fn put_rows(rig: &Rig, numbers: std::ops::Range<u64>) {
    for number in numbers {
        let scattered = number.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_be_bytes();
        rig.put(scattered, noise(number, ROW_LEN as usize)).unwrap();
    }
}

/// The requests to the fast tier, and their bytes.
fn fast_reads(rig: &Rig, action: impl FnOnce()) -> (u64, u64) {
    let before = rig.stats().fast.io.read_bytes;
    let (reads, ..) = requests(rig, action);
    (reads, rig.stats().fast.io.read_bytes - before)
}

#[test]
fn a_spill_of_scattered_rows_reads_the_log_once_even_when_it_is_late() {
    for rows in [30_000, 70_000] {
        let rig = Rig::with(0, roomy());
        put_rows(&rig, 0..rows);
        let (reads, bytes) = fast_reads(&rig, || rig.settle().unwrap());
        let stats = rig.stats();
        assert!(stats.migration.spilled > rows / 2);
        assert!(
            reads < rows / 200 && bytes < stats.writes.stored_bytes * 5 / 4,
            "{reads}, {bytes}"
        );
        assert_eq!(stats.memory.block_cache, 0, "the caches have their memory back");
    }
}

#[test]
fn a_long_scan_reads_short_records_by_the_segment() {
    let mut rig = Rig::with(0, roomy());
    put_rows(&rig, 0..20_000);
    rig.reopen();
    assert_eq!(rig.stats().fast.runs, 0);
    let (reads, bytes) = fast_reads(&rig, || assert_eq!(rig.iter().flatten().count(), 20_000));
    assert!(reads < 400 && bytes < 2 * 20_000 * ROW_LEN * 5 / 4, "{reads} reads of {bytes} bytes");
    assert!(rig.stats().memory.block_cache > 20_000 * ROW_LEN, "the images are counted");
}

#[test]
fn damage_in_a_segment_that_was_read_whole_is_an_error_for_its_record_alone() {
    let mut rig = Rig::with(0, roomy());
    put_rows(&rig, 0..10_000);
    rig.reopen();
    let offset = rig.find("fast", &noise(77, ROW_LEN as usize)).unwrap();
    rig.machine().flip_bit("fast", offset, 0);
    for number in (0..10_000u64).chain([77]) {
        match rig.get(number.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_be_bytes()) {
            Ok(found) => assert_eq!(found.unwrap(), noise(number, ROW_LEN as usize)),
            Err(error) => assert!(number == 77 && matches!(error, Error::Damaged { .. })),
        }
    }
    assert!(rig.stats().memory.block_cache > 0);
}

#[test]
fn a_repeated_short_scan_of_long_values_is_cached_and_a_long_one_displaces_little() {
    let mut rig = Rig::with(0, roomy());
    load(&rig, 0..3000);
    rig.reopen();
    let scan = |rig: &Rig| Vec::from_iter(rig.range(key(100)..key(150)).map(|it| it.unwrap().1));
    scan(&rig);
    assert_eq!(rig.stats().memory.cache, 0);
    scan(&rig);
    assert_eq!(fast_reads(&rig, || drop(scan(&rig))).0, 0);

    let cached = rig.stats().memory.cache;
    assert_eq!(rig.without_heat().iter().count(), 3000);
    assert_eq!(rig.stats().memory.cache, cached);
    (0..2).for_each(|_| assert_eq!(rig.iter().count(), 3000));
    assert!(rig.stats().memory.cache < cached + 200 * KIB);
}

#[test]
fn a_scan_and_the_cache_give_each_other_only_the_version_that_both_see() {
    let rig = Rig::with(0, roomy());
    load(&rig, 0..10);
    let before = rig.snapshot();
    rig.put(key(3), "newer").unwrap();
    let third = |mut scan: thermocline::Iter| scan.nth(3).unwrap().unwrap().1;
    for _ in 0..3 {
        assert_eq!(third(before.iter()), value(3, 1000));
        assert_eq!(rig.get(key(3)).unwrap().unwrap(), "newer");
        assert_eq!(third(rig.iter()), "newer");
    }
}

#[test]
fn a_scan_of_fast_runs_is_cached() {
    let rig = Rig::with(0, roomy());
    put_rows(&rig, 0..30_000);
    rig.settle().unwrap();
    assert_eq!(rig.stats().fast.records, rig.stats().fast.run_records);
    let scan = || assert_eq!(rig.range([0x80]..).take(50).count(), 50);
    assert!(fast_reads(&rig, scan).0 > 0);
    assert_eq!(fast_reads(&rig, scan).0, 0);
}

/// Long records that fill the caches, beside short ones in the log.
fn with_full_caches() -> Rig {
    let mut rig = Rig::with(0, roomy());
    put_rows(&rig, 0..10_000);
    load(&rig, 0..20_000);
    rig.reopen();
    assert_loaded(&rig, 0..20_000);
    rig
}

#[test]
fn a_reader_without_heat_takes_no_memory_from_full_caches() {
    let rig = with_full_caches();
    let before = rig.stats().memory;
    assert_eq!(rig.without_heat().iter().count(), 30_000);
    assert_eq!(rig.stats().memory, before);
}

#[test]
fn the_caches_get_back_the_memory_of_images_that_are_no_longer_read() {
    let rig = with_full_caches();
    assert_eq!(rig.iter().count(), 30_000);
    assert!(rig.stats().memory.block_cache > MIB);
    (0..5).for_each(|_| assert_loaded(&rig, 0..20_000));
    // One segment has records of both kinds, and is still read.
    assert!(rig.stats().memory.block_cache < 512 * KIB);
}

#[test]
fn long_records_are_spilled_a_part_at_a_time() {
    let rig = Rig::with(0, small().fast_capacity(64 * MIB).memory(MIB));
    let mut spilled = Vec::new();
    for number in 0..30_000 {
        rig.put(key(number), noise(number, 300)).unwrap();
        while rig.step(Worker::Migrator) {
            spilled.extend(Some(rig.stats()).filter(|it| it.migration.spills > 0));
        }
        if !spilled.is_empty() {
            break;
        }
    }
    let Stats { migration, fast, .. } = &spilled[0];
    assert!(migration.spilled < fast.records * 2 / 3, "{} of {}", migration.spilled, fast.records);
}
