//! Deletes, range deletes and expiry hide rows in fast runs for good, and give their space back.

use super::table::{ROWS, Table, churn, count_in_fast_runs, row, spill};
use crate::support::{Clock, Rig, key, noise, small, spill_rows};

#[test]
fn a_tombstone_in_the_log_outlasts_cleaning_while_a_fast_run_has_its_key() {
    let mut rig = Rig::new();
    let mut table = Table::spilled(&rig, &rig);
    table.delete(&rig, (0..ROWS).step_by(20));
    // Records this long stay in the log, and being overwritten they have its segments reused.
    let other = rig.create_keyspace("long").unwrap();
    for number in 0..1500 {
        other.put(key(if number % 8 == 0 { number } else { 1 }), noise(number, 2000)).unwrap();
        rig.settle().unwrap();
    }
    assert!(rig.stats().migration.cleanings > 0);
    drop(other);
    table.assert_lasts(&mut rig);
}

#[test]
fn a_tombstone_outlasts_merges_of_fast_runs_while_the_slow_tier_has_its_key() {
    let mut rig = Rig::new();
    let table = Table::layered(&rig, &rig);
    churn(&rig);
    table.assert_lasts(&mut rig);
}

#[test]
fn a_range_delete_hides_all_three_layers_and_no_later_write() {
    let mut rig = Rig::new();
    let mut table = Table::layered(&rig, &rig);
    table.delete_range(&rig, 500..2500);
    // Too short to be worth a rewrite, so it must stay in force.
    table.delete_range(&rig, 2700..2705);
    table.assert_held_by(&rig);
    table.put(&rig, 1000..1500, 4);
    spill(&rig, &rig, 1000..1500);
    table.delete_range(&rig, 1200..1300);
    rig.kill();
    table.assert_lasts(&mut rig);
}

#[test]
fn a_range_delete_and_a_dropped_keyspace_free_their_fast_runs() {
    let mut rig = Rig::new();
    let mut table = Table::spilled(&rig, &rig);
    Table::spilled(&rig, &rig.create_keyspace("dropped").unwrap());
    let before = rig.stats().fast.run_bytes;
    table.delete_range(&rig, 100..ROWS);
    ["dropped", "filler"].iter().for_each(|name| assert!(rig.drop_keyspace(name).unwrap()));
    rig.settle().unwrap();
    let stats = rig.stats();
    assert!(stats.fast.run_bytes < before / 4 && stats.slow.records == 0, "{before}: {stats:?}");
    rig.reopen();
    assert_eq!(rig.create_keyspace("dropped").unwrap().iter().count(), 0);
    table.assert_lasts(&mut rig);
}

#[test]
fn a_row_that_expires_in_a_fast_run_uncovers_no_older_value() {
    let clock = Clock::default();
    let mut rig = Rig::with(0, clock.drive(small()));
    let mut table = Table::layered(&rig, &rig);
    for number in 0..1000 {
        rig.put_until(key(number), row(number, 4), Clock::time(1000)).unwrap();
        table.0.insert(number, row(number, 4));
    }
    spill(&rig, &rig, 0..1000);
    assert_eq!(rig.expiry_of(key(7)).unwrap(), Some(Clock::time(1000)));
    let (snapshot, before) = (rig.snapshot(), table.clone());

    clock.advance(1000);
    table.0.retain(|&number, _| number >= 1000);
    table.assert_held_by(&rig);
    spill_rows(&rig);
    before.assert_scan(0..ROWS, snapshot.iter());
    drop(snapshot);
    churn(&rig);
    table.assert_lasts(&mut rig);
}

#[test]
fn expired_rows_leave_fast_runs_without_reaching_the_slow_tier() {
    let clock = Clock::default();
    let rig = Rig::with(0, clock.drive(small()));
    // In all, they are three times the fast tier.
    for round in 0..12 {
        let numbers = round * 2000..(round + 1) * 2000;
        for number in numbers.clone() {
            rig.put_until(key(number), noise(number, 120), Clock::time(clock.now() + 1000))
                .unwrap();
        }
        rig.settle().unwrap();
        assert!(count_in_fast_runs(&rig, &rig, numbers) > 1000);
        clock.advance(1000);
    }
    assert_eq!((rig.iter().count(), rig.stats().migration.demoted), (0, 0));
}
