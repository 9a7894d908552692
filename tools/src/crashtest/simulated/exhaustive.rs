//! Short workloads, each run again for each of its requests with a fault at just that one.
//!
//! A workload is split into acts, with a close between them. So a run need not go back further than
//! the start of its act.

use anyhow::{Context, Result, bail};
use indicatif::ProgressBar;
use thermocline_devices::sim::{IoEvent, IoKind, Machine};

use super::harness::Harness;
use super::phase::{self, FaultCounts};
use super::workload::{Act, Operation, Workload};
use crate::crashtest::SimConfig;

type Script = fn(&mut Workload) -> Vec<Act>;

const SCRIPTS: [(&str, Script); 3] = [
    ("backup", Workload::backup),
    ("large rows", Workload::large_rows),
    ("small rows", Workload::small_rows),
];
/// Run after recovery, to show that the store still works.
const EPILOGUE: usize = 10;

/// The ways in which power is lost while a superblock is unsynced. Few of them do any harm.
const DRAWS: u64 = 16;
/// Most superblocks are written as the one before was. Those of an opening get all the
/// draws, and so does one in this many of the rest.
const SUPERBLOCK_STRIDE: usize = 8;
/// Where a tier's superblocks end.
const HEADER_LEN: u64 = 64 << 10;

/// An act, with the store as it found it and the requests that it makes.
struct Rehearsal {
    script: &'static str,
    start: Harness,
    act: Act,
    requests: Vec<Request>,
}

struct Request {
    number: u64,
    /// It is a read after a read, so the disks are as they were at that one.
    is_repeat: bool,
    /// It follows the write of a superblock that is to get all the draws.
    is_perilous: bool,
}

/// Crashes at each request, with a kill and with power loss. Where that leaves a superblock
/// unsynced, power is lost in more ways, and also at each sync of the recovery after the kill.
pub(crate) fn crash_at_every_request(
    config: SimConfig,
    stride: usize,
    progress: &ProgressBar,
) -> Result<FaultCounts> {
    let (_watching, mut rehearsals) = (phase::watch(), rehearse(config)?);
    rehearsals.iter_mut().for_each(|it| it.requests.retain(|request| !request.is_repeat));
    at_every_request(&rehearsals, stride, Machine::halt_at, progress, |harness, request, faults| {
        let phase = phase::take();
        for draw in 0..=if request.is_perilous { DRAWS } else { 1 } {
            let mut fork = harness.fork(request.number + draw);
            fork.crash(None, draw > 0);
            if draw == 0 && request.is_perilous {
                lose_power_in_recovery(&fork, faults)?;
            }
            // The further draws are there for what they do to the superblock.
            if draw > 1 {
                fork.recover_and_kill()?
            } else {
                run_epilogue(&mut fork)?
            }
            faults.count(phase);
        }
        Ok(())
    })
    .with_context(|| format!("seed {}", config.seed))
}

/// Fails each request once. The act goes on to its end, and then power is lost.
pub(crate) fn fail_every_request(
    config: SimConfig,
    stride: usize,
    progress: &ProgressBar,
) -> Result<FaultCounts> {
    let (_watching, rehearsals) = (phase::watch(), rehearse(config)?);
    at_every_request(&rehearsals, stride, Machine::fail_at, progress, |harness, _, faults| {
        faults.count(phase::take());
        harness.crash(None, true);
        run_epilogue(harness)
    })
    .with_context(|| format!("seed {}", config.seed))
}

/// Runs each workload with no fault.
fn rehearse(config: SimConfig) -> Result<Vec<Rehearsal>> {
    let (mut rehearsals, mut superblocks) = (Vec::new(), 0);
    for (script, write_acts) in SCRIPTS {
        let mut start = Harness::new(config, Workload::busy(config.seed));
        for (nth, act) in write_acts(&mut start.workload).into_iter().enumerate() {
            let [mut traced, mut next] = [start.clone(), start.clone()];
            traced.machine().start_trace();
            let opened = run_act(&mut traced, &act).with_context(|| format!("in the {script}"))?;
            let (first, trace) = (start.machine().io_count(), traced.machine().trace());
            let mut requests = Vec::new();
            for (at, number) in (first..).take(trace.len()).enumerate() {
                // The first two acts have a creation and an opening. Later openings are like that one.
                if nth > 1 && number < opened {
                    continue;
                }
                let before = at.checked_sub(1).map(|at| &trace[at]);
                let follows_a_superblock = before.is_some_and(writes_a_superblock);
                superblocks += usize::from(follows_a_superblock);
                requests.push(Request {
                    number,
                    is_repeat: before
                        .is_some_and(|it| [it.kind, trace[at].kind] == [IoKind::Read; 2]),
                    is_perilous: follows_a_superblock
                        && (number < opened || superblocks % SUPERBLOCK_STRIDE == 0),
                });
            }
            // A machine that has been traced would go on tracing in every fork.
            run_act(&mut next, &act)?;
            next.history.synced();
            rehearsals.push(Rehearsal { script, start, act, requests });
            start = next;
        }
    }
    Ok(rehearsals)
}

fn writes_a_superblock(request: &IoEvent) -> bool {
    let is_the_stores = matches!(&*request.disk, "fast" | "slow");
    is_the_stores && request.kind == IoKind::Write && request.offset < HEADER_LEN
}

fn at_every_request(
    rehearsals: &[Rehearsal],
    stride: usize,
    plan_fault: fn(&Machine, u64),
    progress: &ProgressBar,
    afterwards: impl Fn(&mut Harness, &Request, &mut FaultCounts) -> Result<()>,
) -> Result<FaultCounts> {
    progress
        .set_length(rehearsals.iter().map(|it| it.requests.len().div_ceil(stride) as u64).sum());
    let mut faults = FaultCounts::default();
    for Rehearsal { script, start, act, requests } in rehearsals {
        for request in progress.wrap_iter(requests.iter().step_by(stride)) {
            let mut harness = start.clone();
            plan_fault(harness.machine(), request.number);
            phase::take();
            run_act(&mut harness, act)
                .and_then(|_| afterwards(&mut harness, request, &mut faults))
                .with_context(|| {
                    format!("with the fault at request {} of the {script}", request.number)
                })?;
        }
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

/// From opening to close, or until the store stops. Returns the number of the first request after
/// the opening.
fn run_act(harness: &mut Harness, act: &Act) -> Result<u64> {
    let (opening, machine) = (harness.open(), harness.machine().clone());
    let opened = machine.io_count();
    let db = match opening {
        Ok(db) => db,
        Err(_) if machine.is_halted() || machine.last_fault().is_some() => return Ok(opened),
        Err(error) => bail!("the store does not open: {error}"),
    };
    let mut session = harness.session(db, false);
    for operation in act.iter().take_while(|_| !machine.is_halted()) {
        session.run(operation.clone())?;
    }
    harness.history = session.end();
    Ok(opened)
}

fn run_epilogue(harness: &mut Harness) -> Result<()> {
    let mut session = harness.recover()?;
    (0..EPILOGUE).try_for_each(|_| session.run(harness.workload.next()))?;
    session.run(Operation::Sync)?;
    harness.crash(Some(session), true);
    harness.recover_and_kill()
}
