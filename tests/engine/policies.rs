//! The policies and the watermarks, in a whole store.

use std::ops::Range;

use thermocline::internals::access_log;
use thermocline::{Error, Hhdi, Ltu, Options, Policy, Siberia, Tier, Watermarks};

use crate::support::{MIB, Rig, assert_loaded, get, key, load, noise, policies, small, tier};

fn on_fast_tier(rig: &Rig, numbers: Range<u64>) -> usize {
    numbers.filter(|&number| tier(rig, key(number)) == Some(Tier::Fast)).count()
}

/// Reads `hot` over and over, while `cold` is written.
fn keep_reading(rig: &Rig, hot: Range<u64>, cold: Range<u64>) {
    for start in cold.step_by(100) {
        assert_loaded(rig, hot.clone());
        load(rig, start..start + 100);
        rig.settle().unwrap();
    }
}

#[test]
fn every_policy_follows_a_hot_set_that_moves_and_can_take_over_from_another() {
    let mut rig = Rig::with(0, small().fast_capacity(2 * MIB).memory(4 * MIB));
    load(&rig, 0..8000);
    for (round, policy) in (0..).zip(policies()) {
        rig.options = rig.options.clone().policy(policy);
        rig.reopen();
        let hot = round * 500..round * 500 + 200;
        assert_eq!(on_fast_tier(&rig, hot.clone()), 0);
        keep_reading(&rig, hot.clone(), 4000..8000);
        assert_eq!(on_fast_tier(&rig, hot), 200, "{policy:?}");
    }
}

#[test]
fn neither_a_scan_nor_a_get_of_every_key_costs_the_hot_set_two_points() {
    const KEYS: u64 = 8000;
    let rig = Rig::with(0, small().fast_capacity(2 * MIB).memory(4 * MIB));
    load(&rig, 0..KEYS);
    let read = |number| {
        assert_loaded(&rig, number..number + 1);
        if number % 16 == 0 {
            rig.settle().unwrap();
        }
    };
    let mut random = fastrand::Rng::with_seed(1);
    let mut percent_hit = |gets: u64| {
        let before = rig.stats().reads.slow;
        (0..gets).for_each(|_| read(random.u64(..1500) * 5));
        100.0 - 100.0 * (rig.stats().reads.slow - before) as f64 / gets as f64
    };
    percent_hit(20_000);
    let settled = percent_hit(1500);
    assert!(settled > 98.0, "{settled}");

    assert_eq!(rig.iter().count() as u64, KEYS);
    let after_scan = percent_hit(1500);
    (0..KEYS).for_each(read);
    let after_gets = percent_hit(1500);
    assert!(after_scan.min(after_gets) > settled - 2.0, "{settled}, {after_scan}, {after_gets}");
}

#[test]
fn one_large_lukewarm_value_does_not_evict_many_small_hot_ones() {
    for policy in policies() {
        let rig = Rig::with(0, small().policy(policy));
        load(&rig, 0..1000);
        rig.put("large", noise(0, 60_000)).unwrap();
        for round in 0..8 {
            assert_loaded(&rig, 0..1000);
            assert!(get(&rig, "large").is_some());
            load(&rig, 1000 + round * 12..1012 + round * 12);
            rig.settle().unwrap();
        }
        rig.put("larger", noise(1, 120_000)).unwrap();
        assert_loaded(&rig, 0..1000);
        rig.settle().unwrap();
        assert_eq!(
            (on_fast_tier(&rig, 0..1000), tier(&rig, "larger")),
            (1000, Some(Tier::Slow)),
            "{policy:?}"
        );
    }
}

#[test]
fn siberia_promotes_and_demotes_by_its_log_which_is_bounded_and_survives_a_restart() {
    let policy = Siberia::new().sample_rate(0.5).slice(1000);
    let mut rig = Rig::with(0, small().fast_capacity(2 * MIB).memory(4 * MIB).policy(policy));
    load(&rig, 0..8000);
    rig.settle().unwrap();
    assert_loaded(&rig, 0..50);
    rig.settle().unwrap();
    assert_eq!(rig.stats().migration.promoted, 0, "a read alone promotes nothing into a full tier");

    keep_reading(&rig, 0..300, 2000..8000);
    assert_eq!(on_fast_tier(&rig, 0..300), 300);
    rig.reopen();
    let log = access_log(&rig);
    assert!(
        (3..20).contains(&log.slices.len())
            && log.keys.values().any(|sampled| *sampled == key(7).into_bytes())
    );
    assert!(log.slices.iter().all(|slice| (400..800).contains(&slice.len())));

    keep_reading(&rig, 1000..1300, 2000..8000);
    assert_eq!((on_fast_tier(&rig, 0..300), on_fast_tier(&rig, 1000..1300)), (0, 300));
    rig.options = rig.options.clone().policy(Policy::Adaptive);
    rig.reopen();
    rig.settle().unwrap();
    assert!(access_log(&rig).slices.is_empty());
}

#[test]
fn heat_takes_8_bytes_a_record_or_12_for_ltu_and_at_most_4_more_for_history() {
    for (policy, bytes) in
        [(Hhdi::new().into(), 8..=8), (Ltu::new().into(), 12..=12), (Policy::Adaptive, 8..=12)]
    {
        let rig = Rig::with(0, Options::new().fast_capacity(32 * MIB).policy(policy));
        let mut loaded = 0;
        while rig.stats().migration.passes == 0 {
            // They are too long to be spilled early.
            (loaded..loaded + 1000).for_each(|it| rig.put(key(it), noise(it, 260)).unwrap());
            rig.settle().unwrap();
            loaded += 1000;
        }
        assert!(
            bytes.contains(&(rig.stats().memory.heat / loaded)),
            "{policy:?}: {:?}",
            rig.stats().memory
        );
    }
}

#[test]
fn fixed_watermarks_and_hhdis_thresholds_are_kept_to() {
    let hhdi = Hhdi::new().storage_threshold(0.6).heat_threshold(0.5);
    for options in
        [small().policy(hhdi), small().watermarks(Watermarks::Fixed { low: 0.3, high: 0.6 })]
    {
        let (rig, usual) = (Rig::with(0, options), Rig::new().stats().fast.high_watermark as f64);
        for start in (0..5000).step_by(250) {
            load(&rig, start..start + 250);
            rig.settle().unwrap();
            let fast = rig.stats().fast;
            assert!(
                fast.live_bytes <= fast.high_watermark
                    && fast.high_watermark / 2 == fast.low_watermark
            );
            assert!((fast.high_watermark as f64 / usual - 0.75).abs() < 0.001);
        }
    }
}

#[test]
fn the_low_watermark_adjusts_itself_within_its_range() {
    let rig = Rig::with(0, small().policy(Hhdi::new()));
    let mut seen = std::collections::BTreeSet::new();
    for start in (0..6000).step_by(50) {
        load(&rig, start..start + 50);
        rig.settle().unwrap();
        let fast = rig.stats().fast;
        seen.insert((80.0 * fast.low_watermark as f64 / fast.high_watermark as f64).round() as u32);
    }
    assert!(seen.len() > 1 && seen.iter().all(|low| (60..=76).contains(low)), "{seen:?}");
}

#[test]
fn a_store_that_is_only_read_fills_more_of_the_fast_tier_until_it_is_written() {
    let rig = Rig::with(0, small().fast_capacity(2 * MIB).memory(4 * MIB));
    load(&rig, 0..8000);
    rig.settle().unwrap();
    let usual = rig.stats().fast.high_watermark;
    for start in (0..4000).step_by(20).cycle().take(1000) {
        assert_loaded(&rig, start..start + 20);
        rig.settle().unwrap();
    }
    let fast = rig.stats().fast;
    assert!(fast.live_bytes + fast.bookkeeping_bytes > usual, "{fast:?}");
    load(&rig, 8000..9000);
    rig.settle().unwrap();
    assert!(rig.stats().fast.high_watermark <= usual);
}

#[test]
fn a_store_that_is_only_read_is_packed_and_still_takes_a_flood_of_writes() {
    const KEYS: u64 = 16_000;
    let rig = Rig::with(0, small().fast_capacity(4 * MIB).memory(4 * MIB));
    load(&rig, 0..KEYS);
    rig.settle().unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut fullness_after = |gets: u64| {
        for _ in 0..gets / 20 {
            for number in [(); 20].map(|()| (KEYS as f64 * random.f64().powi(2)) as u64) {
                assert_loaded(&rig, number..number + 1);
            }
            rig.settle().unwrap();
        }
        let fast = rig.stats().fast;
        (fast.live_bytes + fast.bookkeeping_bytes) as f64 / fast.capacity as f64
    };
    fullness_after(15_000);
    let mean = (0..10).map(|_| fullness_after(500)).sum::<f64>() / 10.0;
    assert!(mean > 0.84, "{mean}");

    let packed = rig.stats().fast.high_watermark;
    load(&rig, KEYS..KEYS + 150);
    rig.settle().unwrap();
    assert!(rig.stats().fast.high_watermark < packed / 100 * 96, "a few writes make room for more");
    load(&rig, KEYS + 150..2 * KEYS);
    assert_loaded(&rig, 0..2 * KEYS);
}

#[test]
fn settings_that_cannot_work_are_refused() {
    let root = tempfile::tempdir().unwrap();
    let wrong = [
        small().policy(Hhdi::new().alpha(f64::NAN)),
        small().policy(Hhdi::new().heat_threshold(1.0)),
        small().policy(Ltu::new().beta(-1.0)),
        small().policy(Siberia::new().sample_rate(0.0)),
        small().policy(Siberia::new().slice(0)),
        small().watermarks(Watermarks::Fixed { low: 0.5, high: 0.99 }),
        small().watermarks(Watermarks::Fixed { low: 0.7, high: 0.6 }),
    ];
    for options in wrong {
        assert!(
            matches!(options.open(root.path().join("data")), Err(Error::InvalidOptions { .. })),
            "{options:?}"
        );
    }
}
