//! Records and ranges compete for the fast tier, by the slow-tier reads that they save for each byte.

use std::ops::Range;

use thermocline::Tier;

use super::owners::{Owners, count_covered, heat, hot, keys_of, row_key, scan, slow_reads};
use crate::support::{Rig, get, key, load, noise, tier};

fn count_fast(rig: &Rig, numbers: impl Iterator<Item = u64>) -> usize {
    numbers.filter(|&number| tier(rig, key(number)) == Some(Tier::Fast)).count()
}

fn read(rig: &Rig, numbers: Range<u64>) {
    numbers.for_each(|number| drop(get(rig, key(number)).unwrap()));
    rig.settle().unwrap();
}

#[test]
fn hot_ranges_displace_records_that_are_not_read() {
    let (rig, owners) = Owners::cold_store();
    load(&rig, 0..3000);
    rig.settle().unwrap();
    let before = count_fast(&rig, 0..3000);
    (0..3).for_each(|_| heat(&rig, hot()));
    assert_eq!(owners.cost_of(&rig, hot()), 0);
    assert!(count_fast(&rig, 0..3000) < before * 3 / 4, "{before}");
}

#[test]
fn hot_records_displace_ranges_that_are_no_longer_scanned() {
    let (rig, _) = Owners::hot_store();
    let mut ingest = rig.ingest().unwrap();
    (0..3000).for_each(|number| ingest.put(key(number), noise(number, 1000)).unwrap());
    ingest.finish().unwrap();
    assert_eq!(count_covered(&rig, hot()), 100);
    // They are scattered, and could fill the tier by themselves.
    let mut rng = fastrand::Rng::with_seed(0);
    for _ in 0..150 {
        (0..100).for_each(|_| drop(get(&rig, key(rng.u64(..600) * 5)).unwrap()));
        rig.settle().unwrap();
    }
    let (ranges, records) = (count_covered(&rig, hot()), count_fast(&rig, (0..3000).step_by(5)));
    assert!(ranges < 20 && records > 300, "{ranges} ranges, {records} records");
}

#[test]
fn hot_ranges_and_hot_records_both_outlast_a_stream_of_writes() {
    let (rig, _) = Owners::hot_store();
    load(&rig, 0..100);
    let mut late_reads = 0;
    for round in 1..40 {
        let reads = slow_reads(&rig, || hot().take(50).for_each(|owner| scan(&rig, owner)));
        late_reads += if round > 10 { reads } else { 0 };
        read(&rig, 0..100);
        load(&rig, round * 100..(round + 1) * 100);
    }
    assert!(rig.stats().migration.demoted > 2000);
    assert!(late_reads < 15, "{late_reads}");
    assert!(count_fast(&rig, 0..100) >= 95);
}

#[test]
fn bulk_writes_into_a_hot_range_do_not_displace_hot_records() {
    let (rig, _) = Owners::cold_store();
    load(&rig, 0..200);
    let write_beside_reads = |round: u64, prefix: &str| {
        (0..100).for_each(|_| assert!(rig.range(keys_of(10)).take(21).count() >= 20));
        read(&rig, 0..200);
        for number in round * 50..(round + 1) * 50 {
            rig.put(format!("{prefix}/{number}"), noise(number, 1000)).unwrap();
        }
        rig.settle().unwrap();
        count_fast(&rig, 0..200)
    };
    for round in 0..30 {
        write_beside_reads(round, "elsewhere");
    }
    assert_eq!(count_covered(&rig, 10..11), 1);
    let fewest = (0..25).map(|round| write_beside_reads(round, &row_key(10, 500))).min();
    assert!(fewest >= Some(180), "{fewest:?}");
}
