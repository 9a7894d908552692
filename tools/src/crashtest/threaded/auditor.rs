//! Checks of the whole store while the race goes on: as a crash would leave it, and in a backup.

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use thermocline::internals::{Checked, Simulation, copy_into};
use thermocline::{Db, Options};
use thermocline_devices::sim::Machine;

use super::bank;
use super::lane::{Floor, Window};
use super::pauses::without_pauses;
use super::scene::Scene;
use super::tally::Count;
use crate::crashtest::model::StoreSnapshot;
use crate::units::MIB;

pub(super) fn step(scene: &Scene, rng: &mut Rng) -> Result<()> {
    match rng.u32(..8) {
        0 => back_up(scene, rng).context("in a backup"),
        1..4 => crash(scene, Floor::Kill).context("after a kill"),
        _ => crash(scene, Floor::PowerLoss).context("after power loss"),
    }
}

/// It is a copy of the machine that crashes, with each thread wherever it happens to be.
pub(super) fn crash(scene: &Scene, floor: Floor) -> Result<()> {
    let (machine, windows) = scene.windows_around(floor, || scene.simulation.machine.fork());
    match floor {
        Floor::PowerLoss => machine.power_loss(),
        _ => machine.kill(),
    }
    let simulation = Simulation { machine, threads: false, ..scene.simulation.clone() };
    scene.tally.count(Count::Crashes);
    without_pauses(|| {
        let db = simulation.open(&scene.options).context("the store does not open")?;
        check_store(scene, &db, windows)?;
        let findings = Checked::of_layers(&db).findings;
        ensure!(findings.is_empty(), "the recovered layers disagree: {findings:?}");
        // Nothing is spent on a close.
        simulation.machine.kill();
        Ok(())
    })
}

fn back_up(scene: &Scene, rng: &mut Rng) -> Result<()> {
    let options = Options::new().fast_capacity(2 * MIB).memory(4 * MIB);
    let copy = Simulation::new(Machine::new(rng.u64(..), 4096)).open(&options)?;
    let (copied, windows) = scene.windows_around(Floor::Read, || copy_into(&scene.db, &copy));
    copied?;
    scene.tally.count(Count::Backups);
    without_pauses(|| check_store(scene, &copy, windows))
}

/// Fails unless `db` has one state of each lane's window, all of the money, and nothing else.
pub(super) fn check_store(scene: &Scene, db: &Db, windows: Vec<Window<'_>>) -> Result<()> {
    let found = StoreSnapshot::new(db).read()??;
    let mut expected = bank::ACCOUNTS.len();
    for (lane, mut window) in scene.lanes.iter().zip(windows) {
        window.narrow_range(lane.all_keys(), |key| found.records.get(key).copied())?;
        expected += found.records.range(lane.all_keys()).count();
    }
    bank::check_accounts(&found)?;
    ensure!(found.records.len() == expected, "the store has keys that nobody wrote");
    Ok(())
}
