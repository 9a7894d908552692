//! With both tiers full of small rows, puts are refused, and reads and deletes go on.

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
