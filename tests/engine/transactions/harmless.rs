//! What must never make a transaction conflict.

use thermocline::{Db, Placement, Tier, Transaction};

use super::{conflicts, merge_everything, stocked};
use crate::support::{get, keys, load, tier};

#[track_caller]
fn assert_no_conflict(read: impl Fn(&mut Transaction), meanwhile: impl Fn(&Db)) {
    for then_demoted in [false, true] {
        let rig = stocked();
        let mut tx = rig.transaction();
        read(&mut tx);
        meanwhile(&rig);
        if then_demoted {
            rig.demote_all().unwrap();
        }
        assert!(!conflicts(&rig, tx), "then demoted: {then_demoted}");
    }
}

fn read_the_stock(tx: &mut Transaction) {
    assert_eq!(tx.multi_get(&["b", "e", "h"]).unwrap().iter().flatten().count(), 2);
    assert_eq!(keys(tx.range("a".."j")), ["b", "d", "f", "h"]);
}

fn put_all(db: &Db, keys: &[&str]) {
    keys.iter().for_each(|key| db.put(key, "theirs").unwrap());
}

#[test]
fn demotion_and_merging_cause_no_conflict() {
    assert_no_conflict(read_the_stock, |db| db.demote(..).unwrap());
    assert_no_conflict(read_the_stock, merge_everything);
}

#[test]
fn promotion_causes_no_conflict() {
    assert_no_conflict(read_the_stock, |db| {
        db.settle().unwrap();
        db.promote("c".."e").unwrap();
        assert_eq!([tier(db, "b"), tier(db, "d")], [Some(Tier::Fast); 2]);
    });
}

#[test]
fn cleaning_causes_no_conflict() {
    assert_no_conflict(read_the_stock, |db| {
        // One lasting record among each few overwrites keeps the segments from emptying by themselves.
        for lasting in 10..400 {
            load(db, 0..10);
            load(db, lasting..lasting + 1);
        }
        db.settle().unwrap();
        let work = db.stats().migration;
        assert!(work.cleanings > 0 && work.survivor_bytes > 0, "{work:?}");
    });
}

#[test]
fn a_change_of_placement_causes_no_conflict() {
    for placement in [Placement::Fast, Placement::Slow] {
        assert_no_conflict(read_the_stock, |db| {
            db.set_placement(placement).and_then(|()| db.settle()).unwrap();
        });
    }
}

#[test]
fn writes_beside_what_was_read_cause_no_conflict() {
    let read = |tx: &mut Transaction| {
        tx.get("b").unwrap();
        assert_eq!(keys(tx.range("d".."f")), ["d"]);
    };
    assert_no_conflict(read, |db| put_all(db, &["a", "b\0", "c", "f"]));
    assert_no_conflict(read, |db| db.delete_range("b\0".."d").unwrap());
    assert_no_conflict(read, |db| {
        let mut ingest = db.ingest().unwrap();
        ["a", "c", "f"].iter().for_each(|key| ingest.put(key, "").unwrap());
        ingest.finish().unwrap();
    });
}

#[test]
fn writes_to_another_keyspace_cause_no_conflict() {
    assert_no_conflict(read_the_stock, |db| {
        db.create_keyspace("other").unwrap().put("b", "").unwrap();
        db.drop_keyspace("other").unwrap();
    });
}

#[test]
fn writes_beyond_the_consumed_part_of_a_scan_cause_no_conflict() {
    assert_no_conflict(|tx| drop(tx.iter()), |db| put_all(db, &["a", "b", "i"]));
    assert_no_conflict(|tx| drop(tx.iter().next()), |db| put_all(db, &["b\0", "d", "i"]));
    let both_ends = |tx: &mut Transaction| {
        let mut scan = tx.range("a".."j");
        assert_eq!(keys([scan.next(), scan.next_back()].into_iter().flatten()), ["b", "h"]);
    };
    assert_no_conflict(both_ends, |db| put_all(db, &["b\0", "d", "g"]));
}

#[test]
fn reading_an_own_write_causes_no_conflict() {
    let write_then_get = |tx: &mut Transaction| {
        tx.put("b", "mine");
        tx.delete_range("c".."e");
        tx.multi_get(&["b", "d"]).unwrap();
    };
    assert_no_conflict(write_then_get, |db| put_all(db, &["b", "d"]));
}

#[test]
fn of_two_blind_writes_the_last_to_commit_wins() {
    let rig = stocked();
    let mut tx = rig.transaction();
    tx.put("b", "mine");
    tx.delete_range("c"..);
    put_all(&rig, &["b", "e"]);
    tx.commit().unwrap();
    assert_eq!((keys(rig.iter()), get(&rig, "b")), (vec!["b".into()], Some("mine".into())));
}

#[test]
fn a_transaction_that_only_reads_always_commits() {
    let rig = stocked();
    let mut tx = rig.transaction();
    read_the_stock(&mut tx);
    put_all(&rig, &["b", "e"]);
    tx.commit().unwrap();
}
