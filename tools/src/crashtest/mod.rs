//! Crashing the engine, and checking what it promises afterwards.
//!
//! `simulated` replays exactly from a seed, and can lose power or fail a request. `kill` has real
//! files and threads. Each has its own workload and oracle, and they share the summary.

pub(crate) mod kill;
pub(crate) mod simulated;

use crate::report::Section;
use crate::units::HumanCount;

/// The summary of a test that passed, before its rows. `faults` is a plural noun.
pub(crate) fn summary(count: u64, faults: &str) -> Section {
    Section::new(format!("survived {} {faults}, with nothing lost", HumanCount(count)))
}
