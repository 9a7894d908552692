//! Each kind of read takes the first version on the way down.

use thermocline::{Bytes, Tier, TryGet};

use super::table::{
    DELETED_IN_FAST_RUN, IN_FAST_RUN, IN_LOG, IN_SLOW_RUN, ROWS, Table, row, spill,
};
use crate::support::{Rig, get, key, requests, spill_rows, tier};

#[test]
fn gets_and_whole_scans_see_the_newest_of_three_layers() {
    let mut rig = Rig::new();
    let table = Table::layered(&rig, &rig);
    let keys: Vec<_> = (0..ROWS).rev().map(key).collect();
    let expected = (0..ROWS).rev().map(|number| table.0.get(&number).cloned().map(Bytes::from));
    assert!(rig.multi_get(&keys).unwrap().into_iter().eq(expected));
    table.assert_lasts(&mut rig);
}

#[test]
fn the_two_ends_of_a_scan_meet_wherever_it_starts_and_ends() {
    let (rig, mut rng) = (Rig::new(), fastrand::Rng::with_seed(0));
    let table = Table::layered(&rig, &rig);
    for _ in 0..200 {
        let start = rng.u64(..ROWS);
        let end = start + rng.u64(..400);
        let (mut scan, mut expected) =
            (rig.range(key(start)..key(end)), table.records(start..end).into_iter());
        let forward_share = rng.choice([0.0, 0.5, 1.0]).unwrap();
        for _ in 0..=expected.len() {
            match rng.f64() < forward_share {
                true => assert_eq!(scan.next().transpose().unwrap(), expected.next()),
                false => assert_eq!(scan.next_back().transpose().unwrap(), expected.next_back()),
            }
        }
    }
    let keys = table.records(0..ROWS).into_iter().map(|(key, _)| key);
    assert!(rig.iter().keys().map(Result::unwrap).eq(keys));
}

#[test]
fn try_get_and_tier_of_count_a_fast_run_as_the_fast_tier() {
    let rig = Rig::new();
    Table::layered(&rig, &rig);
    let ready = |number, version| TryGet::Ready(Some(row(number, version).into()));
    let (_, slow_reads, _) = requests(&rig, || {
        assert_eq!(rig.try_get(key(IN_LOG)).unwrap(), ready(IN_LOG, 3));
        assert_eq!(rig.try_get(key(IN_FAST_RUN)).unwrap(), ready(IN_FAST_RUN, 2));
        assert_eq!(rig.try_get(key(DELETED_IN_FAST_RUN)).unwrap(), TryGet::Ready(None));
        assert_eq!(rig.try_get(key(ROWS)).unwrap(), TryGet::Ready(None));
        assert_eq!(rig.try_get(key(IN_SLOW_RUN)).unwrap(), TryGet::SlowTier);
        assert_eq!(tier(&rig, key(IN_FAST_RUN)), Some(Tier::Fast));
        assert_eq!(tier(&rig, key(DELETED_IN_FAST_RUN)), None);
    });
    assert_eq!(slow_reads, 0);
    assert_eq!(tier(&rig, key(IN_SLOW_RUN)), Some(Tier::Slow));
}

#[test]
fn a_cached_row_never_outlives_a_write_that_has_since_been_spilled() {
    let rig = Rig::new();
    let mut table = Table::spilled(&rig, &rig);
    (0..300).for_each(|read| assert_eq!(get(&rig, key(read % 100)), Some(row(read % 100, 1))));
    assert!(rig.stats().reads.cache >= 100);
    table.put(&rig, 0..30, 2);
    table.delete(&rig, 30..60);
    table.delete_range(&rig, 60..90);
    assert!(rig.compare_and_swap(key(90), Some(&row(90, 1)), Some(&row(90, 2))).unwrap().is_ok());
    table.0.insert(90, row(90, 2));
    spill_rows(&rig);
    table.assert_held_by(&rig);
}

#[test]
fn an_estimate_counts_the_rows_of_fast_runs_without_reading_them() {
    let rig = Rig::new();
    let mut table = Table::spilled(&rig, &rig);
    // A block has under 100 rows, and each run may be wrong by one at each end.
    let assert_about = |numbers: std::ops::Range<u64>, records: u64| {
        let estimate = rig.estimate(key(numbers.start)..key(numbers.end)).unwrap();
        assert!(estimate.records.abs_diff(records) <= 200, "{estimate:?} for {records}");
        estimate
    };
    let (_, slow_reads, _) = requests(&rig, || {
        let (all, third) = (assert_about(0..ROWS, ROWS), assert_about(1000..2000, 1000));
        assert!((20 * ROWS..=rig.stats().fast.run_bytes).contains(&all.fast_bytes), "{all:?}");
        assert!((2..=4).contains(&(all.fast_bytes / third.fast_bytes)) && all.slow_bytes == 0);
    });
    assert_eq!(slow_reads, 0);

    table.delete_range(&rig, 0..1000);
    assert_about(0..ROWS, 2000);
    rig.demote(key(1000)..key(2000)).unwrap();
    assert!(assert_about(0..ROWS, 2000).slow_bytes > 0);
    rig.promote(key(1000)..key(2000)).unwrap();
    spill(&rig, &rig, 1000..2000);
    assert_about(0..ROWS, 2000);
}

#[test]
fn stats_account_for_fast_runs_and_remember_them_across_an_opening() {
    let mut rig = Rig::new();
    Table::spilled(&rig, &rig);
    let stats = rig.stats();
    let (fast, work) = (&stats.fast, &stats.migration);
    assert!(fast.runs > 0 && (ROWS..=fast.records).contains(&fast.run_records), "{fast:?}");
    assert!(0 < fast.run_bytes && fast.run_bytes <= fast.live_bytes, "{fast:?}");
    assert!(fast.live_bytes <= fast.size_bytes && fast.size_bytes <= fast.capacity, "{fast:?}");
    assert!(work.spills >= fast.runs && work.spilled >= fast.run_records, "{work:?}");
    assert_eq!((work.demoted, stats.slow.records), (0, 0));

    rig.reopen();
    (0..ROWS).for_each(|number| drop(get(&rig, key(number))));
    let (reads, now) = (rig.stats().reads, rig.stats().fast);
    assert_eq!(
        [now.runs, now.run_records, now.run_bytes],
        [fast.runs, fast.run_records, fast.run_bytes]
    );
    assert_eq!(
        [reads.fast, reads.fast_runs, reads.cache + reads.slow + reads.filtered],
        [ROWS, ROWS, 0]
    );
    assert!((ROWS / 2..ROWS).contains(&reads.block_cache), "{reads:?}");
}
