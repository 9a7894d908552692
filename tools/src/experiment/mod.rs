//! The experiments that were published with the policies. Each prints its results as it goes.

pub(crate) mod hhdi;
pub(crate) mod ltu;
pub(crate) mod siberia;

use std::path::PathBuf;

use anyhow::{Error, Result};

use crate::accesses::{Accesses, Generator};
use crate::console;
use crate::policy::PolicyChoice;
use crate::report::{Grid, Section};
use crate::workload::Distribution;

/// All three use this power law.
const ZIPF: Generator = Generator::Steady(Distribution::Zipf { theta: 1.0 });

/// Where a run departs from the published one, and where its plots go.
pub(crate) struct Setup {
    pub(crate) plots: Option<PathBuf>,
    pub(crate) requests: Option<usize>,
    pub(crate) keys: Option<u32>,
    pub(crate) seed: u64,
}

impl Setup {
    /// Generates the accesses and describes them. `keys` and `requests` are the published sizes.
    fn generate(&self, generator: Generator, keys: u32, requests: usize) -> Result<Accesses> {
        let (keys, requests) = (self.keys.unwrap_or(keys), self.requests.unwrap_or(requests));
        let accesses = generator.generate(keys, requests, self.seed)?;
        console::print(format!("{}\n", accesses.describe(Section::new("experiment"))))?;
        Ok(accesses)
    }

    /// Prints the figures, and draws them if plots are wanted.
    fn show(&self, grid: &Grid, title: &str, file_stem: &str) -> Result<()> {
        if let Some(directory) = &self.plots {
            grid.plot(title, &directory.join(format!("{file_stem}.svg")))?;
        }
        console::print(format!("{title}: {grid}\n"))
    }
}

fn policy(spelling: &str) -> Result<PolicyChoice> {
    spelling.parse().map_err(Error::msg)
}
