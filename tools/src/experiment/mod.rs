//! The experiments that were published with the policies. Each prints its results as it goes.

pub(crate) mod hhdi;
pub(crate) mod ltu;
pub(crate) mod siberia;

use std::path::PathBuf;

use anyhow::{Error, Result};

use crate::datagen::{AccessPattern, Distribution};
use crate::policy::PolicyChoice;
use crate::policy_sim::Accesses;
use crate::report::{Grid, Section, plot};
use crate::terminal::console;

/// All three use this power law.
const ZIPF: AccessPattern = AccessPattern::Steady(Distribution::Zipf { theta: 1.0 });

/// Where a run departs from the published one, and where its plots go.
pub(crate) struct Setup {
    pub(crate) plots: Option<PathBuf>,
    pub(crate) requests: Option<usize>,
    pub(crate) keys: Option<u32>,
    pub(crate) seed: u64,
}

impl Setup {
    /// Generates the accesses and describes them. `keys` and `requests` are the published sizes.
    fn generate(&self, generator: AccessPattern, keys: u32, requests: usize) -> Result<Accesses> {
        let (keys, requests) = (self.keys.unwrap_or(keys), self.requests.unwrap_or(requests));
        let accesses = Accesses::generate(generator, keys, requests, self.seed)?;
        console::print(format!("{}\n", accesses.describe(Section::new("experiment"))))?;
        Ok(accesses)
    }

    /// Prints the figures, and draws them if plots are wanted.
    fn show(&self, grid: &Grid, title: &str, file_stem: &str) -> Result<()> {
        if let Some(directory) = &self.plots {
            plot(grid, title, &directory.join(format!("{file_stem}.svg")))?;
        }
        console::print(format!("{title}: {grid}\n"))
    }
}

fn policy(spelling: &str) -> Result<PolicyChoice> {
    spelling.parse().map_err(Error::msg)
}
