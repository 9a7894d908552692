//! Space that is mostly dead comes back by itself, and `compact` frees the rest.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use thermocline::Error;
use thermocline::internals::Simulation;
use thermocline_devices::sim::Machine;

use super::{ingest, roomy};
use crate::support::{Clock, KIB, MIB, Rig, eventually, get, key, noise, small, value};

const HOUR: Duration = Duration::from_secs(3600);

/// What the records take on both tiers.
fn used(rig: &Rig) -> u64 {
    let stats = rig.stats();
    stats.slow.used_bytes + stats.fast.live_bytes - stats.fast.bookkeeping_bytes
}

#[track_caller]
fn assert_settles_below(rig: &Rig, bytes: u64) {
    rig.settle().unwrap();
    assert!(used(rig) < bytes, "{} bytes are in use", used(rig));
}

#[test]
fn cold_records_are_freed_although_what_replaced_them_stays_on_the_fast_tier() {
    let ways: [fn(&Rig, u64); 2] = [
        |rig, number| rig.delete(key(number)).unwrap(),
        |rig, number| rig.put(key(number), "short").unwrap(),
    ];
    for replace in ways {
        let mut rig = Rig::with(0, roomy());
        ingest(&rig, 0..2000, |_| 4000);
        (0..2000).filter(|number| number % 4 > 0).for_each(|number| replace(&rig, number));
        assert_settles_below(&rig, 5 * MIB / 2);
        let state = Vec::from_iter(rig.iter().map(Result::unwrap));
        rig.cut_power();
        assert!(rig.iter().map(Result::unwrap).eq(state));
        rig.check();
    }
}

#[test]
fn only_the_part_that_is_dead_is_rewritten() {
    let rig = Rig::with(0, roomy());
    ingest(&rig, 0..10_000, |_| 1000);
    // A later migration has it recompressed, which is not what is counted.
    ingest(&rig, 10_000..10_001, |_| 0);
    rig.settle().unwrap();
    let before = rig.stats().slow.io.written_bytes;
    (0..2000).for_each(|number| rig.delete(key(number)).unwrap());
    assert_settles_below(&rig, 8300 * KIB);
    assert!(rig.stats().slow.io.written_bytes - before < MIB / 2);
}

#[test]
fn a_few_long_values_among_many_short_rows_are_freed() {
    for long in [40 << 10, 400 << 10] {
        let (rig, every) = (Rig::with(0, roomy()), long / 400);
        ingest(&rig, 0..20_000, |number| if number % every == 1 { long as usize } else { 20 });
        (1..20_000).step_by(every as usize).for_each(|number| rig.delete(key(number)).unwrap());
        assert_settles_below(&rig, 3 * MIB / 2);
    }
}

#[test]
fn rows_that_a_newer_slow_run_hides_are_freed() {
    let rig = Rig::with(0, roomy());
    ingest(&rig, 0..8000, |_| 1000);
    ingest(&rig, 0..8000, |_| 10);
    assert_settles_below(&rig, MIB / 2);
    assert_eq!(get(&rig, key(7)), Some(noise(7, 10)));
}

#[test]
fn what_a_snapshot_has_kept_is_freed_when_it_ends() {
    for is_merged in [false, true] {
        let rig = Rig::with(0, roomy());
        ingest(&rig, 0..20_000, |number| if number % 100 == 0 { 30_000 } else { 10 });
        let snapshot = rig.snapshot();
        (0..20_000).step_by(100).for_each(|number| rig.delete(key(number)).unwrap());
        if is_merged { rig.compact() } else { rig.settle() }.unwrap();
        assert_eq!(snapshot.get(key(100)).unwrap().unwrap(), noise(100, 30_000));
        drop(snapshot);
        assert_settles_below(&rig, MIB);
        rig.check();
    }
}

#[test]
fn expired_records_are_freed_in_every_layer_although_a_few_among_them_last() {
    for (count, len, is_demoted) in [(3000, 1000, true), (2000, 1000, false), (20_000, 100, false)]
    {
        let clock = Clock::default();
        let rig = Rig::with(0, clock.drive(roomy().fast_capacity(8 * MIB)));
        for number in 0..count {
            let ttl = if number % 10 == 0 { 10_000 * HOUR } else { HOUR / 60 };
            rig.put_for(key(number), noise(number, len), ttl).unwrap();
        }
        if is_demoted { rig.demote_all() } else { rig.settle() }.unwrap();
        let before = used(&rig);
        clock.advance(61_000);
        assert_settles_below(&rig, before / 3);
        assert_eq!(rig.iter().count() as u64, count / 10);
    }
}

#[test]
fn the_tombstones_go_too() {
    let rig = Rig::with(0, roomy().fast_capacity(8 * MIB));
    ingest(&rig, 0..60_000, |_| 20);
    (0..60_000).for_each(|number| rig.delete(key(number)).unwrap());
    assert_settles_below(&rig, 400 * KIB);
}

#[test]
fn compact_frees_all_that_is_dead_and_leaves_hot_records_where_they_are() {
    let rig = Rig::with(0, roomy());
    (0..8000).for_each(|number| rig.put(key(number), noise(number, 1000)).unwrap());
    (10..8000).for_each(|number| rig.delete(key(number)).unwrap());
    (0..10).for_each(|number| rig.put(key(number), "hot").unwrap());
    rig.compact().unwrap();
    let stats = rig.stats();
    assert_eq!((stats.slow.used_bytes, stats.fast.records), (0, 10));

    // One run, of which too little is dead for the store to act by itself.
    ingest(&rig, 100..4100, |_| 1000);
    (100..4100).step_by(5).for_each(|number| rig.put(key(number), "hot").unwrap());
    rig.compact().unwrap();
    assert_eq!(rig.stats().slow.records, 3200);
    let before = rig.stats().slow.io.written_bytes;
    rig.compact().unwrap();
    assert_eq!(rig.stats().slow.io.written_bytes, before);
}

#[test]
fn the_background_threads_notice_a_few_deletes_by_themselves() {
    let simulation = Simulation { threads: true, ..Simulation::new(Machine::new(0, 4096)) };
    let rig = Rig::on(simulation, roomy());
    ingest(&rig, 0..8, |_| 500_000);
    rig.settle().unwrap();
    // Long enough for them to fall asleep.
    std::thread::sleep(Duration::from_millis(1200));
    (0..7).for_each(|number| rig.delete(key(number)).unwrap());
    eventually(|| used(&rig) < MIB);
}

#[test]
fn filling_a_store_and_emptying_it_writes_the_slow_tier_a_few_times_over() {
    let rig = Rig::with(0, small().slow_capacity(8 * MIB));
    let scattered = |number: u64| key(number.wrapping_mul(7919) % 100_003);
    let count = (0..).take_while(|&it| rig.put(scattered(it), value(it, 1000)).is_ok()).count();
    assert!(count > 13_000, "{count}");
    let before = rig.stats().migration.passes;
    for number in 0..count as u64 {
        rig.delete(scattered(number)).unwrap();
        if number % 50 == 0 {
            rig.settle().unwrap();
        }
        // Until space comes back only tombstones can leave, and a few are not worth a run.
        assert!(number != 1000 || rig.stats().migration.passes - before <= 10);
    }
    let written = rig.stats().slow.io.written_bytes;
    assert!(written <= 8 * 8 * MIB, "{written} bytes");
}

#[test]
fn a_long_value_that_there_is_no_room_to_rewrite_keeps_nothing_else_from_being_freed() {
    let rig = Rig::with(0, roomy().fast_capacity(8 * MIB).slow_capacity(8 * MIB));
    rig.put(key(0), noise(0, 1_600_000)).unwrap();
    let snapshot = rig.snapshot();
    rig.put(key(0), noise(1, 1_500_000)).unwrap();
    rig.demote_all().unwrap();
    ingest(&rig, 1..3900, |_| 1000);
    drop(snapshot);
    (1..3900).for_each(|number| rig.delete(key(number)).unwrap());
    assert_settles_below(&rig, 7 * MIB / 2);
    assert_eq!(get(&rig, key(0)), Some(noise(1, 1_500_000)));
}

#[test]
fn an_ingest_into_a_full_tier_is_refused_although_another_thread_keeps_writing() {
    let rig = Rig::with(0, small().slow_capacity(4 * MIB));
    ingest(&rig, 0..2800, |_| 1000);
    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Ordering::Relaxed) {
                rig.put("counter", "").unwrap();
            }
        });
        let mut more = rig.ingest().unwrap();
        let outcome = (2800..5000).try_for_each(|it| more.put(key(it), noise(it, 1000)));
        is_over.store(true, Ordering::Relaxed);
        assert!(matches!(outcome, Err(Error::Full { .. })), "{outcome:?}");
    });
}
