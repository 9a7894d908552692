//! The `thermocline` command line.

mod bench;
mod commands;
mod crashtest;
mod datagen;
mod driver;
mod experiment;
mod input;
mod interchange;
mod measure;
mod policy;
mod policy_sim;
mod report;
mod scratch;
mod serve;
mod store_stats;
mod terminal;
mod trace;
mod units;

use std::process::ExitCode;

use clap::Parser;

use crate::commands::Cli;
use crate::terminal::exit;

fn main() -> ExitCode {
    match Cli::parse().run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => exit::explain(&error),
    }
}
