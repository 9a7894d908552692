//! One engine on one course, in a process of its own.

mod delays;
mod reopening;
mod rows;
mod scale;
mod small;
mod ssd;
mod tiered;

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::disk::Meter;
use crate::engines::{Contender, Resources};
use crate::process::MIB;
pub use small::SmallWorkload;
pub use ssd::{MULTI_GET, MULTI_GET_KEYS, UNIFORM_GET, ValueKind};
pub use tiered::TieredMix;

const VALUE_LEN: usize = 1000;
const SMALL_VALUE_LEN: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Course {
    Ssd,
    Rows,
    Values(ValueKind),
    Tiered(TieredMix),
    /// It ends by killing its own process.
    Scale,
    /// Of what that left.
    Reopen,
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

    /// Room on a disk for each record, with all that compaction may leave lying.
    pub fn bytes_a_record(self) -> u64 {
        match self {
            Self::Small(SmallWorkload::P3) => 2048,
            Self::Small(_) | Self::KilledLoad { .. } | Self::ReopenSmall { .. } => 512,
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
}

impl Trial {
    pub fn run(&self) -> Result<()> {
        match self.course {
            Course::Ssd => self.on_the_ssd(),
            Course::Rows => self.on_rows(),
            Course::Values(kind) => self.with_values(kind),
            Course::Tiered(mix) => self.tiered(mix),
            Course::Scale => self.at_scale(),
            Course::Reopen => self.reopen(),
            Course::Small(workload) => self.small(workload),
            Course::KilledLoad { memory_mib } => self.load_and_die(memory_mib),
            Course::ReopenSmall { memory_mib } => self.reopen_small(memory_mib),
        }
    }

    fn resources(&self) -> Resources<'_> {
        let slow = self.slow.as_ref().map(|(directory, _)| directory.as_path());
        let (fast_mib, memory_mib) = if slow.is_some() { (100, 32) } else { (2048, 160) };
        let (fast_bytes, memory) = (self.scaled_mib(fast_mib), self.scaled_mib(memory_mib));
        Resources { fast: &self.fast, fast_bytes, slow, memory }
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
