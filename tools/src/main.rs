//! The `thermocline` command line.

mod accesses;
mod bench;
mod classification;
mod commands;
mod console;
mod crash;
mod exit;
mod experiment;
mod input;
mod interchange;
mod interrupt;
mod kill;
mod policy;
mod portion;
mod progress;
mod report;
mod scratch;
mod serve;
mod simulation;
mod trace;
mod units;
mod workload;

use std::process::ExitCode;

use clap::Parser;

/// Measure and use Thermocline, a key-value store that keeps hot records on an SSD and cold ones
/// on an HDD.
#[derive(Parser)]
#[command(name = "thermocline", version, max_term_width = 100, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
}

const AFTER_HELP: &str = "\
Examples:
  thermocline bench
  thermocline simulate zipf
  thermocline put data greeting hello
  thermocline get data greeting

Exit codes: 1 key or keyspace not found, 2 bad usage, 3 damage, 4 any other failure.";

fn main() -> ExitCode {
    match Cli::parse().command.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => exit::explain(&error),
    }
}
