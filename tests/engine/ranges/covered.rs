//! A read in a covered range asks nothing of the slow tier.

use thermocline::{Placement, TryGet};

use super::owners::{
    OWNERS, Owners, ROWS_EACH, assert_sound, cold, count_covered, heat, hot, keys_of, options,
    row_key, slow_reads,
};
use crate::support::{Rig, get, keys, noise, spill_rows};

#[test]
fn scans_of_hot_ranges_make_no_slow_read_and_others_still_do() {
    let (rig, owners) = Owners::cold_store();
    assert!(owners.cost_of(&rig, hot()) >= 100);
    heat(&rig, hot());
    assert_eq!(owners.cost_of(&rig, hot()), 0);
    assert!(owners.cost_of(&rig, cold()) >= 50);
    assert_eq!((count_covered(&rig, hot()), count_covered(&rig, cold())), (100, 0));
    let fast = rig.stats().fast;
    assert!(
        fast.covered_ranges >= 100 && (200_000..300_000).contains(&fast.covered_bytes),
        "{fast:?}"
    );
}

#[test]
fn a_scan_through_covered_and_uncovered_ranges_has_every_row_once() {
    let (rig, mut owners) = Owners::hot_store();
    (0..OWNERS).step_by(7).for_each(|owner| owners.put(&rig, row_key(owner, 3), "new"));
    (0..OWNERS).step_by(4).for_each(|owner| owners.delete(&rig, row_key(owner, 0)));
    assert!(keys(rig.iter()).iter().eq(owners.0.keys()));
    assert!(keys(rig.iter().rev()).iter().eq(owners.0.keys().rev()));
}

#[test]
fn a_scan_that_is_cut_short_covers_what_it_showed() {
    let (mut rig, _) = Owners::cold_store();
    let take_from_each = |rig: &Rig| {
        for owner in hot().skip(1) {
            let (start, after) = (row_key(owner, 0), owner % 20 == 0);
            let (found, last) = match after {
                true => (keys(rig.range(start..).take(8)), row_key(owner, 7)),
                false => (keys(rig.range(..start).rev().take(8)), row_key(owner - 1, 12)),
            };
            assert_eq!(found[7], last);
        }
        rig.settle().unwrap();
    };
    (0..8).for_each(|_| take_from_each(&rig));
    rig.reopen();
    assert_eq!(slow_reads(&rig, || take_from_each(&rig)), 0);
    assert_eq!(count_covered(&rig, cold()), 0);
}

#[test]
fn writes_deletes_and_range_deletes_leave_a_range_covered() {
    let (rig, mut owners) = Owners::hot_store();
    for owner in hot() {
        owners.put(&rig, row_key(owner, 2), "overwritten");
        owners.put(&rig, row_key(owner, ROWS_EACH), "new");
        owners.delete(&rig, row_key(owner, 5));
        owners.delete_range(&rig, row_key(owner, 10)..row_key(owner, 14));
    }
    assert_eq!(owners.cost_of(&rig, hot()), 0);
    spill_rows(&rig);
    assert_eq!(owners.cost_of(&rig, hot()), 0);
    assert_sound(&rig);
}

#[test]
fn snapshots_from_before_and_after_the_promotion_make_no_slow_read() {
    let (rig, mut owners) = Owners::cold_store();
    let mut snapshots = Vec::new();
    for round in 0..3 {
        snapshots.push((rig.snapshot(), owners.clone()));
        for owner in hot() {
            owners.put(&rig, row_key(owner, 1), format!("round {round}"));
            owners.put(&rig, row_key(owner, ROWS_EACH + round), "new");
            owners.delete(&rig, row_key(owner, 5 + round));
        }
        if round == 1 {
            rig.demote_all().unwrap();
            heat(&rig, hot());
        }
    }
    spill_rows(&rig);
    for (snapshot, then) in &snapshots {
        assert_eq!(slow_reads(&rig, || then.assert_scans(hot(), |keys| snapshot.range(keys))), 0);
    }
    assert_sound(&rig);
}

#[test]
fn scans_in_transactions_warm_a_range_and_then_make_no_slow_read() {
    let (rig, mut owners) = Owners::cold_store();
    let mut append_to_each = |row| {
        let mut transaction = rig.transaction();
        for owner in hot() {
            transaction.put(row_key(owner, row), "new");
            owners.0.insert(row_key(owner, row), "new".into());
        }
        owners.assert_scans(hot(), |keys| transaction.range(keys));
        rig.put("elsewhere", "").unwrap();
        transaction.commit().unwrap();
    };
    for row in ROWS_EACH..ROWS_EACH + 10 {
        append_to_each(row);
        rig.settle().unwrap();
    }
    assert_eq!(slow_reads(&rig, || append_to_each(99)), 0);
}

#[test]
fn ranges_stay_covered_through_a_close_a_kill_and_power_loss() {
    let (mut rig, mut owners) = Owners::hot_store();
    for (row, end) in (0..).zip([Rig::cut_power, Rig::kill, Rig::reopen]) {
        hot().for_each(|owner| owners.put(&rig, row_key(owner, row), "new"));
        rig.sync().unwrap();
        end(&mut rig);
        assert_eq!(owners.cost_of(&rig, hot()), 0);
    }
    rig.options = rig.options.clone().read_only(true);
    rig.reopen();
    assert_eq!(owners.cost_of(&rig, hot()), 0);
}

#[test]
fn a_hot_range_with_nothing_but_tombstones_is_covered_and_takes_no_room() {
    let (mut rig, mut owners) = Owners::cold_store();
    for owner in hot() {
        (0..ROWS_EACH).for_each(|row| owners.delete(&rig, row_key(owner, row)));
    }
    rig.demote_all().unwrap();
    assert!(owners.cost_of(&rig, hot()) >= 100);
    heat(&rig, hot());
    rig.cut_power();
    assert_eq!((owners.cost_of(&rig, hot()), rig.stats().fast.run_records), (0, 0));
}

#[test]
fn a_get_of_an_absent_key_in_a_covered_range_makes_no_slow_read() {
    let (mut rig, mut owners) = Owners::cold_store();
    // No filter can deny a key that has a tombstone.
    let deleted = Vec::from_iter(hot().map(|owner| row_key(owner, 7)));
    deleted.iter().for_each(|key| owners.delete(&rig, key.clone()));
    rig.demote_all().unwrap();
    assert_eq!(rig.try_get(&deleted[0]).unwrap(), TryGet::SlowTier);
    heat(&rig, hot());
    rig.reopen();
    let reads = slow_reads(&rig, || {
        assert!(deleted.iter().all(|key| get(&rig, key).is_none()));
        assert!(deleted.iter().all(|key| rig.try_get(key).unwrap() == TryGet::Ready(None)));
        assert!(rig.multi_get(&deleted).unwrap().iter().all(Option::is_none));
    });
    assert_eq!(reads, 0);
}

#[test]
fn values_and_keys_too_long_for_a_fast_run_are_covered_too() {
    let (mut rig, mut owners) = Owners::cold_store();
    owners.put(&rig, row_key(10, 3), noise(0, 20_000));
    owners.put(&rig, format!("{:~<3000}", row_key(10, 4)), "a long key");
    rig.demote_all().unwrap();
    heat(&rig, 10..11);
    rig.cut_power();
    assert_eq!(owners.cost_of(&rig, 10..11), 0);
}

#[test]
fn promote_covers_its_range_at_once() {
    let (mut rig, mut owners) = Owners::cold_store();
    let (snapshot, then) = (rig.snapshot(), owners.clone());
    (100..150).for_each(|owner| owners.delete(&rig, row_key(owner, 3)));
    rig.demote_all().unwrap();
    let range = keys_of(100).start..keys_of(150).start;
    rig.promote(range.clone()).unwrap();
    assert_eq!(rig.covered_ranges(..).unwrap(), [(range.start.into(), Some(range.end.into()))]);
    assert_eq!(slow_reads(&rig, || then.assert_scans(100..150, |keys| snapshot.range(keys))), 0);
    drop(snapshot);
    rig.cut_power();
    assert_eq!(owners.cost_of(&rig, 100..150), 0);
}

#[test]
fn an_always_fast_keyspace_is_covered_until_it_is_placed_otherwise() {
    let mut rig = Rig::with(0, options());
    let pinned = rig.create_keyspace("pinned").unwrap();
    let mut owners = Owners::ingest(&pinned, 0..50);
    pinned.set_placement(Placement::Fast).unwrap();
    (0..50).for_each(|owner| owners.delete(&pinned, row_key(owner, 3)));
    rig.demote_all().unwrap();
    drop(pinned);
    rig.reopen();

    let pinned = rig.keyspace("pinned").unwrap();
    assert_eq!(slow_reads(&rig, || owners.assert_scans(0..50, |keys| pinned.range(keys))), 0);
    assert_eq!(pinned.covered_ranges(..).unwrap(), [("".into(), None)]);
    pinned.set_placement(Placement::Automatic).unwrap();
    assert_eq!(pinned.covered_ranges(..).unwrap(), []);
}

#[test]
fn an_ingest_or_a_demotion_uncovers_only_its_own_keys() {
    let (mut rig, mut owners) = Owners::hot_store();
    let mut ingest = rig.ingest().unwrap();
    for key in [row_key(10, 4), row_key(10, 6) + "+"] {
        ingest.put(&key, "ingested").unwrap();
        owners.0.insert(key, "ingested".into());
    }
    ingest.finish().unwrap();
    rig.demote(row_key(20, 4)..row_key(20, 7)).unwrap();
    rig.cut_power();
    for owner in [10, 20] {
        assert_eq!(rig.covered_ranges(keys_of(owner)).unwrap().len(), 2);
        assert!(owners.cost_of(&rig, owner..owner + 1) > 0);
    }
    assert_eq!(owners.cost_of(&rig, hot().skip(3)), 0);
    heat(&rig, hot());
    assert_eq!(count_covered(&rig, hot()), 100);
    assert_eq!(owners.cost_of(&rig, hot()), 0);
}

#[test]
fn an_ingest_into_an_empty_covered_range_is_seen() {
    let mut rig = Rig::with(0, options());
    rig.promote(keys_of(0)).unwrap();
    assert_eq!(count_covered(&rig, 0..1), 1);
    let owners = Owners::ingest(&rig, 0..1);
    rig.cut_power();
    assert!(owners.cost_of(&rig, 0..1) > 0);
}
