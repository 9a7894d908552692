//! Crashing the engine, and checking what it promises afterwards.
//!
//! `simulated` replays exactly from a seed, and can lose power or fail a request. `threaded` has the
//! same disks and the same `model`, but real threads. `kill` has real files too. Each has its own
//! workload and oracle.

mod commit;
pub(crate) mod kill;
mod model;
mod records;
pub(crate) mod simulated;
pub(crate) mod threaded;

use crate::report::Section;
use crate::units::HumanCount;

/// What a run on simulated devices starts from.
#[derive(Clone, Copy)]
pub(crate) struct SimConfig {
    pub(crate) seed: u64,
    /// Whether the slow tier is a simulated bucket.
    pub(crate) in_bucket: bool,
}

/// The summary of a test that passed, before its rows. `faults` is a plural noun.
pub(crate) fn summary(count: u64, faults: &str) -> Section {
    Section::new(format!("survived {} {faults}, with nothing lost", HumanCount(count)))
}
