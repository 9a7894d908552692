//! Two short workloads, each run again for each of its requests with a fault at just that one.

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use thermocline_devices::sim::{BUCKET, IoKind, Machine};

use super::harness::{Harness, SimConfig};
use super::phase::{self, FaultCounts};
use super::workload::{Operation, Workload};

type Script = fn(&mut Workload) -> Vec<Operation>;

const SCRIPTS: [(&str, Script); 2] =
    [("large rows", Workload::large_rows), ("small rows", Workload::small_rows)];
/// Run after recovery, to show that the store still works.
const EPILOGUE: usize = 10;

/// The ways in which power is lost while a superblock is unsynced. Few of them do any harm.
const DRAWS: u64 = 16;
/// Where a tier's superblocks end.
const HEADER_LEN: u64 = 64 << 10;

/// Crashes at each request, with a kill and with power loss. Where that leaves a superblock
/// unsynced, power is lost in more ways, and also at each sync of the recovery after the kill.
pub(crate) fn crash_at_every_request(
    config: SimConfig,
    progress: &ProgressBar,
) -> Result<FaultCounts> {
    at_every_request(config, Machine::halt_at, progress, |harness, follows_a_superblock, faults| {
        let phase = phase::take();
        for draw in 0..=if follows_a_superblock { DRAWS } else { 1 } {
            let mut fork = harness.fork(harness.machine().io_count() + draw);
            fork.crash(None, draw > 0);
            if draw == 0 && follows_a_superblock {
                lose_power_in_recovery(&fork, faults)?;
            }
            run_epilogue(&mut fork)?;
            faults.count(phase);
        }
        Ok(())
    })
}

/// Fails each request once. The workload goes on to its end, and then power is lost.
pub(crate) fn fail_every_request(config: SimConfig, progress: &ProgressBar) -> Result<FaultCounts> {
    at_every_request(config, Machine::fail_at, progress, |harness, _, faults| {
        faults.count(phase::take());
        harness.crash(None, true);
        run_epilogue(harness)
    })
}

/// `afterwards` is told whether the request before the fault wrote a superblock.
fn at_every_request(
    config: SimConfig,
    plan_fault: fn(&Machine, u64),
    progress: &ProgressBar,
    afterwards: impl Fn(&mut Harness, bool, &mut FaultCounts) -> Result<()>,
) -> Result<FaultCounts> {
    let (seed, _watching) = (config.seed, phase::watch());
    let mut requests = Vec::new();
    for (name, script) in SCRIPTS {
        let mut undisturbed = Harness::new(config, Workload::busy(seed));
        undisturbed.machine().start_trace();
        run_workload(&mut undisturbed, script)?;
        requests.extend((0..).zip(undisturbed.machine().trace()).map(|it| (name, script, it)));
    }
    progress.set_length(requests.len() as u64);

    let (mut faults, mut follows_a_superblock) = (FaultCounts::default(), false);
    for (name, script, (number, request)) in progress.wrap_iter(requests.into_iter()) {
        let mut harness = Harness::new(config, Workload::busy(seed));
        plan_fault(harness.machine(), number);
        phase::take();
        run_workload(&mut harness, script)
            .and_then(|()| afterwards(&mut harness, follows_a_superblock, &mut faults))
            .with_context(|| {
                format!("seed {seed}, with the fault at request {number} of the {name}")
            })?;
        follows_a_superblock =
            request.kind == IoKind::Write && request.offset < HEADER_LEN && request.disk != BUCKET;
    }
    Ok(faults)
}

fn lose_power_in_recovery(killed: &Harness, faults: &mut FaultCounts) -> Result<()> {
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
            faults.count(phase);
        }
    }
    Ok(())
}

/// From creation to close, or until the store stops.
fn run_workload(harness: &mut Harness, script: Script) -> Result<()> {
    let db = match harness.open() {
        Ok(db) => db,
        Err(error) => {
            let machine = harness.machine();
            ensure!(
                machine.is_halted() || machine.last_fault().is_some(),
                "the store does not open: {error}"
            );
            return Ok(());
        }
    };
    let mut session = harness.session(db, false);
    let operations = script(&mut harness.workload);
    for operation in operations.into_iter().take_while(|_| !harness.machine().is_halted()) {
        session.run(operation)?;
    }
    harness.history = session.end();
    Ok(())
}

fn run_epilogue(harness: &mut Harness) -> Result<()> {
    let mut session = harness.recover()?;
    (0..EPILOGUE).try_for_each(|_| session.run(harness.workload.next()))?;
    session.run(Operation::Sync)?;
    harness.crash(Some(session), true);
    harness.recover_and_kill()
}
