//! What a run measured and what a store holds, for people and for programs.

mod grid;
pub(crate) mod json;
mod meter;
mod phase;
mod plot;
pub(crate) mod prometheus;
mod section;
pub(crate) mod store;
mod survey;
mod tally;

use std::fs;

use thermocline::Stats;

pub(crate) use grid::{Column, Grid, table};
pub(crate) use meter::{Meter, Stopwatch};
pub(crate) use phase::{Phase, settle};
pub(crate) use section::Section;
pub(crate) use survey::Survey;
pub(crate) use tally::{Call, Direction, Flow, Tally};

use crate::units::HumanBytes;

/// The state in which `bench` or `replay` left a store, and the memory that it took.
pub(crate) fn final_state(stats: &Stats, peak_resident: Option<u64>) -> String {
    let [fast, slow, memory] = store::sections(stats);
    let peak = match peak_resident {
        Some(bytes) => format!("{}, this tool included", HumanBytes(bytes)),
        None => "unknown".into(),
    };
    format!("{fast}\n{slow}\n{}", memory.row("peak resident", peak))
}

/// The most memory that this process has had resident, in bytes.
pub(crate) fn peak_resident() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.strip_suffix("kB")?.trim().parse::<u64>().ok()? * 1024)
}
