//! Runs Thermocline, RocksDB, Bf-Tree, fjall and redb in turn on the same operations, and checks every answer.
//!
//! Each trial runs in a process of its own, so that its memory and its I/O are its alone.

mod cgroup;
mod disk;
mod engines;
mod fio;
mod process;
mod publish;
mod results;
mod schedule;
mod trials;
mod workload;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Parser;

use engines::Contender;
use schedule::{ScaleOn, Suite};

const REPOSITORY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
/// The size that the docs describe.
const RECORDS: u32 = 1_000_000;

/// Races the engines, and writes the tables and a chart.
#[derive(Parser)]
struct Arguments {
    /// A directory on the SSD.
    #[arg(long, default_value = "/var/tmp")]
    fast: PathBuf,
    /// A directory on the HDD. Without it an HDD is emulated in memory, which needs root.
    #[arg(long)]
    slow: Option<PathBuf>,
    /// Where the results go. Those of suites and engines that are not run are kept.
    #[arg(long, default_value = "results")]
    out: PathBuf,
    /// Also rewrites the tables and the chart in the docs, after each suite.
    #[arg(long)]
    publish: bool,
    /// Runs nothing, and publishes the figures that earlier races left in this `--out`.
    #[arg(long, value_name = "DIRECTORY", conflicts_with_all = ["publish", "redraw"])]
    publish_from: Option<PathBuf>,
    /// Runs nothing, and rewrites the docs from the figures that were last published.
    #[arg(long, conflicts_with = "publish")]
    redraw: bool,
    /// The copy of the repository whose docs are rewritten. By default, this one.
    #[arg(long)]
    repository: Option<PathBuf>,
    #[arg(long, value_delimiter = ',', default_value = "rows,ssd,values,tiered,small,scale")]
    suites: Vec<Suite>,
    /// All that each suite has, unless given.
    #[arg(long, value_delimiter = ',')]
    engines: Vec<Contender>,
    /// Of the tiered suite.
    #[arg(long, value_delimiter = ',', default_value = "hotspot,zipf,hotspot-writes,zipf-writes")]
    mixes: Vec<trials::TieredMix>,
    /// Of the small suite.
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "fits,small-hot,neighbours,zipf-writes,absent,hot-scans,social,p3"
    )]
    workloads: Vec<trials::SmallWorkload>,
    /// Of the scale suite.
    #[arg(long, value_delimiter = ',', default_value = "records,rows")]
    scale_on: Vec<ScaleOn>,
    /// The trace P3 of Megiddo and Modha's ARC paper, plain or xz. Without it, p3 is skipped.
    #[arg(long, value_name = "P3.lis")]
    p3: Option<PathBuf>,
    /// The sizes of the reopen suite's stores. The fast tier grows with them.
    #[arg(long, value_delimiter = ',', default_value = "10000000,100000000")]
    #[arg(value_parser = clap::value_parser!(u32).range(100_000..=1_000_000_000))]
    reopen_rows: Vec<u32>,
    /// The memory of those stores, whatever their size.
    #[arg(long, value_name = "MIB", default_value_t = 32)]
    reopen_memory: u32,
    /// The tiers, the memory and the counts of operations grow with it. The small suite has four
    /// times as many rows.
    #[arg(long, default_value_t = RECORDS, value_parser = clap::value_parser!(u32).range(100_000..=100_000_000))]
    records: u32,
    /// Each figure is the median of this many.
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// A file or a directory of text, to cut values from. By default, this project's own.
    #[arg(long, default_value = REPOSITORY)]
    text: PathBuf,
    /// Runs one trial in this process.
    #[arg(long, hide = true)]
    trial: Option<String>,
}

impl Arguments {
    fn docs(&self) -> publish::Docs<'_> {
        publish::Docs { root: self.repository.as_deref().unwrap_or(Path::new(REPOSITORY)) }
    }
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    if let Some(trial) = &arguments.trial {
        serde_json::from_str::<trials::Trial>(trial)?.run()
    } else if let Some(directory) = &arguments.publish_from {
        let results = results::Results::read(directory)?;
        ensure!(!results.cells().is_empty(), "{} has no figures", directory.display());
        arguments.docs().publish(&results)
    } else if arguments.redraw {
        arguments.docs().redraw()
    } else {
        schedule::run(&arguments)
    }
}
