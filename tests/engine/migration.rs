//! Records go where their heat says, and come back.

use thermocline::{Error, FullCause, Hhdi, Tier, Watermarks};

use crate::support::{MIB, Rig, assert_loaded, get, key, load, noise, small, tier};

fn share_on_fast_tier(rig: &Rig, numbers: std::ops::Range<u64>) -> f64 {
    let count = numbers.end - numbers.start;
    numbers.filter(|&number| tier(rig, key(number)) == Some(Tier::Fast)).count() as f64
        / count as f64
}

#[test]
fn migration_starts_at_the_high_watermark_and_stops_at_the_low_one() {
    let rig = Rig::with(0, small().fast_capacity(8 * MIB).memory(16 * MIB));
    let (mut next, mut fullest) = (0, 0);
    while rig.stats().migration.passes == 0 {
        let fast = rig.stats().fast;
        assert!(fast.live_bytes <= fast.high_watermark);
        fullest = fast.live_bytes;
        load(&rig, next..next + 20);
        rig.settle().unwrap();
        next += 20;
    }
    let fast = rig.stats().fast;
    assert!(fullest + 20 * 1000 > fast.high_watermark);
    assert!(
        (fast.low_watermark * 9 / 10..=fast.low_watermark).contains(&fast.live_bytes),
        "{fast:?}"
    );
}

/// Keeps reading 200 records while many more are loaded. Returns the share of the older unread
/// ones that are still on the fast tier.
fn unread_share_after_reading_during_a_load(rig: &Rig) -> f64 {
    load(rig, 0..200);
    for round in 1..20 {
        assert_loaded(rig, 0..200);
        load(rig, round * 500..round * 500 + 500);
        rig.settle().unwrap();
    }
    assert_eq!(share_on_fast_tier(rig, 0..200), 1.0);
    assert!(rig.stats().reads.cache > 0, "hits in the cache were meant to count too");
    share_on_fast_tier(rig, 500..7000)
}

#[test]
fn records_that_are_read_stay_while_newer_ones_leave() {
    let rig = Rig::with(0, small().policy(Hhdi::new()));
    assert_eq!(unread_share_after_reading_during_a_load(&rig), 0.0);
}

#[test]
fn the_adaptive_history_takes_few_new_keys_for_ones_that_came_back() {
    assert!(unread_share_after_reading_during_a_load(&Rig::new()) < 0.02);
}

#[test]
fn heat_survives_a_close() {
    let watermarks = Watermarks::Fixed { low: 0.7, high: 0.8 };
    let mut rig = Rig::with(0, small().policy(Hhdi::new()).watermarks(watermarks));
    load(&rig, 0..1000);
    (0..50).for_each(|_| assert_loaded(&rig, 0..100));
    load(&rig, 100..1000);
    rig.reopen();
    load(&rig, 1000..2500);
    rig.settle().unwrap();
    assert_eq!(share_on_fast_tier(&rig, 0..100), 1.0);
    assert!(share_on_fast_tier(&rig, 100..1000) < 0.1);
}

#[test]
fn heat_roughly_survives_a_crash() {
    let mut rig = Rig::new();
    load(&rig, 0..1000);
    (0..1100).for_each(|_| assert_loaded(&rig, 0..100));
    rig.settle().unwrap();
    rig.kill();
    load(&rig, 1000..2000);
    rig.settle().unwrap();
    assert_eq!(share_on_fast_tier(&rig, 0..100), 1.0);
    assert!(share_on_fast_tier(&rig, 100..1000) < 0.5);
}

#[test]
fn a_promoted_record_that_cools_unchanged_leaves_without_a_slow_write() {
    let rig = Rig::new();
    load(&rig, 0..100);
    rig.demote_all().unwrap();
    assert_loaded(&rig, 0..10);
    rig.settle().unwrap();
    assert_eq!((share_on_fast_tier(&rig, 0..10), share_on_fast_tier(&rig, 10..100)), (1.0, 0.0));

    let writes = rig.stats().slow.io.writes;
    rig.demote_all().unwrap();
    assert_eq!((rig.stats().slow.io.writes, rig.stats().migration.evicted), (writes, 10));
    assert_loaded(&rig, 0..100);
}

#[test]
fn scans_and_tier_of_promote_nothing() {
    let rig = Rig::new();
    load(&rig, 0..100);
    rig.demote_all().unwrap();
    assert_eq!((rig.iter().count(), share_on_fast_tier(&rig, 0..100)), (100, 0.0));
    rig.settle().unwrap();
    assert_eq!(rig.stats().fast.records, 0);
}

#[test]
fn a_run_is_snappy_until_a_later_migration_and_then_gzip() {
    let rig = Rig::new();
    let migrate = |numbers| {
        load(&rig, numbers);
        rig.demote_all().unwrap();
        rig.settle().unwrap();
        (rig.stats().slow.snappy_bytes, rig.stats().slow.gzip_bytes)
    };
    let (first_snappy, gzip) = migrate(0..1000);
    assert!((500_000..700_000).contains(&first_snappy) && gzip == 0);
    let (snappy, gzip) = migrate(1000..1010);
    assert!(
        (1..20_000).contains(&snappy) && (500_000..first_snappy).contains(&gzip),
        "{snappy} {gzip}"
    );
    assert_loaded(&rig, 0..1010);
}

#[test]
fn an_index_that_outgrows_its_memory_spills_and_the_records_stay_fast() {
    let rig = Rig::with(0, small().fast_capacity(64 * MIB).memory(MIB));
    (0..60_000).for_each(|number| rig.put(key(number), "").unwrap());
    rig.settle().unwrap();
    let stats = rig.stats();
    assert!(stats.fast.run_records > 30_000 && stats.slow.records == 0, "{stats:?}");
    let memory = stats.memory;
    let caches = memory.cache + memory.block_cache;
    assert!(
        memory.index + memory.heat + memory.filters + caches + memory.buffers <= MIB,
        "{memory:?}"
    );
    assert_eq!(rig.iter().count(), 60_000);
}

#[test]
fn a_snapshot_that_is_held_costs_slow_space_and_stops_no_write() {
    let rig = Rig::new();
    load(&rig, 0..1000);
    let snapshot = rig.snapshot();
    for round in 0..10 {
        (0..1000).for_each(|number| rig.put(key(number), noise(round, 500)).unwrap());
    }
    let old = |number| Some(crate::support::value(number, 1000).into());
    assert!((0..1000).all(|number| snapshot.get(key(number)).unwrap() == old(number)));
    assert_eq!(get(&rig, key(0)), Some(noise(9, 500)));
}

#[test]
fn full_tiers_refuse_puts_until_deletes_free_space() {
    let mut rig = Rig::with(0, small().slow_capacity(2 * MIB));
    let fill = |rig: &Rig, from: u64| {
        let refused = (from..)
            .find_map(|number| Some((number, rig.put(key(number), noise(number, 700)).err()?)));
        let (end, error) = refused.unwrap();
        assert!(matches!(error, Error::Full { cause: FullCause::Tiers, .. }), "{error}");
        end
    };
    let end = fill(&rig, 0);
    assert!(end * 700 > 2 * MIB, "only {end} records fitted");
    rig.reopen();
    assert!((0..end).all(|number| get(&rig, key(number)) == Some(noise(number, 700))));

    (0..end).step_by(2).for_each(|number| rig.delete(key(number)).unwrap());
    assert!(fill(&rig, end) > end + end / 3);
    assert!(rig.machine().contents("fast").len() as u64 <= MIB);
    assert!(rig.machine().contents("slow").len() as u64 <= 2 * MIB);
    rig.iter().for_each(|record| {
        rig.delete(record.unwrap().0).unwrap_or_else(|error| {
            assert!(matches!(error, Error::Full { cause: FullCause::Snapshots, .. }))
        })
    });
    let left: Vec<_> = rig.iter().map(|record| record.unwrap().0).collect();
    left.iter().for_each(|key| rig.delete(key).unwrap());
    rig.demote_all().unwrap();
    rig.settle().unwrap();
    assert_eq!(rig.stats().slow.used_bytes, 0);
}
