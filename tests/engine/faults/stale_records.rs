//! Space that a store takes to be free holds records that look valid. None may replay.

use std::fs;

use thermocline::internals::Simulation;
use thermocline_devices::sim::Machine;

use super::support::{Ending, Ledger};
use crate::support::{KIB, Rig, get, key, noise, small};

const SECTOR: usize = 4096;

/// A killed store that has synced `count` records, one at a time.
fn killed_store(store_id: u128, count: u64) -> (Rig, Ledger) {
    let simulation = Simulation { store_id, ..Simulation::new(Machine::new(0, SECTOR)) };
    let (mut rig, mut ledger) = (Rig::on(simulation, small()), Ledger::default());
    for number in 0..count {
        ledger.put(&rig, number, noise(number, 1000));
        rig.sync().unwrap();
    }
    Ending::Kill.end(&mut rig);
    (rig, ledger)
}

/// The earlier store did the same and went further, so its next record lies exactly where the log
/// would go on, with the same generation and sequence number.
fn store_over_an_earlier_one(store_id: u128, count: u64) -> (Rig, Ledger) {
    let earlier = killed_store(1, count + 5).0.machine().contents("fast");
    let (mut rig, ledger) = killed_store(store_id, count);
    let mut tier = rig.machine().contents("fast");
    let sectors = tier.chunks_mut(SECTOR).zip(earlier.chunks(SECTOR));
    for (sector, old) in sectors.skip(64 * KIB as usize / SECTOR) {
        if sector.iter().all(|&byte| byte == 0) {
            sector.copy_from_slice(old);
        }
    }
    rig.machine().set_contents("fast", tier);
    rig.reopen();
    (rig, ledger)
}

#[test]
fn the_log_of_an_earlier_store_on_the_same_device_never_replays() {
    for count in 0..12 {
        let (rig, ledger) = store_over_an_earlier_one(2, count);
        ledger.verify(&rig);
    }
    let (same_id, _) = store_over_an_earlier_one(1, 1);
    assert!(get(&same_id, key(1)).is_some(), "only the id was meant to keep these records out");
}

#[test]
fn a_reused_segment_that_power_loss_leaves_half_old_replays_nothing_old() {
    // Records of one size, so that old ones start just where new ones would.
    let write_round = |rig: &Rig, round, count| {
        (0..count).for_each(|number| rig.put(key(number), noise(round, 1000)).unwrap());
    };
    let mut rig = Rig::new();
    for round in (0..120).step_by(3) {
        write_round(&rig, round, 100);
        write_round(&rig, round + 1, 100);
        rig.sync().unwrap();
        write_round(&rig, round + 2, round % 100);
        rig.settle().unwrap();
        rig.cut_power();
        let found: Vec<_> = rig.iter().map(|record| record.unwrap().1).collect();
        let new = found.iter().take_while(|value| **value == noise(round + 2, 1000)).count();
        assert_eq!(found.len(), 100);
        assert!(found[new..].iter().all(|value| *value == noise(round + 1, 1000)), "{round}");
    }
}

#[test]
fn a_copy_of_the_log_inside_a_torn_value_never_replays() {
    for seed in 0..30 {
        let mut rig = Rig::with(seed, small());
        rig.put("deleted", noise(0, 100)).unwrap();
        rig.sync().unwrap();
        let sector = rig.find("fast", &noise(0, 100)).unwrap() as usize / SECTOR * SECTOR;
        let frames = rig.machine().contents("fast")[sector..][..300].to_vec();
        rig.delete("deleted").unwrap();
        rig.sync().unwrap();
        // The noise keeps the value from being compressed.
        let backup = [noise(1, 5000), frames, noise(2, 5000)].concat();
        (0..4).for_each(|number| rig.put(key(number), &backup).unwrap());
        rig.settle().unwrap();
        rig.cut_power();
        assert_eq!(get(&rig, "deleted"), None);
        assert!(rig.iter().all(|record| record.unwrap().1 == backup));
    }
}

#[test]
fn a_staging_file_from_an_earlier_time_or_an_earlier_store_never_replays() {
    let directory = tempfile::tempdir().unwrap();
    let path = |name| directory.path().join(name);
    let db = small().open(&directory).unwrap();
    db.put("k", "old").unwrap();
    let staging = fs::read(path("staging")).unwrap();
    db.delete("k").unwrap();
    db.demote_all().unwrap();
    drop(db);

    for removed in [&[][..], &["fast.tier", "slow.tier"]] {
        removed.iter().for_each(|name| fs::remove_file(path(name)).unwrap());
        fs::write(path("staging"), &staging).unwrap();
        assert_eq!(small().open(&directory).unwrap().iter().count(), 0);
    }
}
