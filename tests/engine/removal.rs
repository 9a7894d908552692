//! Range deletes and expiry.

use std::time::Duration;

use thermocline::{Batch, Error, MAX_KEY_LEN, Prefix};

use crate::support::{
    Clock, MIB, Rig, assert_loaded, get, key, keys, load, noise, requests, small,
};

#[test]
fn a_range_delete_makes_no_request_and_its_space_comes_back() {
    let mut rig = Rig::new();
    (0..20_000).map(|step| step * 7919 % 20_000).for_each(|number| load(&rig, number..number + 1));
    rig.settle().unwrap();
    assert_loaded(&rig, 5000..5010);
    let before = rig.stats().slow.used_bytes;
    assert_eq!(requests(&rig, || rig.delete_range(key(2000)..key(18_000)).unwrap()), (0, 0, 0));
    for _ in 0..2 {
        assert_eq!((get(&rig, key(5000)), rig.iter().count()), (None, 4000));
        rig.kill();
    }
    rig.settle().unwrap();
    assert!(
        rig.stats().slow.used_bytes < before / 4,
        "{} of {before}",
        rig.stats().slow.used_bytes
    );
    assert_loaded(&rig, 1990..2000);
}

#[test]
fn a_snapshot_keeps_a_deleted_range_until_it_is_dropped() {
    let directory = tempfile::tempdir().unwrap();
    let db = small().open(&directory).unwrap();
    load(&db, 0..5000);
    let snapshot = db.snapshot();
    db.delete_range(..).unwrap();
    db.settle().unwrap();
    assert_eq!((snapshot.iter().count(), db.iter().count()), (5000, 0));
    drop(snapshot);
    crate::support::eventually(|| db.stats().slow.used_bytes == 0 && db.stats().fast.records == 0);
}

#[test]
fn a_range_delete_in_a_batch_takes_the_writes_before_it_and_spares_those_after() {
    let mut rig = Rig::new();
    let mut batch = Batch::new();
    batch.put("a/before", "");
    batch.put("b/outside", "");
    batch.delete_range(Prefix("a/"));
    batch.put("a/after", "");
    rig.write(batch).unwrap();
    rig.kill();
    assert_eq!(keys(rig.iter()), ["a/after", "b/outside"]);
}

#[test]
fn an_inverted_range_has_no_keys() {
    let rig = Rig::new();
    load(&rig, 0..10);
    let inverted = || key(8)..key(2);
    rig.delete_range(inverted()).unwrap();
    rig.demote(inverted()).unwrap();
    rig.promote(inverted()).unwrap();
    assert_eq!((rig.estimate(inverted()).unwrap().records, rig.stats().fast.records), (0, 10));
    assert_eq!(rig.transaction().range(inverted()).count(), 0);
}

#[test]
fn a_range_may_end_at_the_longest_keys() {
    let mut rig = Rig::new();
    let [low, high] = [1, 2].map(|byte| vec![byte; MAX_KEY_LEN]);
    rig.put(&high, "v").unwrap();
    rig.delete_range(&low..=&high).unwrap();
    rig.kill();
    assert_eq!(get(&rig, &high), None);
    assert!(matches!(rig.delete_range(..vec![3; 2 * MAX_KEY_LEN]), Err(Error::KeyTooLarge { .. })));
}

#[test]
fn a_queue_that_is_trimmed_thousands_of_times_stays_small() {
    let rig = Rig::with(0, small().memory(MIB));
    for number in 0..8000 {
        load(&rig, number + 2000..number + 2001);
        rig.delete_range(..key(number)).unwrap();
    }
    rig.settle().unwrap();
    assert_eq!(rig.iter().count(), 2001);
    assert!(
        rig.stats().slow.used_bytes < 2 * MIB && rig.stats().memory.index < MIB / 4,
        "{:?}",
        rig.stats()
    );
}

#[test]
fn a_range_delete_frees_a_store_that_is_full() {
    let rig = Rig::with(0, small().slow_capacity(2 * MIB));
    let end = (0..).find(|&number| rig.put(key(number), noise(number, 700)).is_err()).unwrap();
    rig.delete_range(key(end / 4)..).unwrap();
    (end..end + end / 2).for_each(|number| rig.put(key(number), noise(number, 700)).unwrap());
}

#[test]
fn an_expired_record_uncovers_nothing_on_either_tier() {
    let clock = Clock::default();
    let mut rig = Rig::with(0, clock.drive(small()));
    load(&rig, 0..2000);
    rig.demote_all().unwrap();
    for (number, is_demoted) in [(1, false), (2, true)] {
        rig.put_for(key(number), "brief", Duration::from_millis(10)).unwrap();
        if is_demoted {
            rig.demote_all().unwrap();
        }
        clock.advance(9);
        let snapshot = rig.snapshot();
        assert_eq!(rig.expiry_of(key(number)).unwrap(), Some(Clock::time(clock.now() + 1)));
        assert_eq!(get(&rig, key(number)), Some(b"brief".to_vec()));
        clock.advance(1);
        assert_eq!((get(&rig, key(number)), rig.contains_key(key(number)).unwrap()), (None, false));
        assert!(snapshot.contains_key(key(number)).unwrap());
    }
    for round in 0..20 {
        load(&rig, 2000 + round..2001 + round);
        rig.demote_all().unwrap();
        rig.settle().unwrap();
        rig.kill();
        assert_eq!(keys(rig.range(..key(4))), [key(0), key(3)]);
    }
}

#[test]
fn the_space_of_expired_records_comes_back() {
    let clock = Clock::default();
    let rig = Rig::with(0, clock.drive(small()));
    (0..5000).for_each(|n| rig.put_for(key(n), noise(n, 500), Duration::from_secs(1)).unwrap());
    rig.demote_all().unwrap();
    rig.put_for("immortal", "", Duration::MAX).unwrap();
    clock.advance(1000);
    rig.settle().unwrap();
    assert_eq!((rig.stats().slow.used_bytes, keys(rig.iter())), (0, vec!["immortal".to_owned()]));
}

#[test]
fn a_transaction_conflicts_if_a_record_that_it_read_expires_before_it_commits() {
    let clock = Clock::default();
    let rig = Rig::with(0, clock.drive(small()));
    rig.put_for("lease", "mine", Duration::from_millis(2)).unwrap();
    let [in_time, too_late] = [(); 2].map(|()| {
        let mut transaction = rig.transaction();
        assert!(transaction.contains_key("lease").unwrap());
        transaction.put("guarded", "1");
        transaction
    });
    clock.advance(1);
    in_time.commit().unwrap();
    clock.advance(1);
    assert!(matches!(too_late.commit(), Err(Error::Conflict)));
}

#[test]
fn a_queue_can_be_trimmed_without_end_while_a_snapshot_is_held() {
    let rig = Rig::with(0, small().memory(MIB));
    load(&rig, 0..10);
    let snapshot = rig.snapshot();
    for number in 10..8000 {
        rig.put(key(number), "").unwrap();
        rig.delete_range(..key(number)).unwrap();
    }
    assert_eq!((snapshot.iter().count(), rig.iter().count()), (10, 1));
}

#[test]
fn a_multi_get_judges_expiry_at_one_moment() {
    let ticks = std::sync::atomic::AtomicU64::new(0);
    let clock = move || Clock::time(ticks.fetch_add(1, std::sync::atomic::Ordering::Relaxed));
    let (rig, keys) = (Rig::with(0, small().clock(clock)), Vec::from_iter((0..7).map(key)));
    keys.iter().for_each(|key| rig.put_until(key, "v", Clock::time(100)).unwrap());
    let alive = || rig.multi_get(&keys).unwrap().into_iter().flatten().count();
    assert_eq!(std::iter::repeat_with(alive).find(|&alive| alive < 7), Some(0));
}

#[test]
fn the_expiry_of_a_record_that_a_scan_did_not_reach_is_no_conflict() {
    let clock = Clock::default();
    let rig = Rig::with(0, clock.drive(small()));
    rig.put("a", "").unwrap();
    rig.put_until("b", "", Clock::time(1)).unwrap();
    let [short, long] = [1, 2].map(|count| {
        let mut transaction = rig.transaction();
        assert_eq!(transaction.range(.."c").take(count).count(), count);
        transaction.put("x", "");
        transaction
    });
    clock.advance(1);
    short.commit().unwrap();
    assert!(matches!(long.commit(), Err(Error::Conflict)));
}

#[test]
fn compacting_drops_expired_records_from_among_live_ones() {
    let clock = Clock::default();
    let rig = Rig::with(0, clock.drive(small()));
    (0..500).for_each(|n| rig.put_until(key(n), noise(n, 500), Clock::time(1 + n % 2)).unwrap());
    rig.demote_all().unwrap();
    rig.compact().unwrap();
    clock.advance(1);
    rig.compact().unwrap();
    assert_eq!(rig.stats().slow.records, 250);
}
