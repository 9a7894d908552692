//! The `thermocline` command line. It is a library only so that its parsers can be fuzzed, and
//! nothing in it is stable.

mod bench;
mod commands;
mod crashtest;
mod datagen;
mod driver;
mod experiment;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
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

/// Does what the process's arguments say.
pub fn run() -> ExitCode {
    match Cli::parse().run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => exit::explain(&error),
    }
}
