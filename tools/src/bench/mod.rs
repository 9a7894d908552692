//! Benchmarks in fio's manner: groups of jobs run one after another, each on a temporary target.

#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod job;
mod outcome;
pub(crate) mod output;
mod pattern;
mod stage;
mod status;
mod target;
mod timeline;
mod worker;

use anyhow::Result;
use rand::SeedableRng;

pub(crate) use self::job::{Flags, plan};
use self::job::{Group, Job};
use self::outcome::{BenchOutcome, GroupOutcome, JobOutcome, TierOutcome};
use self::target::Target;
use self::worker::Worker;
use crate::datagen::Random;
use crate::measure::{self, OpStats, Phase};
use crate::terminal::interrupt;

/// Runs the groups in turn. After Ctrl-C, it returns what had been measured.
pub(crate) fn run(groups: &[Group], force: bool) -> Result<BenchOutcome<'_>> {
    let mut outcomes = Vec::new();
    match run_all(groups, force, &mut outcomes) {
        Err(error) if outcomes.is_empty() || interrupt::check().is_ok() => Err(error),
        _ => Ok(BenchOutcome { groups: outcomes, is_interrupted: interrupt::check().is_err() }),
    }
}

fn run_all<'a>(groups: &'a [Group], force: bool, done: &mut Vec<GroupOutcome<'a>>) -> Result<()> {
    let mut previous: Option<(&Group, Target)> = None;
    for (number, group) in groups.iter().enumerate() {
        // A target that is not kept goes first, since the next may want the same place.
        let kept = previous.take().filter(|(earlier, target)| {
            earlier.leader().shares_target_with(group.leader()) && target.holds(group)
        });
        let mut target = kept.map_or_else(|| Target::create(group, force), |(_, it)| Ok(it))?;
        let mut outcome = measure(number, group, &mut target)?;
        let finished = finish(group, &target, &mut outcome);
        done.push(outcome);
        finished?;
        previous = Some((group, target));
    }
    Ok(())
}

fn measure<'a>(number: usize, group: &'a Group, target: &mut Target) -> Result<GroupOutcome<'a>> {
    let loads = target.lay_out(group)?;
    target.settle()?;
    let mut workers = Vec::new();
    for job in &group.jobs {
        for _ in 0..job.options.fio.numjobs {
            // Every thread of every group has a stream of its own.
            let stream = (number as u64) << 48 | (workers.len() as u64) << 32;
            workers
                .push(Worker::new(job, Random::seed_from_u64(job.options.fio.randseed ^ stream))?);
        }
    }
    stage::run("ramp", &mut workers, target, Job::ramp)?;
    interrupt::check()?;

    let before = target.stats();
    let stage = stage::run(&group.leader().name, &mut workers, target, Job::length)?;
    let mut total = OpStats::new()?;
    stage.threads.iter().try_for_each(|(op_stats, _)| total.add(op_stats))?;
    let elapsed = stage.threads.iter().map(|&(_, time)| time).max().unwrap_or_default();
    let tiers = before.zip(target.stats()).map(|(before, after)| {
        let (name, settled) = (format!("tiers, group {number}"), after.clone());
        let phase = Phase { name, elapsed, op_stats: total, before, after };
        TierOutcome { phase, settled, peak_resident: measure::peak_resident() }
    });
    Ok(GroupOutcome {
        setup: target.describe(format!("group {number}"), group),
        is_modelled: target::is_modelled(group),
        loads,
        jobs: JobOutcome::of(workers.iter().map(|worker| worker.job).zip(stage.threads))?,
        timeline: stage.timeline,
        tiers,
        verifications: Vec::new(),
    })
}

/// What follows the measurement, and is left out after Ctrl-C.
fn finish(group: &Group, target: &Target, outcome: &mut GroupOutcome<'_>) -> Result<()> {
    interrupt::check()?;
    target.settle()?;
    if let Some((tiers, settled)) = outcome.tiers.as_mut().zip(target.stats()) {
        (tiers.settled, tiers.peak_resident) = (settled, measure::peak_resident());
    }
    outcome.verifications = target.verify(group)?;
    Ok(())
}
