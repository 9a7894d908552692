//! `thermocline experiment`

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::builder::RangedU64ValueParser;
use clap::value_parser;

use crate::experiment::{Setup, hhdi, ltu, siberia};

/// Rerun the experiments that were published with a policy
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline experiment hhdi
  thermocline experiment ltu --plots plots
  thermocline experiment siberia --requests 100000000")]
pub(crate) struct Experiment {
    /// Whose experiments
    #[arg(value_enum, ignore_case = true)]
    policy: ExperimentName,
    /// Also draw the results, as SVG files in this directory
    #[arg(long, value_name = "DIRECTORY")]
    plots: Option<PathBuf>,
    /// The accesses to generate [default: as published]
    #[arg(long, value_name = "COUNT")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(100..))]
    requests: Option<usize>,
    /// The keys to draw them from [default: as published]
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u32).range(1..=100_000_000))]
    keys: Option<u32>,
    /// The seed of everything random
    #[arg(long = "randseed", value_name = "NUMBER", default_value_t = 1)]
    seed: u64,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum ExperimentName {
    /// Against LRU, LFU and LRU-2, by capacity and by heat threshold
    Hhdi,
    /// On loops, palindromes and a power law
    Ltu,
    /// The cost of sampling, and the classifiers' speed; takes 4 GB of memory
    Siberia,
}

impl Experiment {
    pub(super) fn run(self) -> Result<()> {
        let Self { policy, plots, requests, keys, seed } = self;
        if let Some(directory) = &plots {
            fs::create_dir_all(directory)
                .with_context(|| format!("cannot create {}", directory.display()))?;
        }
        let setup = Setup { plots, requests, keys, seed };
        match policy {
            ExperimentName::Hhdi => hhdi::run(&setup),
            ExperimentName::Ltu => ltu::run(&setup),
            ExperimentName::Siberia => siberia::run(&setup),
        }
    }
}
