//! Policies and classifiers run on a sequence of accesses, with no store and no I/O.
//!
//! The fast tier starts empty, and its records are of equal size.

mod accesses;
mod baseline;
pub(crate) mod classification;
mod sweep;

use std::time::Instant;

use anyhow::Result;
use thermocline::Policy;
use thermocline::internals::Simulator;

pub(crate) use self::accesses::{Accesses, SourceOptions};
pub(crate) use self::sweep::Sweep;
use crate::policy::{PolicyChoice, PolicyKind};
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
    let records = usable.min(accesses.keys);
    let unkept = choice.heat_threshold.map(|kept| CountOrPercent::Percent(100.0 - 100.0 * kept));
    let batch = |default| choice.evict.or(unkept).unwrap_or(default).of(records).min(records);

    let (start, requests) = (Instant::now(), accesses.ids.len() as u64);
    let (hits, promotions) = match choice.kind(records) {
        PolicyKind::Engine(policy) => engine(accesses, policy, records, batch(ENGINE_BATCH))?,
        PolicyKind::Baseline(baseline) => {
            let hits = baseline::hits(accesses, baseline, records, batch(CountOrPercent::Count(1)));
            (hits, requests - hits)
        }
    };
    Ok(PolicyOutcome {
        hit_ratio: ratio(hits, requests),
        promotions_per_request: ratio(promotions, requests),
        nanos_per_request: ratio(start.elapsed().as_nanos() as u64, requests),
    })
}

/// Finds a setting that the engine refuses, before any time is spent.
pub(crate) fn check(choice: &PolicyChoice) -> Result<()> {
    if let PolicyKind::Engine(policy) = choice.kind(1) {
        Simulator::new(policy, 1, 1.0)?;
    }
    Ok(())
}

/// The hits and the promotions.
fn engine(accesses: &Accesses, policy: Policy, records: usize, batch: usize) -> Result<(u64, u64)> {
    // The simulator rounds down, so aim between two counts.
    let mut simulator = Simulator::new(policy, records, (batch as f64 + 0.5) / records as f64)?;
    let hits = accesses.ids.iter().filter(|&&id| simulator.access(id.into())).count();
    Ok((hits as u64, simulator.promotions()))
}
