//! With both tiers full of small rows, puts are refused, and reads and deletes go on.

use std::collections::BTreeSet;

use thermocline::{Error, FullCause};

use super::table::{Table, count_in_fast_runs};
use crate::support::{MIB, Rig, key, noise, small};

/// In no order, so that every run has keys from all over.
fn scattered(nth: u64) -> u64 {
    nth * 7919 % 1_000_003
}

fn filled() -> (Rig, Table) {
    let (rig, mut table) = (Rig::with(0, small().slow_capacity(MIB)), Table::default());
    let put = |number| {
        if number % 100 == 0 {
            rig.settle().unwrap();
        }
        let outcome = rig.put(key(number), noise(number, 60));
        outcome.map(|()| table.0.insert(number, noise(number, 60))).err()
    };
    let error = (0..).map(scattered).find_map(put).unwrap();
    assert!(matches!(error, Error::Full { cause: FullCause::Tiers, .. }), "{error}");
    let stats = rig.stats();
    assert!(count_in_fast_runs(&rig, &rig, table.0.keys().copied()) > 3000, "{stats:?}");
    assert!(stats.fast.size_bytes <= MIB && stats.slow.used_bytes <= MIB, "{stats:?}");
    (rig, table)
}

#[test]
fn deletes_go_on_and_then_puts_resume() {
    let (mut rig, mut table) = filled();
    rig.kill();
    table.assert_held_by(&rig);
    let count = table.0.len() as u64;
    table.delete(&rig, (0..count).step_by(2).map(scattered));
    table.put(&rig, (count..count + count / 4).map(scattered), 1);
    rig.kill();
    table.assert_held_by(&rig);
}

#[test]
fn every_row_can_be_deleted_and_as_many_put_again() {
    let (rig, mut table) = filled();
    let count = table.0.len() as u64;
    table.delete(&rig, (0..count).rev().map(scattered));
    table.put(&rig, (count..2 * count).map(scattered), 1);
    table.assert_held_by(&rig);
}

#[test]
fn a_range_delete_makes_room() {
    let (rig, mut table) = filled();
    let count = table.0.len() as u64;
    table.delete_range(&rig, 250_000..750_000);
    table.put(&rig, (count..count + count / 4).map(scattered), 1);
    table.assert_held_by(&rig);
}

/// Fills both tiers, and deletes keys in no order. Half of them are absent, and so free nothing.
fn delete_from_full(fast_capacity: u64, name: impl Fn(u64) -> String, len: usize, kills: bool) {
    let mut rig = Rig::with(0, small().fast_capacity(fast_capacity).slow_capacity(MIB));
    let is_refused = |&nth: &u64| {
        if nth % 200 == 0 {
            rig.settle().unwrap();
        }
        rig.put(name(nth), noise(nth, len)).is_err()
    };
    let count = (0..).find(is_refused).unwrap();
    assert!(rig.stats().fast.run_bytes > fast_capacity / 2, "{:?}", rig.stats());
    let (mut rng, mut deleted) = (fastrand::Rng::with_seed(0), BTreeSet::new());
    for done in 0..1500 {
        if kills && done % 500 == 0 {
            rig.kill();
        }
        let nth = rng.u64(..2 * count);
        rig.delete(name(nth)).unwrap();
        deleted.insert(nth);
    }
    assert_eq!(rig.iter().count(), count as usize - deleted.range(..count).count());
}

#[test]
fn a_store_that_is_opened_full_takes_deletes() {
    delete_from_full(2 * MIB, |nth| "p".repeat(30) + &key(nth), 150, true);
}

/// Their demotion cuts extents and moves nothing, and long bounds lengthen the manifest.
#[test]
fn deletes_that_free_little_do_not_use_up_the_room_for_more() {
    delete_from_full(MIB, |nth| "p".repeat(150) + &key(scattered(nth)), 60, false);
}
