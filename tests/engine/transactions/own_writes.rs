//! A transaction sees its snapshot under its own writes, and nobody else sees those.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use thermocline::{Bytes, Prefix, Transaction};

use super::{stock, stocked};
use crate::support::{Rig, get, keys, small};

fn some(value: &'static str) -> Option<Bytes> {
    Some(value.into())
}

/// Leaves `a`, `b`, `d`, `e` and `i` of a stocked store.
fn edit(tx: &mut Transaction) {
    ["a", "d", "e", "g", "i"].iter().for_each(|key| tx.put(key, "new"));
    ["c", "f", "g", "h"].iter().for_each(|key| tx.delete(key));
}

#[test]
fn gets_see_the_last_own_write_of_each_key() {
    let rig = stocked();
    let mut tx = rig.transaction();
    edit(&mut tx);
    let asked = ["h", "b", "a", "z", "d", "g", "b", "f"];
    let expected = [None, some("old"), some("new"), None, some("new"), None, some("old"), None];
    assert_eq!(asked.map(|key| tx.get(key).unwrap()), expected);
    assert_eq!(tx.multi_get(&asked).unwrap(), expected);
    assert_eq!(asked.map(|key| tx.contains_key(key).unwrap()), expected.map(|v| v.is_some()));
}

#[test]
fn scans_see_own_writes_wherever_their_two_ends_meet() {
    let rig = stocked();
    let mut tx = rig.transaction();
    edit(&mut tx);
    let expected = [("a", "new"), ("b", "old"), ("d", "new"), ("e", "new"), ("i", "new")]
        .map(|(key, value)| (Bytes::from(key), Bytes::from(value)));
    // Each bit chooses the end of one step.
    for ends in 0..1 << expected.len() {
        let (mut scan, mut model) = (tx.iter(), expected.iter().cloned());
        for step in 0..=expected.len() {
            match ends >> step & 1 {
                0 => assert_eq!(scan.next().transpose().unwrap(), model.next()),
                _ => assert_eq!(scan.next_back().transpose().unwrap(), model.next_back()),
            }
        }
    }
    assert_eq!(keys(tx.range("b".."e")), ["b", "d"]);
    assert_eq!(keys(tx.range("b"..="e").rev()), ["e", "d", "b"]);
    assert!(keys(tx.range("e".."b")).is_empty());
    assert_eq!(tx.prefix("e").keys().map(Result::unwrap).collect::<Vec<_>>(), ["e"]);
}

#[test]
fn an_open_scan_does_not_see_later_own_writes() {
    let rig = stocked();
    let mut tx = rig.transaction();
    for key in tx.iter().keys().map(Result::unwrap) {
        tx.put([&key[..], b"+"].concat(), "");
    }
    assert_eq!(keys(tx.iter()), ["b", "b+", "d", "d+", "f", "f+", "h", "h+"]);
}

#[test]
fn an_own_range_delete_hides_earlier_writes_and_spares_later_ones() {
    let mut rig = stocked();
    let mut tx = rig.transaction();
    tx.put("e", "before");
    tx.delete_range("c"..="h");
    tx.put("f", "after");
    tx.put("g", "between");
    tx.delete_range(Prefix("g"));
    let found = tx.multi_get(&["b", "d", "e", "f", "g", "h"]).unwrap();
    assert_eq!(found, [some("old"), None, None, some("after"), None, None]);
    assert_eq!(keys(tx.iter()), ["b", "f"]);
    assert_eq!(keys(tx.iter().rev()), ["f", "b"]);

    tx.commit().unwrap();
    assert_eq!(keys(rig.iter()), ["b", "f"]);
    rig.kill();
    assert_eq!(keys(rig.iter()), ["b", "f"]);
}

#[test]
fn own_expiry_is_judged_at_the_start_and_uncovers_no_older_value() {
    let (start, minute) =
        (SystemTime::UNIX_EPOCH + Duration::from_secs(1000), Duration::from_secs(60));
    let now = Arc::new(Mutex::new(start));
    let clock = now.clone();
    let rig = Rig::with(0, small().clock(move || *clock.lock()));
    stock(&rig);

    let mut tx = rig.transaction();
    tx.put_until("b", "expired", start);
    tx.put_until("d", "brief", start + minute);
    *now.lock() += 2 * minute;
    assert_eq!(tx.multi_get(&["b", "d", "h"]).unwrap(), [None, some("brief"), some("old")]);
    assert_eq!(keys(tx.iter()), ["d", "f", "h"]);
    tx.commit().unwrap();
    assert_eq!(keys(rig.iter()), ["f", "h"]);
}

#[test]
fn own_writes_stay_in_their_keyspace() {
    let rig = stocked();
    let other = rig.create_keyspace("other").unwrap();
    other.put("x", "old").unwrap();
    let mut tx = rig.transaction();
    tx.delete_range_in(&other, ..);
    tx.put_in(&other, "b", "new");
    tx.delete("b");
    assert_eq!((tx.get("b").unwrap(), tx.get_in(&other, "b").unwrap()), (None, some("new")));
    assert_eq!(keys(tx.iter().chain(tx.range_in(&other, ..))), ["d", "f", "h", "b"]);
    tx.commit().unwrap();
    assert_eq!(keys(rig.iter().chain(other.iter())), ["d", "f", "h", "b"]);
}

#[test]
fn writes_of_others_stay_out_of_sight() {
    let rig = stocked();
    let tx = rig.transaction();
    rig.delete_range("c"..).unwrap();
    ["a", "b"].iter().for_each(|key| rig.put(key, "new").unwrap());
    rig.demote_all().unwrap();
    assert_eq!(tx.get("b").unwrap(), some("old"));
    assert_eq!(keys(tx.iter()), ["b", "d", "f", "h"]);
}

#[test]
fn dropping_a_transaction_rolls_it_back() {
    let mut rig = stocked();
    let mut tx = rig.transaction();
    edit(&mut tx);
    tx.delete_range(..);
    assert_eq!(get(&rig, "d"), Some("old".into()));
    drop(tx);
    assert_eq!(keys(rig.iter()), ["b", "d", "f", "h"]);
    rig.reopen();
    assert_eq!(keys(rig.iter()), ["b", "d", "f", "h"]);
}

#[test]
fn scans_agree_with_a_map_across_long_stretches_of_its_own_deletes() {
    use std::collections::BTreeMap;

    let (rig, mut rng) = (crate::support::Rig::new(), fastrand::Rng::with_seed(4));
    let key = |number: u16| thermocline::Bytes::from(number.to_be_bytes().to_vec());
    let stored: BTreeMap<_, _> = (0..300).map(|at| (key(2 * at), key(0))).collect();
    stored.iter().for_each(|(key, value)| rig.put(key, value).unwrap());
    rig.demote(..key(300)).unwrap();
    for _ in 0..20 {
        let (mut tx, mut model, mut open) = (rig.transaction(), stored.clone(), Vec::new());
        for step in 1..60 {
            let (start, len) = (rng.u16(..600), rng.u16(..120));
            let range = key(start)..key(start + len);
            match rng.u8(..8) {
                0 => tx.delete_range(range.clone()),
                1 => model.range(range.clone()).for_each(|(key, _)| tx.delete(key)),
                2..5 => {
                    tx.put(key(start), key(step));
                    model.insert(key(start), key(step));
                    continue;
                }
                _ => {
                    let rest = model.range(key(start / 4)..).map(|(k, v)| (k.clone(), v.clone()));
                    open.push((tx.range(key(start / 4)..), Vec::from_iter(rest).into_iter()));
                    let (mut scan, mut expected) = open.swap_remove(rng.usize(..open.len()));
                    for _ in 0..len {
                        let (found, expected) = match rng.bool() {
                            true => (scan.next(), expected.next()),
                            false => (scan.next_back(), expected.next_back()),
                        };
                        assert_eq!(found.transpose().unwrap(), expected);
                    }
                    open.extend(rng.bool().then_some((scan, expected)));
                    assert_eq!(tx.get(key(start)).unwrap().as_ref(), model.get(&key(start)));
                    continue;
                }
            }
            model.retain(|key, _| !range.contains(key));
        }
    }
}
