//! Rows of fast runs go where the caller says: by range, by placement, or under an ingest.

use thermocline::{Placement, Tier};

use super::table::{ROWS, Table, churn, count_in_fast_runs, row, spill};
use crate::support::{Rig, get, key, spill_rows, tier};

fn count_on(rig: &Rig, wanted: Tier) -> usize {
    (0..ROWS).filter(|&number| tier(rig, key(number)) == Some(wanted)).count()
}

#[test]
fn demoting_a_range_takes_exactly_that_range_out_of_the_fast_runs() {
    let mut rig = Rig::new();
    let table = Table::spilled(&rig, &rig);
    rig.demote(key(1001)..key(1999)).unwrap();
    assert_eq!(count_in_fast_runs(&rig, &rig, (0..1001).chain(1999..ROWS)), ROWS - 998);
    assert_eq!((count_on(&rig, Tier::Slow), rig.stats().slow.records), (998, 998));
    table.assert_lasts(&mut rig);
}

#[test]
fn promoted_rows_are_spilled_and_then_leave_without_a_write_to_the_slow_tier() {
    let mut rig = Rig::new();
    let table = Table::spilled(&rig, &rig);
    rig.demote_all().unwrap();
    rig.promote(key(0)..key(2000)).unwrap();
    spill(&rig, &rig, 0..2000);
    rig.reopen();
    rig.demote(..).unwrap();
    let work = rig.stats().migration;
    assert_eq!((work.demoted, work.evicted, count_on(&rig, Tier::Fast)), (0, 2000, 0));
    table.assert_lasts(&mut rig);
}

#[test]
fn promoting_a_range_revives_nothing_that_a_fast_run_hides() {
    let mut rig = Rig::new();
    let table = Table::layered(&rig, &rig);
    rig.promote(..).unwrap();
    assert_eq!(count_on(&rig, Tier::Fast), table.0.len());
    spill_rows(&rig);
    table.assert_lasts(&mut rig);
}

#[test]
fn a_keyspace_that_is_made_always_fast_stays_so_when_its_fast_runs_are_demoted() {
    let mut rig = Rig::new();
    let mut table = Table::layered(&rig, &rig);
    rig.set_placement(Placement::Fast).unwrap();
    table.delete(&rig, (0..ROWS).step_by(8));
    table.put(&rig, (2..ROWS).step_by(8), 4);
    churn(&rig);
    rig.demote_all().unwrap();
    rig.kill();
    assert_eq!(count_on(&rig, Tier::Fast), table.0.len());
    rig.set_placement(Placement::Automatic).unwrap();
    table.assert_lasts(&mut rig);
}

#[test]
fn a_keyspace_that_is_made_always_slow_leaves_the_fast_runs() {
    let mut rig = Rig::new();
    let table = Table::spilled(&rig, &rig);
    let other = rig.create_keyspace("other").unwrap();
    Table::spilled(&rig, &other);
    rig.set_placement(Placement::Slow).unwrap();
    rig.settle().unwrap();
    assert_eq!(count_on(&rig, Tier::Slow), ROWS as usize);
    assert_eq!(count_in_fast_runs(&rig, &other, 0..ROWS), ROWS);
    drop(other);
    table.assert_lasts(&mut rig);
}

#[test]
fn an_ingest_replaces_its_keys_in_every_layer_and_leaves_other_rows_where_they_are() {
    let mut rig = Rig::new();
    let mut table = Table::layered(&rig, &rig);
    let (snapshot, before) = (rig.snapshot(), table.clone());
    // The record cache must let go of these too.
    (0..300).for_each(|read| drop(get(&rig, key(1000 + read % 100))));
    let mut ingest = rig.ingest().unwrap();
    for number in (1000..2000).step_by(3) {
        ingest.put(key(number), row(number, 4)).unwrap();
        table.0.insert(number, row(number, 4));
    }
    ingest.finish().unwrap();

    table.assert_held_by(&rig);
    before.assert_scan(0..ROWS, snapshot.iter());
    drop(snapshot);
    let beside = (1200..2000).step_by(2).filter(|number| number % 3 == 2);
    let (count, kept) = (beside.clone().count() as u64, count_in_fast_runs(&rig, &rig, beside));
    assert!(kept > count * 9 / 10, "only {kept} of {count} are still in fast runs");
    rig.kill();
    table.assert_lasts(&mut rig);
}
