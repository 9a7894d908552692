//! The first requests of a trace, which are run and not measured.

use anyhow::{Result, ensure};

use crate::terminal::exit::Failure;
use crate::units::counted;

#[derive(Clone, Copy, Default, clap::Args)]
pub(crate) struct Warmup {
    /// Leave so many of the first requests out of the figures
    #[arg(id = "warmup", long = "warmup", value_name = "COUNT", default_value_t = 0)]
    pub(crate) requests: u64,
}

impl Warmup {
    /// Fails if none of a trace's `requests` would be measured.
    pub(crate) fn check(self, requests: u64) -> Result<()> {
        let message = format!("--warmup leaves none of the {}", counted(requests, "request"));
        ensure!(self.requests < requests, Failure::Usage(message));
        Ok(())
    }

    /// For a report.
    pub(crate) fn row(self) -> Option<(&'static str, String)> {
        (self.requests > 0).then(|| ("warm-up", counted(self.requests, "request")))
    }
}
