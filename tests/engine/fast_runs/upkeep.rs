//! Backup, check and salvage, and a slow tier in a bucket.

use std::fs;
use std::path::Path;

use thermocline::internals::{Salvaged, Simulation, check, salvage};
use thermocline::{Db, Error, Options, Tier};
use thermocline_devices::sim::Machine;

use super::table::{ROWS, Table, churn, row, spill};
use crate::support::{Rig, get, key, small};

/// A closed store with a layered table, in files.
fn write_files(directory: &Path) -> Table {
    let mut rig = Rig::new();
    let mut table = Table::layered(&rig, &rig);
    // A second run has some of the same keys.
    table.put(&rig, 1000..1100, 4);
    spill(&rig, &rig, 1000..1100);
    table.put(&rig, [1051], 5);
    rig.drop_keyspace("filler").unwrap();
    rig.close();
    for disk in ["fast", "slow"] {
        fs::write(directory.join(format!("{disk}.tier")), rig.machine().contents(disk)).unwrap();
    }
    table
}

fn salvaged(source: &Path) -> (Rig, Salvaged) {
    let (new, mut reports) = (Rig::new(), Vec::new());
    let outcome = salvage(source, &new, &mut |done, total| reports.push((done, total))).unwrap();
    assert!(reports.is_sorted() && reports.iter().all(|(done, total)| done <= total));
    assert!(reports.last().is_some_and(|(done, total)| 4 * done > *total), "{reports:?}");
    (new, outcome)
}

#[test]
fn a_backup_has_all_three_layers() {
    let (rig, directory) = (Rig::new(), tempfile::tempdir().unwrap());
    let table = Table::layered(&rig, &rig);
    rig.backup(&directory).unwrap();
    table.assert_held_by(&Db::open(&directory).unwrap());
}

#[test]
fn a_check_reads_every_row_of_every_layer() {
    let mut rig = Rig::new();
    Table::layered(&rig, &rig);
    rig.close();
    let db = rig.simulation.open(&Options::new().read_only(true)).unwrap();
    let (stats, checked) = (db.stats(), check(&db, &mut |_, _| ()).unwrap());
    assert!(checked.findings.is_empty(), "{:?}", checked.findings);
    assert!(checked.records >= stats.fast.records + stats.slow.records, "{checked:?} {stats:?}");
    assert!(checked.bytes >= stats.fast.run_bytes + stats.slow.used_bytes, "{checked:?}");
}

#[test]
fn salvage_copies_all_three_layers_of_a_sound_store() {
    let directory = tempfile::tempdir().unwrap();
    let table = write_files(directory.path());
    let (new, outcome) = salvaged(directory.path());
    assert_eq!((outcome.copied, outcome.lost), (table.0.len() as u64, 0));
    assert!(outcome.unreadable.is_empty() && !outcome.may_be_out_of_date, "{outcome:?}");
    table.assert_held_by(&new);
}

#[test]
fn salvage_copies_the_fast_runs_of_a_store_that_has_lost_its_slow_tier() {
    let directory = tempfile::tempdir().unwrap();
    let mut table = write_files(directory.path());
    fs::remove_file(directory.path().join("slow.tier")).unwrap();
    table.0.retain(|&number, value| *value != row(number, 1));
    table.assert_held_by(&salvaged(directory.path()).0);
}

#[test]
fn salvage_names_each_key_of_a_damaged_block_once_and_copies_no_older_value() {
    let directory = tempfile::tempdir().unwrap();
    let (table, path) = (write_files(directory.path()), directory.path().join("fast.tier"));
    // The log had it too, and no longer needs it.
    let (mut tier, needle) = (fs::read(&path).unwrap(), &row(1050, 4)[..16]);
    let places = Vec::from_iter((0..tier.len()).filter(|&at| tier[at..].starts_with(needle)));
    places.into_iter().for_each(|at| tier[at] ^= 1);
    fs::write(&path, tier).unwrap();

    let (new, outcome) = salvaged(directory.path());
    let [Error::Damaged { tier: Tier::Fast, .. }] = outcome.unreadable[..] else {
        panic!("{:?}", outcome.unreadable)
    };
    let is_lost = |number: &u64| outcome.lost_keys.contains(&key(*number).into());
    let (lost, kept): (Vec<_>, Vec<_>) = (0..ROWS).partition(is_lost);
    assert!(lost.contains(&1050) && !lost.contains(&1051) && lost.len() < 150, "{lost:?}");
    assert_eq!((outcome.lost, outcome.lost_keys.len()), (lost.len() as u64, lost.len()));
    assert!(lost.iter().all(|&number| get(&new, key(number)).is_none()));
    for number in kept {
        assert_eq!(get(&new, key(number)).as_ref(), table.0.get(&number), "row {number}");
    }
}

#[test]
fn fast_runs_are_demoted_to_a_bucket() {
    let simulation = Simulation { in_bucket: true, ..Simulation::new(Machine::new(0, 4096)) };
    let mut rig = Rig::on(simulation, small());
    let table = Table::layered(&rig, &rig);
    churn(&rig);
    assert!(rig.machine().objects().keys().any(|name| name.starts_with("extents/")));
    table.assert_lasts(&mut rig);
}
