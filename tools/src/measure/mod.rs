//! Measuring a run: latencies, the growth of a store's counters, and the process's memory.

mod meter;
mod op_stats;
mod phase;

use std::fs;

pub(crate) use meter::{Meter, Stopwatch};
pub(crate) use op_stats::{Direction, OpHistogram, OpKind, OpStats};
pub(crate) use phase::{Phase, settle};

/// The most memory that this process has had resident, in bytes.
pub(crate) fn peak_resident() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.strip_suffix("kB")?.trim().parse::<u64>().ok()? * 1024)
}
