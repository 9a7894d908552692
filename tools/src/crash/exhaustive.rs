//! One short workload, run again for each of its requests with a fault at just that one.

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use thermocline_devices::sim::{BUCKET, IoKind, Machine};

use super::phase::{self, Tally};
use super::workload::{Operation, Workload};
use super::world::{Setup, World};

const OPERATIONS: usize = 300;
/// Run after recovery, to show that the store still works.
const EPILOGUE: usize = 10;

/// The ways in which power is lost while a superblock is unsynced. Few of them do any harm.
const DRAWS: u64 = 16;
/// Where a tier's superblocks end.
const HEADER_LEN: u64 = 64 << 10;

/// Crashes at each request, with a kill and with power loss. Where that leaves a superblock
/// unsynced, power is lost in more ways, and also at each sync of the recovery after the kill.
pub(crate) fn crash_at_every_request(setup: Setup, progress: &ProgressBar) -> Result<Tally> {
    at_every_request(setup, Machine::halt_at, progress, |world, follows_a_superblock, tally| {
        let phase = phase::take();
        for draw in 0..=if follows_a_superblock { DRAWS } else { 1 } {
            let mut fork = world.fork(world.machine().io_count() + draw);
            fork.crash(None, draw > 0);
            if draw == 0 && follows_a_superblock {
                lose_power_in_recovery(&fork, tally)?;
            }
            run_epilogue(&mut fork)?;
            tally.count(phase);
        }
        Ok(())
    })
}

/// Fails each request once. The workload goes on to its end, and then power is lost.
pub(crate) fn fail_every_request(setup: Setup, progress: &ProgressBar) -> Result<Tally> {
    at_every_request(setup, Machine::fail_at, progress, |world, _, tally| {
        tally.count(phase::take());
        world.crash(None, true);
        run_epilogue(world)
    })
}

/// `afterwards` is told whether the request before the fault wrote a superblock.
fn at_every_request(
    setup: Setup,
    plan_fault: fn(&Machine, u64),
    progress: &ProgressBar,
    afterwards: impl Fn(&mut World, bool, &mut Tally) -> Result<()>,
) -> Result<Tally> {
    let (seed, _watching) = (setup.seed, phase::watch());
    let mut undisturbed = World::new(setup, Workload::busy(seed));
    undisturbed.machine().start_trace();
    run_workload(&mut undisturbed)?;
    let requests = undisturbed.machine().trace();
    progress.set_length(requests.len() as u64);

    let (mut tally, mut follows_a_superblock) = (Tally::default(), false);
    for (number, request) in (0..).zip(progress.wrap_iter(requests.into_iter())) {
        let mut world = World::new(setup, Workload::busy(seed));
        plan_fault(world.machine(), number);
        phase::take();
        run_workload(&mut world)
            .and_then(|()| afterwards(&mut world, follows_a_superblock, &mut tally))
            .with_context(|| format!("seed {seed}, with the fault at request {number}"))?;
        follows_a_superblock =
            request.kind == IoKind::Write && request.offset < HEADER_LEN && request.disk != BUCKET;
    }
    Ok(tally)
}

fn lose_power_in_recovery(killed: &World, tally: &mut Tally) -> Result<()> {
    let mut undisturbed = killed.fork(0);
    undisturbed.machine().start_trace();
    let db = undisturbed.open()?;
    let requests = undisturbed.machine().trace();
    undisturbed.crash(None, false);
    drop(db);
    let syncs = (0..).zip(requests).filter(|(_, request)| request.kind == IoKind::Sync);
    for (number, _) in syncs {
        let mut halted = killed.fork(0);
        phase::take();
        halted.open_until(number)?;
        let phase = phase::take();
        for draw in 0..DRAWS / 2 {
            let mut fork = halted.fork(halted.machine().io_count() * DRAWS + draw);
            fork.crash(None, true);
            fork.recover_and_kill()
                .with_context(|| format!("and power loss at request {number} of recovery"))?;
            tally.count(phase);
        }
    }
    Ok(())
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
    let mut session = world.session(db, false);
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
    world.recover_and_kill()
}
