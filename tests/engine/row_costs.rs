//! What small rows cost in reads and in memory, and which of them stay on the fast tier.

use thermocline::{MemoryStats, Options, Policy, Tier};

use crate::support::{KIB, MIB, Rig, get, policies, requests, small, tier, value};

fn scattered(number: u64) -> String {
    format!("{:016x}", number.wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

fn store_of(rows: u64, options: Options) -> Rig {
    let rig = Rig::with(0, options);
    (0..rows).for_each(|number| rig.put(scattered(number), value(number, 100)).unwrap());
    rig.settle().unwrap();
    rig
}

#[track_caller]
fn read(rig: &Rig, number: u64) {
    assert_eq!(get(rig, scattered(number)), Some(value(number, 100)));
}

/// The reads of the fast tier for each of 2,000 random gets, and their bytes.
fn fast_reads_a_get(rig: &Rig, rows: u64) -> (f64, u64) {
    let (mut rng, before) = (fastrand::Rng::with_seed(1), rig.stats().fast.io);
    let (_, slow_reads, _) = requests(rig, || (0..2000).for_each(|_| read(rig, rng.u64(..rows))));
    assert_eq!(slow_reads, 0);
    let after = rig.stats().fast.io;
    let reads = after.reads - before.reads;
    (reads as f64 / 2000.0, (after.read_bytes - before.read_bytes) / reads)
}

/// Has reads pay for the merges that they want.
fn warm_up(rig: &Rig, rows: u64) {
    let mut rng = fastrand::Rng::with_seed(0);
    for _ in 0..20 {
        (0..500).for_each(|_| read(rig, rng.u64(..rows)));
        rig.settle().unwrap();
    }
}

fn assert_within_budget(rig: &Rig) {
    let MemoryStats { budget, index, heat, filters, cache, block_cache, buffers, .. } =
        rig.stats().memory;
    let used = index + heat + filters + cache + block_cache + buffers;
    assert!(used <= budget, "{:?}", rig.stats().memory);
}

#[test]
fn a_get_of_a_spilled_row_is_one_small_read_and_the_row_takes_four_bytes_at_most() {
    let [fewer, more] = [100_000, 250_000].map(|rows| {
        let rig = store_of(rows, small().fast_capacity(64 * MIB).memory(8 * MIB));
        warm_up(&rig, rows);
        let (reads, bytes) = fast_reads_a_get(&rig, rows);
        assert!(reads <= 1.1 && bytes <= 8 * KIB, "{reads} reads of {bytes} bytes");
        assert_within_budget(&rig);
        let stats = rig.stats();
        (stats.fast.run_records, stats.memory.heat + stats.memory.filters)
    });
    let (rows, memory) = (more.0 - fewer.0, more.1 - fewer.1);
    assert!(rows > 120_000 && memory <= 4 * rows, "{memory} bytes for {rows} more rows");
}

#[test]
fn the_fast_tier_fills_although_its_filters_do_not_fit_and_a_get_is_then_two_reads() {
    let rig = store_of(300_000, small().fast_capacity(40 * MIB).memory(MIB));
    warm_up(&rig, 300_000);
    let stats = rig.stats();
    assert_eq!(stats.slow.records, 0);
    let (reads, bytes) = fast_reads_a_get(&rig, 300_000);
    assert!((1.2..=2.2).contains(&reads) && bytes <= 8 * KIB, "{reads} reads of {bytes} bytes");
    assert_within_budget(&rig);
}

#[test]
fn a_filter_that_is_not_in_memory_is_read_a_page_at_a_time() {
    let mut rig =
        store_of(60_000, small().fast_capacity(8 * MIB).slow_capacity(1024 * MIB).memory(16 * MIB));
    rig.demote_all().unwrap();
    rig.compact().unwrap();
    rig.settle().unwrap();
    rig.reopen();
    let before = rig.stats();
    assert_eq!(get(&rig, scattered(60_000)), None);
    let after = rig.stats();
    // The extent's directory, and one page.
    assert!((1..=12 * KIB).contains(&(after.fast.io.read_bytes - before.fast.io.read_bytes)));
    assert_eq!(after.slow.io.reads, before.slow.io.reads);
}

#[test]
fn under_every_policy_scattered_hot_rows_win_the_fast_tier_and_keep_it_through_a_load() {
    const ROWS: u64 = 40_000;
    for policy in policies() {
        let mut rig = store_of(ROWS, small().policy(policy));
        // Each round has so many hot rows and new ones. Siberia's access log has room for 2,700.
        let each = if matches!(policy, Policy::Siberia(_)) { 1000 } else { 2000 };
        // In the order of their numbers, neighbouring keys would come at fixed distances.
        let mut order = Vec::from_iter((0..ROWS).step_by((ROWS / each) as usize));
        fastrand::Rng::with_seed(0).shuffle(&mut order);
        let hot = || order.iter().copied();
        let read_hot_rows = |rig: &Rig| {
            for number in hot() {
                read(rig, number);
                if number % 2000 == 0 {
                    rig.settle().unwrap();
                }
            }
        };
        (0..6).for_each(|_| read_hot_rows(&rig));
        rig.reopen();
        let (before, mut loaded) = (rig.stats().migration, ROWS);
        for _ in 0..20_000 / each {
            (loaded..loaded + each).for_each(|it| rig.put(scattered(it), value(it, 100)).unwrap());
            loaded += each;
            read_hot_rows(&rig);
        }
        let after = rig.stats();
        assert!(after.migration.demoted > before.demoted + 10_000, "{policy:?}: {after:?}");
        assert!(after.reads.fast_runs > 0, "{policy:?}");
        let fast = hot().filter(|&it| tier(&rig, scattered(it)) == Some(Tier::Fast)).count();
        let promoted = after.migration.promoted;
        assert!(
            20 * fast as u64 >= 19 * each && 5 * promoted <= each,
            "{policy:?}: {fast}, {after:?}"
        );
    }
}

#[test]
fn a_first_read_promotes_a_row_into_a_tier_that_is_full_of_rows_that_were_only_loaded() {
    let rig = store_of(60_000, small());
    for number in (0..40_000).step_by(10) {
        read(&rig, number);
        if number % 1000 == 0 {
            rig.settle().unwrap();
        }
    }
    let stats = rig.stats();
    assert!(stats.migration.promoted * 10 >= stats.reads.slow * 9, "{stats:?}");
}

#[test]
fn an_owners_rows_are_read_with_few_seeks_although_they_were_loaded_apart() {
    const OWNERS: u64 = 1000;
    let rig = Rig::with(0, small().memory(4 * MIB));
    let key = |owner: u64, row: u64| format!("{}/{row:02}", scattered(owner));
    for (row, owner) in (0..50).flat_map(|row| (0..OWNERS).map(move |owner| (row, owner))) {
        rig.put(key(owner, row), value(owner * 50 + row, 100)).unwrap();
    }
    let read_owners = |owners: std::ops::Range<u64>| {
        for (owner, row) in owners.flat_map(|owner| (0..50).map(move |row| (owner, row))) {
            assert_eq!(get(&rig, key(owner, row)), Some(value(owner * 50 + row, 100)));
        }
    };
    for start in (0..500).step_by(50) {
        read_owners(start..start + 50);
        rig.settle().unwrap();
    }
    let (_, slow_reads, _) = requests(&rig, || read_owners(500..600));
    assert!(slow_reads <= 300, "{slow_reads} for 100 owners");
    assert_within_budget(&rig);
}
