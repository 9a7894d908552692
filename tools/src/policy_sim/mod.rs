//! Policies and classifiers run on a sequence of accesses, with no store and no I/O.
//!
//! The fast tier starts empty, and its records are of equal size.

mod accesses;
mod baseline;
pub(crate) mod classification;
mod sweep;

use std::time::Instant;

use anyhow::{Result, ensure};
use thermocline::Policy;
use thermocline::internals::Simulator;

use self::accesses::Counts;
pub(crate) use self::accesses::{Accesses, SourceOptions};
pub(crate) use self::sweep::Sweep;
use crate::policy::{Baseline, PolicyChoice, PolicyKind};
use crate::terminal::exit::Failure;
use crate::units::{CountOrPercent, ratio};

/// What an engine's policy evicts together, unless told: the least that a store migrates.
const ENGINE_BATCH: CountOrPercent = CountOrPercent::Percent(5.0);

/// How one policy did at one capacity.
#[derive(Clone, Copy)]
pub(crate) struct PolicyOutcome {
    pub(crate) hit_ratio: f64,
    pub(crate) promotions_per_request: f64,
    pub(crate) nanos_per_request: f64,
}

pub(crate) fn run(
    accesses: &Accesses,
    choice: &PolicyChoice,
    capacity: usize,
) -> Result<PolicyOutcome> {
    let usable =
        CountOrPercent::Percent(100.0 * choice.storage_threshold.unwrap_or(1.0)).of(capacity);
    // Room for more than every key changes no outcome, and would only size the policy's tables.
    let records = usable.min(accesses.reachable());
    let unkept = choice.heat_threshold.map(|kept| CountOrPercent::Percent(100.0 - 100.0 * kept));
    let batch = |default| choice.evict.or(unkept).unwrap_or(default).of(records).min(records);

    let start = Instant::now();
    let Counts { requests, hits, promotions } = match choice.kind(records) {
        PolicyKind::Engine(policy) => engine(accesses, policy, records, batch(ENGINE_BATCH))?,
        PolicyKind::Baseline(baseline) => {
            baseline::run(accesses, baseline, records, batch(CountOrPercent::Count(1)))
        }
    };
    Ok(PolicyOutcome {
        hit_ratio: ratio(hits, requests),
        promotions_per_request: ratio(promotions, requests),
        nanos_per_request: ratio(start.elapsed().as_nanos() as u64, accesses.ids.len() as u64),
    })
}

/// Finds a setting that the engine refuses, or a policy that cannot run, before any time is spent.
pub(crate) fn check(choice: &PolicyChoice, on_ranges: bool) -> Result<()> {
    match choice.kind(1) {
        PolicyKind::Engine(policy) => drop(Simulator::new(policy, 1, 1.0)?),
        PolicyKind::Baseline(baseline) => {
            let message = "opt is the optimum only for single keys; drop it, or --ranges";
            ensure!(baseline != Baseline::Opt || !on_ranges, Failure::Usage(message.into()));
        }
    }
    Ok(())
}

fn engine(accesses: &Accesses, policy: Policy, records: usize, batch: usize) -> Result<Counts> {
    // The simulator rounds down, so aim between two counts.
    let mut simulator = Simulator::new(policy, records, (batch as f64 + 0.5) / records as f64)?;
    Ok(accesses.play(|id| {
        let before = simulator.promotions();
        (simulator.access(id.into()), simulator.promotions() - before)
    }))
}
