//! One engine on one course, in a process of its own.

mod delays;
mod reopening;
mod rows;
mod scale;
mod small;
mod ssd;
mod tiered;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::cgroup;
use crate::disk::Meter;
use crate::engines::{Contender, Resources};
use crate::process::{self, MIB};
use crate::results::Table;
pub use small::SmallWorkload;
pub use ssd::{MULTI_GET, MULTI_GET_KEYS, UNIFORM_GET, ValueKind};
pub use tiered::TieredMix;

pub const PEAK_MEMORY: &str = "peak resident memory without the page cache, MiB";

/// How many times its memory budget an engine on the SSD may use in all.
pub const BUDGETS: u64 = 2;

/// For each phase of a course on the SSD but its load, so that a slow engine cannot take hours.
const PHASE_LIMIT: Duration = Duration::from_secs(10);
/// For the program, its threads and its values. It also keeps four bytes per record.
const HARNESS_MIB: u64 = 32;
const TIERED_FAST_MIB: u32 = 100;
const VALUE_LEN: usize = 1000;
const SMALL_VALUE_LEN: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Course {
    Ssd,
    /// The same load, into a fast tier that it overflows. Both tiers are on the SSD.
    Overflow,
    Rows,
    Values(ValueKind),
    Tiered(TieredMix),
    /// It ends by killing its own process.
    Scale,
    /// Of what that left.
    Reopen,
    ScaleRows,
    Small(SmallWorkload),
    /// Of small rows. It ends by killing its own process.
    KilledLoad {
        memory_mib: u32,
    },
    /// Of what that left.
    ReopenSmall {
        memory_mib: u32,
    },
}

impl Course {
    pub fn ends_in_a_kill(self) -> bool {
        matches!(self, Self::Scale | Self::KilledLoad { .. })
    }

    /// The tables that it fills, if it runs on the SSD alone.
    pub fn ssd_tables(self) -> &'static [Table] {
        match self {
            Self::Ssd => &[Table::Ssd, Table::Ycsb],
            Self::Overflow => &[Table::Overflow],
            Self::Rows => &[Table::Rows],
            Self::Values(ValueKind::Short) => &[Table::ShortValues],
            Self::Values(ValueKind::Text) => &[Table::TextValues],
            _ => &[],
        }
    }

    /// Room on a disk for each record, with all that compaction may leave lying.
    pub fn bytes_a_record(self) -> u64 {
        match self {
            Self::Small(SmallWorkload::P3) => 2048,
            Self::Small(_)
            | Self::ScaleRows
            | Self::KilledLoad { .. }
            | Self::ReopenSmall { .. } => 512,
            _ => 4096,
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Trial {
    pub contender: Contender,
    pub course: Course,
    pub records: u32,
    pub rounds: u32,
    pub fast: PathBuf,
    /// Only where the course counts the fast disk's requests.
    pub fast_meter: Option<Meter>,
    pub slow: Option<(PathBuf, Meter)>,
    pub text: PathBuf,
    pub p3: Option<PathBuf>,
    /// The memory cgroup that the trial moves itself into.
    pub cgroup: Option<PathBuf>,
}

impl Trial {
    pub fn run(&self) -> Result<()> {
        self.cgroup.as_deref().map_or(Ok(()), cgroup::join)?;
        match self.course {
            Course::Ssd => self.on_the_ssd(),
            Course::Overflow => self.overflowing(),
            Course::Rows => self.on_rows(),
            Course::Values(kind) => self.with_values(kind),
            Course::Tiered(mix) => self.tiered(mix),
            Course::Scale => self.at_scale(),
            Course::Reopen => self.reopen(),
            Course::ScaleRows => self.rows_at_scale(),
            Course::Small(workload) => self.small(workload),
            Course::KilledLoad { memory_mib } => self.load_and_die(memory_mib),
            Course::ReopenSmall { memory_mib } => self.reopen_small(memory_mib),
        }
    }

    /// In bytes, for the whole process and its page cache: so many `budgets`, and the harness's
    /// own. Every peer's heap overshoots its budget, so one would be too few.
    pub fn memory_limit(&self, budgets: u64) -> u64 {
        budgets * self.budget() + HARNESS_MIB * MIB + 4 * u64::from(self.records)
    }

    fn budget(&self) -> u64 {
        self.scaled_mib(match self.course {
            Course::Rows => rows::MEMORY_MIB,
            _ if self.slow.is_some() => 32,
            _ => 160,
        })
    }

    fn resources(&self) -> Resources<'_> {
        let slow = self.slow.as_ref().map(|(directory, _)| directory.as_path());
        let fast_bytes = self.scaled_mib(if slow.is_some() { TIERED_FAST_MIB } else { 2048 });
        // In a cgroup the page cache takes whatever the heap leaves, and gives it back on demand.
        // So a smaller cache of the engine's own loses it no memory, and keeps it from being killed.
        let memory = if self.cgroup.is_some() { self.budget() / 2 } else { self.budget() };
        Resources { fast: &self.fast, fast_bytes, slow, memory, value_len: VALUE_LEN }
    }

    /// An engine that uses direct I/O is in no cgroup, and is only checked against the same limit.
    fn report_peak_memory(&self, table: Table) -> Result<()> {
        let (peak, limit) = (process::peak_resident_mib()?, self.memory_limit(BUDGETS) / MIB);
        let note = (self.cgroup.is_none() && peak > limit as f64)
            .then(|| format!("In at least one round, this passed the limit of {limit} MiB."));
        table.figure(PEAK_MEMORY, peak).with_note(note).report()
    }

    /// In bytes.
    fn scaled_mib(&self, mib: u32) -> u64 {
        u64::from(self.scaled(mib * 1024)) * (MIB / 1024)
    }

    /// `amount` is for a million records.
    fn scaled(&self, amount: u32) -> u32 {
        (u64::from(amount) * u64::from(self.records) / 1_000_000) as u32
    }

    fn meter(&self) -> Result<&Meter> {
        self.slow.as_ref().map(|(_, meter)| meter).context("the course needs a slow disk")
    }
}
