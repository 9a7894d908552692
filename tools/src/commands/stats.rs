//! `thermocline stats`

use anyhow::Result;

use super::StoreArgs;
use crate::store_stats::{StoreReport, json, prometheus};
use crate::terminal::console;

/// Show what each tier holds, how hot its records are, and the runs by codec
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline stats data
  thermocline stats data --output-format json
  thermocline stats data --output-format prometheus > thermocline.prom")]
pub(crate) struct Stats {
    #[command(flatten)]
    store: StoreArgs,
    /// How to print the figures
    #[arg(long, alias = "format", value_name = "FORMAT", value_enum)]
    #[arg(default_value_t = StatsFormat::Normal)]
    output_format: StatsFormat,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum StatsFormat {
    Normal,
    Json,
    Prometheus,
}

impl Stats {
    pub(super) fn run(self) -> Result<()> {
        let report = StoreReport::of(&self.store.open_to_read()?);
        console::print(match self.output_format {
            StatsFormat::Normal => report.to_string(),
            StatsFormat::Json => format!("{:#}\n", json::render(&report)),
            StatsFormat::Prometheus => prometheus::render(&report),
        })
    }
}
