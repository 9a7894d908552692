//! A transaction that has already done much.

use thermocline::Transaction;

use crate::touched::{Call, assert_flat};
use crate::{key, store};

const CALLS: &[Call<Transaction>] = &[
    ("get", |tx, _| assert_eq!(tx.get("absent").unwrap(), None)),
    ("put", |tx, round| tx.put(format!("new{round}"), "")),
    ("first", |tx, _| assert!(tx.iter().next().unwrap().is_ok())),
    ("last", |tx, _| assert!(tx.range(.."new").next_back().unwrap().is_ok())),
    ("put beside a scan", |tx, _| (tx.iter(), tx.put("new", "")).1),
    ("delete", |tx, round| tx.delete(format!("new{round}"))),
    ("delete a range", |tx, _| tx.delete_range("new"..)),
];

/// There are `stored` numbered records, and one more in their middle that has no number.
fn transaction(stored: u64, count: u64, step: fn(&mut Transaction, u64)) -> Transaction {
    let db = store();
    (0..stored).for_each(|number| db.put(key(number), [0; 30]).unwrap());
    db.put(key(stored / 2) + "+", "").unwrap();
    let mut tx = db.transaction();
    (0..count).for_each(|number| step(&mut tx, number));
    tx
}

#[test]
fn no_call_visits_the_earlier_reads_and_writes() {
    fn step(tx: &mut Transaction, number: u64) {
        tx.get(key(number)).unwrap();
        tx.prefix(key(number)).next();
        tx.delete_range(key(number)..=key(number));
        tx.put(key(number), "");
    }
    assert_flat(10_000, |count| transaction(0, count, step), CALLS);
}

/// The first scan has to find that nothing lies between them.
#[test]
fn later_scans_do_not_visit_the_records_that_it_has_deleted_one_by_one() {
    assert_flat(20_000, |count| transaction(count, count, |tx, at| tx.delete(key(at))), CALLS);
}

#[test]
fn no_scan_visits_the_records_under_its_range_deletes() {
    let build = |count| {
        let mut tx = transaction(count, 0, |_, _| ());
        tx.delete_range(..=key(count / 2));
        tx.delete_range(key(count / 2 + 1)..);
        tx
    };
    assert_flat(40_000, build, CALLS);
}
