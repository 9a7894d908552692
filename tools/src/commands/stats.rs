//! `thermocline stats`

use anyhow::Result;

use super::{OutputFormat, Store};
use crate::{console, report};

/// Show what each tier holds
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline stats data
  thermocline stats data --output-format json")]
pub(crate) struct Stats {
    #[command(flatten)]
    store: Store,
    /// How to print the figures
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t = OutputFormat::Normal)]
    output_format: OutputFormat,
}

impl Stats {
    pub(super) fn run(self) -> Result<()> {
        let stats = self.store.open_to_read()?.stats();
        console::print(match self.output_format {
            OutputFormat::Normal => {
                report::store::sections(&stats).map(|s| s.to_string()).join("\n")
            }
            OutputFormat::Json => format!("{:#}\n", report::json::store(&stats)),
        })
    }
}
