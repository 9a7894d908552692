//! One short workload, run again for each of its requests with a fault at just that one.

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use thermocline_devices::sim::Machine;

use super::phase::{self, Tally};
use super::seeded::World;
use super::session::Session;
use super::workload::{Operation, Workload};

const OPERATIONS: usize = 200;
/// Run after recovery, to show that the store still works.
const EPILOGUE: usize = 10;

/// Crashes at each request twice: with a kill, and with power loss.
pub(crate) fn crash_at_every_request(seed: u64, progress: &ProgressBar) -> Result<Tally> {
    at_every_request(seed, Machine::halt_at, progress)
}

/// Fails each request once. The workload goes on for as long as the store takes writes.
pub(crate) fn fail_every_request(seed: u64, progress: &ProgressBar) -> Result<Tally> {
    at_every_request(seed, Machine::fail_at, progress)
}

fn at_every_request(
    seed: u64,
    plan_fault: fn(&Machine, u64),
    progress: &ProgressBar,
) -> Result<Tally> {
    let _watching = phase::watch();
    let mut undisturbed = World::new(seed, Workload::busy(seed));
    run_workload(&mut undisturbed)?;
    let requests = undisturbed.machine().io_count();
    progress.set_length(requests);

    let mut tally = Tally::default();
    for request in progress.wrap_iter(0..requests) {
        for loses_power in [false, true] {
            let mut world = World::new(seed, Workload::busy(seed));
            plan_fault(world.machine(), request);
            phase::take();
            let survived = run_workload(&mut world).and_then(|()| {
                tally.count(phase::take());
                world.crash(None, loses_power);
                run_epilogue(&mut world)
            });
            survived
                .with_context(|| format!("seed {seed}, with the fault at request {request}"))?;
        }
    }
    Ok(tally)
}

/// From creation to close, or until the store stops.
fn run_workload(world: &mut World) -> Result<()> {
    let db = match world.open() {
        Ok(db) => db,
        Err(error) => {
            let machine = world.machine();
            ensure!(
                machine.is_halted() || machine.last_fault().is_some(),
                "the store does not open: {error}"
            );
            return Ok(());
        }
    };
    let mut session = Session::on_new_store(db, world.machine());
    let mut operations = world.workload.litter();
    operations.extend((0..OPERATIONS).map(|_| world.workload.next()));
    for operation in operations.into_iter().take_while(|_| !world.machine().is_halted()) {
        session.run(operation)?;
    }
    world.history = session.end();
    Ok(())
}

fn run_epilogue(world: &mut World) -> Result<()> {
    let mut session = world.recover()?;
    (0..EPILOGUE).try_for_each(|_| session.run(world.workload.next()))?;
    session.run(Operation::Sync)?;
    world.crash(Some(session), true);
    world.recover().map(drop)
}
