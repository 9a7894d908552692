//! One engine on one course, in a process of its own.

mod delays;
mod scale;
mod ssd;
mod tiered;

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::engines::{Contender, Resources};
use crate::process::MIB;
use crate::slow_disk::Meter;
pub use ssd::{MULTI_GET, MULTI_GET_KEYS, UNIFORM_GET, ValueKind};
pub use tiered::TieredMix;

const VALUE_LEN: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Course {
    Ssd,
    Values(ValueKind),
    Tiered(TieredMix),
    /// It ends by killing its own process.
    Scale,
    /// Of what that left.
    Reopen,
}

#[derive(Serialize, Deserialize)]
pub struct Trial {
    pub contender: Contender,
    pub course: Course,
    pub records: u32,
    pub rounds: u32,
    pub fast: PathBuf,
    pub slow: Option<(PathBuf, Meter)>,
    pub text: PathBuf,
}

impl Trial {
    pub fn run(&self) -> Result<()> {
        match self.course {
            Course::Ssd => self.on_the_ssd(),
            Course::Values(kind) => self.with_values(kind),
            Course::Tiered(mix) => self.tiered(mix),
            Course::Scale => self.at_scale(),
            Course::Reopen => self.reopen(),
        }
    }

    fn resources(&self) -> Resources<'_> {
        let slow = self.slow.as_ref().map(|(directory, _)| directory.as_path());
        let (fast_mib, memory_mib) = if slow.is_some() { (100, 32) } else { (2048, 160) };
        let bytes = |mib: u32| u64::from(self.scaled(mib * 1024)) * (MIB / 1024);
        Resources { fast: &self.fast, fast_bytes: bytes(fast_mib), slow, memory: bytes(memory_mib) }
    }

    /// `amount` is for a million records.
    fn scaled(&self, amount: u32) -> u32 {
        (u64::from(amount) * u64::from(self.records) / 1_000_000) as u32
    }

    fn meter(&self) -> Result<&Meter> {
        self.slow.as_ref().map(|(_, meter)| meter).context("the course needs a slow disk")
    }
}
