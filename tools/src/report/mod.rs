//! What a run measured and what a store holds, for people and for programs.

mod grid;
pub(crate) mod json;
mod phase;
mod plot;
pub(crate) mod prometheus;
mod section;
pub(crate) mod store;
mod survey;
mod tally;

use std::{fmt, fs};

use anyhow::Result;
use thermocline::{Db, Stats};

pub(crate) use grid::{Column, Grid, table};
pub(crate) use phase::Phase;
pub(crate) use section::Section;
pub(crate) use survey::Survey;
pub(crate) use tally::{Call, Tally};

use crate::units::HumanBytes;

/// The outcome of `bench` or `replay`.
pub(crate) struct Report {
    setup: Section,
    phases: Vec<Phase>,
    store: Stats,
    peak_resident: Option<u64>,
}

impl Report {
    /// Completes the measured phases with the state in which they left the store.
    pub(crate) fn new(setup: Section, phases: Vec<Phase>, db: &Db) -> Result<Self> {
        phase::settle(db)?;
        Ok(Self { setup, phases, store: db.stats(), peak_resident: peak_resident() })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.setup)?;
        // Phases that read are compared with the first of them.
        let mut baseline = None;
        for phase in &self.phases {
            writeln!(f, "{}", phase.section(baseline))?;
            baseline = baseline.or((phase.gets() > 0).then_some(phase));
        }
        let [fast, slow, memory] = store::sections(&self.store);
        let peak = match self.peak_resident {
            Some(bytes) => format!("{}, this tool included", HumanBytes(bytes)),
            None => "unknown".into(),
        };
        write!(f, "{fast}\n{slow}\n{}", memory.row("peak resident", peak))
    }
}

/// The most memory that this process has had resident, in bytes.
fn peak_resident() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.strip_suffix("kB")?.trim().parse::<u64>().ok()? * 1024)
}
