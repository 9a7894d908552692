//! Runs Thermocline, RocksDB, fjall and redb in turn on the same operations, and checks every answer.
//!
//! Each trial runs in a process of its own, so that its memory and its I/O are its alone.

mod chart;
mod disk;
mod engines;
mod fio;
mod process;
mod results;
mod schedule;
mod trials;
mod workload;

use std::path::PathBuf;

use anyhow::Result;
use clap::Parser;

use engines::Contender;
use schedule::Suite;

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
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(100_000..=100_000_000))]
    records: u32,
    /// Each figure is the median of this many.
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// A file or a directory of text, to cut values from. By default, this project's own.
    #[arg(long, default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/../.."))]
    text: PathBuf,
    /// Runs one trial in this process.
    #[arg(long, hide = true)]
    trial: Option<String>,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    match &arguments.trial {
        Some(trial) => serde_json::from_str::<trials::Trial>(trial)?.run(),
        None => schedule::run(&arguments),
    }
}
