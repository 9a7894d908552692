//! Fang Peng's two experiments (2024): hit ratio and run time, by capacity and by heat threshold.

use anyhow::Result;

use super::{Setup, ZIPF, policy};
use crate::policy_sim::{self, Accesses, Sweep};
use crate::report::Column;
use crate::terminal::console;
use crate::units::CountOrPercent;

const KEYS: u32 = 10_000;
const REQUESTS: usize = 100_000;
const POLICIES: [&str; 4] = ["hhdi", "lru", "lfu", "lru-2"];
const CAPACITIES: [f64; 6] = [1.0, 2.0, 5.0, 10.0, 15.0, 20.0];
/// The percentage of the records that stay, at the one capacity.
const HEAT_THRESHOLDS: [u8; 6] = [50, 60, 70, 80, 90, 95];
const ONE_CAPACITY: CountOrPercent = CountOrPercent::Percent(10.0);

pub(crate) fn run(setup: &Setup) -> Result<()> {
    let accesses = setup.generate(ZIPF, KEYS, REQUESTS)?;
    for (sweep, title, file_stem) in [
        (by_capacity(&accesses)?, "Evicting one record at a time", "hhdi-capacity"),
        (by_heat_threshold(&accesses)?, "Evicting in batches, at 10% capacity", "hhdi-threshold"),
    ] {
        setup.show(&sweep.hit_ratios(), title, file_stem)?;
        console::print(format!("{title}: {}\n", sweep.times()))?;
    }
    Ok(())
}

fn by_capacity(accesses: &Accesses) -> Result<Sweep> {
    let policies = POLICIES.iter().map(|name| policy(&format!("{name}:evict=1")));
    let policies = policies.collect::<Result<Vec<_>>>()?;
    Sweep::by_capacity(accesses, &policies, &CAPACITIES.map(CountOrPercent::Percent))
}

/// The rivals evict the same batches, or they would be compared on a fuller tier.
fn by_heat_threshold(accesses: &Accesses) -> Result<Sweep> {
    let mut rows = Vec::new();
    for name in POLICIES {
        let outcomes = HEAT_THRESHOLDS.iter().map(|kept| {
            let policy = policy(&format!("{name}:evict={}%", 100 - kept))?;
            policy_sim::run(accesses, &policy, ONE_CAPACITY.of(accesses.keys))
        });
        rows.push((name.into(), outcomes.collect::<Result<_>>()?));
    }
    let column = |kept: u8| Column { heading: kept.to_string(), position: kept.into() };
    Ok(Sweep { variable: "heat threshold, %", columns: HEAT_THRESHOLDS.map(column).into(), rows })
}
