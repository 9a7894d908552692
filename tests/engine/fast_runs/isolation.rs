//! Snapshots and transactions, while what they read and what is written over it change layers.

use thermocline::{Db, Error, Transaction};

use super::table::{ROWS, Table, churn, row, spill};
use crate::support::{Rig, key, spill_rows};

#[test]
fn each_snapshot_keeps_its_rows_through_spills_merges_and_demotion() {
    let rig = Rig::new();
    let (mut table, mut held) = (Table::layered(&rig, &rig), Vec::new());
    for version in 4..7 {
        held.push((rig.snapshot(), table.clone()));
        table.put(&rig, (version..ROWS).step_by(5), version);
        table.delete(&rig, (version..ROWS).step_by(35));
        spill(&rig, &rig, (version..ROWS).step_by(5));
        table.delete_range(&rig, version * 300..version * 300 + 200);
    }
    for work in [|_: &Db| (), churn, |db: &Db| db.demote_all().unwrap()] {
        work(&rig);
        table.assert_held_by(&rig);
        for (snapshot, then) in &held {
            then.assert_scan(0..ROWS, snapshot.iter());
            for number in (0..ROWS).step_by(3) {
                let found = snapshot.get(key(number)).unwrap().map(Vec::from);
                assert_eq!(found.as_ref(), then.0.get(&number), "row {number}");
            }
        }
    }
}

#[test]
fn a_scan_keeps_its_place_while_the_runs_under_it_are_replaced() {
    let rig = Rig::new();
    let mut table = Table::layered(&rig, &rig);
    let (mut scan, mut expected) = (rig.iter(), table.records(0..ROWS).into_iter());
    for work in [spill_rows, churn, |db: &Db| db.demote_all().unwrap(), |_: &Db| ()] {
        for _ in 0..400 {
            assert_eq!(scan.next().transpose().unwrap(), expected.next());
            assert_eq!(scan.next_back().transpose().unwrap(), expected.next_back());
        }
        table.put(&rig, (0..ROWS).step_by(7), 9);
        work(&rig);
    }
    assert_eq!(expected.len(), 0);
}

/// One that has got the row, and one that has scanned past it.
fn readers_of(db: &Db, number: u64) -> [Transaction; 2] {
    let [mut getter, mut scanner] = [db.transaction(), db.transaction()];
    let found = getter.get(key(number)).unwrap();
    assert_eq!(scanner.range(key(number)..key(number + 1)).count(), usize::from(found.is_some()));
    getter.put("outcome", "1");
    scanner.put("outcome", "2");
    [getter, scanner]
}

#[test]
fn a_transaction_conflicts_with_a_write_that_has_left_the_log_and_with_nothing_else() {
    for work in [|_: &Db| (), churn] {
        let rig = Rig::new();
        let mut table = Table::spilled(&rig, &rig);
        let written = [10, 20, 30, ROWS + 10].map(|number| readers_of(&rig, number));
        let untouched = [11, 19, 31, ROWS + 11].map(|number| readers_of(&rig, number));
        table.put(&rig, [10, ROWS + 10], 2);
        table.delete(&rig, [20]);
        table.delete_range(&rig, 30..31);
        spill(&rig, &rig, [10, 20, ROWS + 10]);
        work(&rig);
        for (nth, transaction) in written.into_iter().flatten().enumerate() {
            assert!(matches!(transaction.commit(), Err(Error::Conflict)), "number {nth}");
        }
        untouched.into_iter().flatten().for_each(|transaction| transaction.commit().unwrap());
    }
}

#[test]
fn a_transaction_lays_its_own_writes_over_three_layers() {
    let mut rig = Rig::new();
    let (mut table, mut transaction) = (Table::layered(&rig, &rig), rig.transaction());
    transaction.delete_range(key(100)..key(900));
    table.0.retain(|number, _| !(100..900).contains(number));
    for number in (0..ROWS).step_by(50) {
        transaction.put(key(number), row(number, 4));
        table.0.insert(number, row(number, 4));
    }
    table.assert_scan(0..ROWS, transaction.iter());
    spill_rows(&rig);
    transaction.commit().unwrap();
    table.assert_lasts(&mut rig);
}
