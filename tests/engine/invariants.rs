//! One test or more for each invariant in `docs/architecture.md`, in the same order.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use thermocline::internals::Worker;
use thermocline::{Db, Error, Hhdi, Tier};
use thermocline_devices::sim::{Failing, IoKind};

use crate::support::{KIB, MIB, Rig, assert_loaded, get, key, load, noise, small, tier, value};

/// Leaves `old`, synced, as the value of "k", in a segment that its neighbours keep in use.
fn bury(rig: &Rig, old: &[u8]) {
    load(rig, 0..10);
    rig.put("k", old).unwrap();
    load(rig, 10..100);
    rig.sync().unwrap();
}

/// Turns the tier over until "k" has left it, while the neighbours stay hot.
fn push_out(rig: &Rig, old: &[u8]) {
    for round in 1..12 {
        (0..3).for_each(|_| assert_loaded(rig, 0..100));
        load(rig, round * 300..round * 300 + 300);
        rig.settle().unwrap();
    }
    assert_ne!(tier(rig, "k"), Some(Tier::Fast));
    assert!(rig.find("fast", old).is_some(), "the test needs the old record to be still there");
}

/// Runs `work` in the middle of the next read of `disk`.
fn during_read(
    rig: &Rig,
    disk: &'static str,
    work: impl FnOnce(&Db) + Send + 'static,
) -> Arc<AtomicBool> {
    let (done, mut pending) = (Arc::new(AtomicBool::new(false)), Some((work, Db::clone(rig))));
    let flag = done.clone();
    rig.machine().on_read(Some(Box::new(move |name| {
        if let Some((work, db)) = pending.take_if(|_| name == disk) {
            work(&db);
            flag.store(true, Ordering::Relaxed);
        }
    })));
    done
}

#[test]
fn a_dead_version_in_the_log_never_shadows_a_demoted_one() {
    // The default policy would keep a key that was written thrice over keys that are never read.
    let (mut rig, old) = (Rig::with(0, small().policy(Hhdi::new())), noise(1000, 200));
    bury(&rig, &old);
    rig.put("k", "new").unwrap();
    rig.put("k", noise(1001, 3000)).unwrap();
    push_out(&rig, &old);
    rig.cut_power();
    assert_eq!(get(&rig, "k"), Some(noise(1001, 3000)));
}

#[test]
fn an_unsynced_put_does_not_free_the_synced_record_that_it_replaced() {
    for seed in 0..30 {
        let mut rig = Rig::with(seed, small());
        (0..100).for_each(|number| rig.put(key(number), noise(0, 1000)).unwrap());
        rig.sync().unwrap();
        let rounds = 5 + seed;
        for round in 1..=rounds {
            (0..100).for_each(|number| rig.put(key(number), noise(round, 1000)).unwrap());
        }
        rig.cut_power();
        let round_of =
            |number| (0..=rounds).find(|&round| get(&rig, key(number)) == Some(noise(round, 1000)));
        let found: Vec<_> = (0..100).map(|number| round_of(number).unwrap()).collect();
        assert!(
            found.is_sorted_by(|a, b| a >= b) && found[0] - found[99] <= 1,
            "seed {seed}: {found:?}"
        );
    }
}

#[test]
fn space_is_not_reused_while_a_reader_is_inside_it() {
    for disk in ["fast", "slow"] {
        let mut rig = Rig::new();
        load(&rig, 0..20);
        if disk == "slow" {
            rig.demote_all().unwrap();
        }
        rig.reopen();
        let done = during_read(&rig, disk, |db| {
            (0..20).for_each(|number| db.delete(key(number)).unwrap());
            load(db, 100..6000);
            db.settle().unwrap();
        });
        // A scan pages in the outlines first, so that the hook waits for the read of the record.
        assert_eq!(rig.snapshot().range(key(50)..key(51)).count(), 0);
        assert_eq!(get(&rig, key(5)), Some(value(5, 1000)), "on the {disk} tier");
        assert!(done.load(Ordering::Relaxed));
    }
}

#[test]
fn a_promotion_is_dropped_if_its_key_was_written_since_even_if_that_write_was_demoted() {
    for is_deleted in [false, true] {
        let mut rig = Rig::new();
        rig.put("k", "old").unwrap();
        rig.demote_all().unwrap();
        let done = during_read(&rig, "slow", move |db| {
            if is_deleted { db.delete("k") } else { db.put("k", "new") }.unwrap();
            db.demote_all().unwrap();
        });
        assert_eq!(get(&rig, "k"), Some(b"old".to_vec()));
        assert!(done.load(Ordering::Relaxed));
        rig.settle().unwrap();
        let expected = (!is_deleted).then(|| b"new".to_vec());
        assert_eq!(get(&rig, "k"), expected);
        rig.kill();
        assert_eq!(get(&rig, "k"), expected);
    }
}

#[test]
fn a_waiting_promotion_is_dropped_if_its_key_is_written() {
    let rig = Rig::new();
    rig.put("k", "old").unwrap();
    rig.demote_all().unwrap();
    assert!(get(&rig, "k").is_some());
    rig.delete("k").unwrap();
    rig.settle().unwrap();
    assert_eq!((get(&rig, "k"), rig.stats().migration.promoted), (None, 0));
}

#[test]
fn a_value_that_was_overwritten_while_it_was_read_is_not_cached() {
    let mut rig = Rig::new();
    rig.put("k", "old").unwrap();
    rig.reopen();
    during_read(&rig, "fast", |db| db.put("k", "new").unwrap());
    assert_eq!(get(&rig, "k"), Some(b"old".to_vec()));
    assert_eq!(get(&rig, "k"), Some(b"new".to_vec()));
}

#[test]
fn a_survivor_that_is_overwritten_while_cleaning_carries_it_stays_dead() {
    let mut rig = Rig::with(0, small().fast_capacity(4 * MIB));
    for number in 0..60 {
        rig.put(key(number), "old").unwrap();
        (0..30).for_each(|_| rig.put("filler", noise(number, 1000)).unwrap());
    }
    (0..6).for_each(|_| assert!(rig.step(Worker::Migrator)));
    assert_eq!(rig.stats().migration.cleanings, 0, "the round was meant to be under way");
    (0..60).for_each(|number| rig.put(key(number), "new").unwrap());
    rig.settle().unwrap();
    assert!(rig.stats().migration.survivor_bytes > 0);
    for _ in 0..2 {
        assert!((0..60).all(|number| get(&rig, key(number)) == Some(b"new".to_vec())));
        rig.kill();
    }
}

#[test]
fn a_dropped_tombstone_uncovers_nothing_in_the_log() {
    let (mut rig, old) = (Rig::new(), noise(1000, 200));
    bury(&rig, &old);
    rig.delete("k").unwrap();
    push_out(&rig, &old);
    rig.cut_power();
    assert_eq!(get(&rig, "k"), None);
}

#[test]
fn a_tombstone_outlives_merges_that_leave_out_the_run_beneath_it() {
    let rig = Rig::new();
    load(&rig, 0..10_000);
    rig.demote_all().unwrap();
    rig.settle().unwrap();
    rig.delete(key(7)).unwrap();
    let merges = rig.stats().migration.merges;
    for number in 10_000..10_030 {
        load(&rig, number..number + 1);
        rig.demote_all().unwrap();
        rig.settle().unwrap();
        assert_eq!(get(&rig, key(7)), None);
    }
    assert!(rig.stats().migration.merges > merges);
}

#[test]
fn a_sector_with_synced_records_is_never_written_again() {
    let mut rig = Rig::with(0, small().fast_capacity(16 * MIB).memory(16 * MIB));
    rig.machine().start_trace();
    let mut synced = Vec::new();
    for number in 0..60 {
        rig.put(key(number), noise(number, 100)).unwrap();
        rig.sync().unwrap();
        synced.push((rig.machine().trace().len(), rig.find("fast", &noise(number, 100)).unwrap()));
        if number % 20 == 10 {
            rig.put("unsynced", "1").unwrap();
            rig.kill();
        }
    }
    let trace = rig.machine().trace();
    for (when, offset) in synced {
        let sector = offset / (4 * KIB) * (4 * KIB);
        let mut writes =
            trace[when..].iter().filter(|io| io.disk == "fast" && io.kind == IoKind::Write);
        assert!(
            !writes.any(|io| io.offset < sector + 4 * KIB && sector < io.offset + io.len as u64)
        );
    }
}

#[test]
fn records_left_in_a_reused_segment_never_replay() {
    let mut rig = Rig::new();
    for round in 0..40 {
        (0..100).for_each(|number| rig.put(key(number), noise(round, 1000)).unwrap());
        (0..100).for_each(|number| rig.delete(key(number)).unwrap());
        rig.demote_all().unwrap();
        rig.kill();
        assert_eq!(rig.iter().count(), 0);
    }
}

#[test]
fn a_commit_that_survived_beyond_a_hole_is_not_replayed_after_a_later_crash() {
    let mut rig = Rig::with(0, small().fast_capacity(16 * MIB).memory(16 * MIB));
    let lost = noise(1, 10_000);
    rig.put("synced", "1").unwrap();
    rig.sync().unwrap();
    rig.put("lost", &lost).unwrap();
    rig.put("beyond", noise(2, 10_000)).unwrap();
    // What power loss might leave: both on the disk but for one sector, and nothing in staging.
    rig.machine().fail_next("fast", IoKind::Sync);
    rig.sync().unwrap_err();
    rig.close();
    assert!(rig.find("fast", &noise(2, 10_000)).is_some());
    rig.machine().flip_bit("fast", rig.find("fast", &lost).unwrap() + 5000, 0);
    let mut staging = rig.machine().staging(512 * KIB as usize);
    staging.write(0, &vec![0; staging.size()]);

    rig.reopen();
    assert_eq!(crate::support::keys(rig.iter()), ["synced"]);
    rig.put("lost", &lost).unwrap();
    rig.sync().unwrap();
    rig.cut_power();
    assert_eq!(crate::support::keys(rig.iter()), ["lost", "synced"]);
}

#[test]
fn a_failed_write_or_sync_of_the_fast_tier_stops_writes_until_reopening() {
    for kind in [IoKind::Write, IoKind::Sync] {
        let mut rig = Rig::new();
        load(&rig, 0..10);
        rig.machine().fail_next("fast", kind);
        assert!(matches!(rig.sync(), Err(Error::Io { .. })));
        for refused in [rig.sync(), rig.put("k", "v"), rig.delete(key(0)), rig.demote_all()] {
            assert!(matches!(refused, Err(Error::Poisoned { .. })));
        }
        assert!(rig.stats().fast.error.is_some());
        assert_loaded(&rig, 0..10);
        rig.reopen();
        assert_loaded(&rig, 0..10);
        rig.put("k", "v").unwrap();
    }
}

#[test]
fn a_failing_slow_tier_leaves_the_records_on_the_fast_one() {
    let rig = Rig::new();
    rig.machine().set_failing("slow", Failing::Writes);
    let (end, error) =
        (0..).find_map(|n| Some((n, rig.put(key(n), value(n, 1000)).err()?))).unwrap();
    assert!(matches!(error, Error::SlowTierFailing { .. }), "{error}");
    assert!(rig.demote_all().is_err() && rig.settle().is_err());
    assert!(rig.stats().slow.error.is_some());
    assert_eq!(rig.stats().fast.records, end);
    assert_loaded(&rig, 0..end);

    rig.machine().set_failing("slow", Failing::No);
    load(&rig, end..2 * end);
    assert_eq!(rig.stats().slow.error, None);
    assert_loaded(&rig, 0..2 * end);
}
