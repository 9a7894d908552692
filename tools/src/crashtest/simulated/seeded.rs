//! One seed's store, crashed again and again at random moments.

use anyhow::{Context, Result};

use super::harness::Harness;
use super::phase::{self, FaultCounts};
use super::workload::Workload;
use crate::crashtest::SimConfig;

pub(crate) const CRASHES_PER_SEED: u64 = 100;

/// The same seed always does the same. `log` is told of each crash.
pub(crate) fn run_seed(
    config: SimConfig,
    mut log: impl FnMut(std::fmt::Arguments<'_>),
) -> Result<FaultCounts> {
    let _watching = phase::watch();
    let seed = config.seed;
    let (mut harness, mut faults) =
        (Harness::new(config, Workload::new(seed)), FaultCounts::default());
    let mut was_killed = false;
    for crash in 1..=CRASHES_PER_SEED {
        // Recovery has most to get wrong at creation, and after a kill has left writes unsynced.
        let odds = if crash <= 2 || was_killed { 35 } else { 10 };
        let context = || format!("seed {seed}, before crash {crash}");
        let session = match harness.workload.rng.u32(..100) < odds {
            true => harness.open_until_crash().map(|()| None),
            false => harness.run_until_crash().map(Some),
        };
        let mut session = session.with_context(context)?;
        // Sometimes the crash comes while the store is being closed, or after.
        if let Some(closing) = session.take_if(|_| harness.workload.rng.u32(..16) == 0) {
            harness.history = closing.end();
        }
        let phase = phase::take();
        was_killed = harness.workload.rng.u32(..100) < 40;
        harness.crash(session, !was_killed);
        phase::take();
        let kind = if was_killed { "kill" } else { "power loss" };
        log(format_args!(
            "crash {crash}: {kind} in {phase}, after request {}; opened with covered ranges: {}",
            harness.machine().io_count(),
            harness.recovered_ranges
        ));
        faults.count(phase);
    }
    harness.finish().with_context(|| format!("seed {seed}, after the last crash"))?;
    Ok(faults)
}
