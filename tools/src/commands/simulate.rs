//! `thermocline simulate`

use std::path::PathBuf;

use anyhow::Result;

use super::OutputFormat;
use crate::datagen::GENERATORS;
use crate::policy::{PolicyChoice, SETTINGS};
use crate::policy_sim::{self, SourceOptions, Sweep};
use crate::report::{Section, plot};
use crate::terminal::console;
use crate::trace::{RangeOptions, Warmup};
use crate::units::CountOrPercent;

/// Find how large a fast tier a workload needs: run policies on a trace, with no I/O
#[derive(clap::Args)]
#[command(after_help = format!("\
Examples:
  thermocline simulate requests.txt.xz --capacity 1%,5%,10%,20% --policy adaptive,lru
  thermocline simulate zipf:0.9 --keys 100000 --capacity 1000,5000 --plot hits.svg
  thermocline simulate disk.lis --ranges --neighbours 32 --warmup 100000 --capacity 150000

{GENERATORS}

{SETTINGS}
The engine's policies, lru, lfu and lru-2 also take evict: the count or the percentage of the
records that leave together. It is 5% for the engine's policies, and 1 for the others."))]
pub(crate) struct Simulate {
    #[command(flatten)]
    source: SourceOptions,
    #[command(flatten)]
    warmup: Warmup,
    /// Sizes of the fast tier: counts of records, or percentages of the distinct keys
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "1%,5%,10%,20%")]
    capacity: Vec<CountOrPercent>,
    /// The engine's adaptive, hhdi, ltu and siberia, or the baselines lru, lfu, lru-2, arc, s3-fifo,
    /// dlk and opt
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "adaptive,lru")]
    policy: Vec<PolicyChoice>,
    /// How to print the figures
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t = OutputFormat::Normal)]
    output_format: OutputFormat,
    /// Also draw hit ratio against capacity
    #[arg(long, value_name = "FILE.svg", value_parser = svg_path)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    ranges: RangeOptions,
    /// A miss also reads the rest of each aligned group of so many records that it touches
    #[arg(long, alias = "neighbors", value_name = "COUNT", requires = "ranges")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1 << 16))]
    neighbours: Option<u32>,
}

/// Insisting on the extension also keeps a slip from overwriting the trace.
fn svg_path(text: &str) -> Result<PathBuf, &'static str> {
    let path = PathBuf::from(text);
    if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg")) {
        return Err("the plot is SVG, so its name must end in .svg");
    }
    let directory = path.parent().filter(|directory| !directory.as_os_str().is_empty());
    match directory.is_none_or(|directory| directory.is_dir()) {
        true => Ok(path),
        false => Err("its directory does not exist"),
    }
}

impl Simulate {
    pub(super) fn run(self) -> Result<()> {
        self.policy.iter().try_for_each(|it| policy_sim::check(it, self.ranges.ranges))?;
        let accesses = self.source.load_ranges(&self.ranges, self.neighbours.unwrap_or(1))?;
        let accesses = accesses.with_warmup(self.warmup)?;
        let sweep = Sweep::by_capacity(&accesses, &self.policy, &self.capacity)?;
        if let Some(path) = &self.plot {
            let name = self.source.trace.path.file_name().unwrap_or_default().display();
            plot(&sweep.hit_ratios(), &format!("{name}: {} requests", accesses.requests()), path)?;
        }
        console::print(match self.output_format {
            OutputFormat::Normal => {
                let setup = accesses.describe(Section::new("simulate"));
                format!("{setup}\n{}\n{}", sweep.hit_ratios(), sweep.promotions())
            }
            OutputFormat::Json => format!("{:#}\n", sweep.json()),
        })
    }
}
