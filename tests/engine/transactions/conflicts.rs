//! The anomalies that serializability forbids, wherever the conflicting write has migrated to.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use thermocline::{Db, Error, Keyspace, Transaction};

use super::{conflicts, merge_everything, stocked};
use crate::support::{Rig, get, keys, small};

type Fate = fn(&Db);

/// What may become of a write before the transaction that it conflicts with commits.
const FATES: [(&str, Fate); 4] = [
    ("left alone", |_| ()),
    ("demoted", |db| db.demote_all().unwrap()),
    ("merged", merge_everything),
    ("promoted again", |db| db.demote_all().and_then(|()| db.promote(..)).unwrap()),
];

#[track_caller]
fn assert_conflict(read: impl Fn(&Transaction), write: impl Fn(&Db)) {
    for (name, fate) in FATES {
        let rig = stocked();
        let tx = rig.transaction();
        read(&tx);
        write(&rig);
        fate(&rig);
        assert!(conflicts(&rig, tx), "no conflict with a write that was {name}");
    }
}

fn scan(tx: &Transaction) {
    assert_eq!(keys(tx.range("a".."j")), ["b", "d", "f", "h"]);
}

fn ingest(keyspace: &Keyspace, key: &str) {
    let mut ingest = keyspace.ingest().unwrap();
    ingest.put(key, "ingested").unwrap();
    ingest.finish().unwrap();
}

#[test]
fn of_two_updates_of_one_key_the_second_is_refused() {
    let rig = stocked();
    let [first, second] = ["first", "second"].map(|name| {
        let mut tx = rig.transaction();
        tx.put("d", [&tx.get("d").unwrap().unwrap()[..], b" ", name.as_bytes()].concat());
        tx
    });
    first.commit().unwrap();
    assert!(matches!(second.commit(), Err(Error::Conflict)));
    assert_eq!(get(&rig, "d"), Some("old first".into()));
}

#[test]
fn write_skew_across_keyspaces_is_refused() {
    let rig = stocked();
    let wards = ["east", "west"].map(|name| rig.create_keyspace(name).unwrap());
    wards.iter().for_each(|ward| ward.put("on call", "").unwrap());
    let [first, second] = wards.each_ref().map(|leaving| {
        let mut tx = rig.transaction();
        assert!(wards.iter().all(|ward| tx.contains_key_in(ward, "on call").unwrap()));
        tx.delete_in(leaving, "on call");
        tx
    });
    first.commit().unwrap();
    assert!(matches!(second.commit(), Err(Error::Conflict)));
    assert!(wards[1].contains_key("on call").unwrap());
}

#[test]
fn every_kind_of_point_read_conflicts_with_a_put() {
    // A cold key, a hot one and an absent one.
    for key in ["d", "h", "e"] {
        let put = |db: &Db| db.put(key, "new").unwrap();
        assert_conflict(|tx| drop(tx.get(key)), put);
        assert_conflict(|tx| drop(tx.multi_get(&["b", key])), put);
        assert_conflict(|tx| drop(tx.contains_key(key)), put);
    }
}

#[test]
fn a_get_conflicts_with_every_way_to_remove_or_replace_its_key() {
    for key in ["d", "h"] {
        let read = |tx: &Transaction| drop(tx.get(key));
        assert_conflict(read, |db| db.delete(key).unwrap());
        assert_conflict(read, |db| db.delete_range("c".."i").unwrap());
        assert_conflict(read, |db| db.put_until(key, "", SystemTime::UNIX_EPOCH).unwrap());
        assert_conflict(read, |db| ingest(db, key));
    }
}

#[test]
fn an_insert_into_a_scanned_range_conflicts() {
    for key in ["a", "e", "i"] {
        assert_conflict(scan, |db| db.put(key, "").unwrap());
    }
}

#[test]
fn an_insert_into_a_range_that_was_found_empty_conflicts() {
    assert_conflict(|tx| assert!(tx.prefix("e").next().is_none()), |db| db.put("e1", "").unwrap());
}

#[test]
fn a_delete_from_a_scanned_range_conflicts() {
    for key in ["d", "h"] {
        assert_conflict(scan, |db| db.delete(key).unwrap());
    }
}

#[test]
fn a_range_delete_over_a_scanned_range_conflicts() {
    assert_conflict(scan, |db| db.delete_range("c".."e").unwrap());
    assert_conflict(scan, |db| db.delete_range("g"..).unwrap());
    assert_conflict(scan, |db| db.delete_range(..).unwrap());
}

#[test]
fn an_ingest_into_a_scanned_range_conflicts() {
    assert_conflict(scan, |db| ingest(db, "e"));
}

#[test]
fn a_write_into_the_consumed_part_of_a_scan_conflicts() {
    for key in ["a", "b"] {
        assert_conflict(|tx| drop(tx.iter().next()), |db| db.put(key, "").unwrap());
    }
    for key in ["h", "i"] {
        assert_conflict(|tx| drop(tx.iter().keys().next_back()), |db| db.put(key, "").unwrap());
    }
}

#[test]
fn dropping_a_keyspace_that_was_read_conflicts() {
    let reads: [fn(&Transaction, &Keyspace) -> bool; 2] = [
        |tx, keyspace| tx.get_in(keyspace, "k").unwrap().is_some(),
        |tx, keyspace| keys(tx.range_in(keyspace, ..)) == ["k"],
    ];
    for (name, fate) in FATES {
        for finds_record in reads {
            let rig = stocked();
            let doomed = rig.create_keyspace("doomed").unwrap();
            doomed.put("k", "").unwrap();
            let tx = rig.transaction();
            assert!(rig.drop_keyspace("doomed").unwrap());
            fate(&rig);
            assert!(finds_record(&tx, &doomed), "{name}");
            assert!(conflicts(&rig, tx), "{name}");
        }
    }
}

#[test]
fn a_record_that_was_read_conflicts_once_it_has_expired() {
    let reads: [fn(&Transaction) -> bool; 5] = [
        |tx| tx.get("lease").unwrap().is_some(),
        |tx| tx.multi_get(&["lease"]).unwrap()[0].is_some(),
        |tx| tx.contains_key("lease").unwrap(),
        |tx| tx.prefix("l").count() == 1,
        |tx| tx.prefix("l").keys().count() == 1,
    ];
    for (name, fate) in FATES {
        let now = Arc::new(Mutex::new(SystemTime::UNIX_EPOCH));
        let clock = now.clone();
        let rig = Rig::with(0, small().clock(move || *clock.lock()));
        for finds_lease in reads {
            rig.put_for("lease", "", Duration::from_secs(2)).unwrap();
            fate(&rig);
            for has_expired in [false, true] {
                let tx = rig.transaction();
                *now.lock() += Duration::from_secs(1);
                assert!(finds_lease(&tx), "{name}");
                assert_eq!(conflicts(&rig, tx), has_expired, "{name}");
            }
        }
    }
}
