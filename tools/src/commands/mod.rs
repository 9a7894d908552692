//! The subcommands, one a module, and the arguments that they share.

mod bench;
mod check;
mod classify;
mod crashtest;
mod delete;
mod encoding;
mod experiment;
mod get;
mod put;
mod replay;
mod salvage;
mod scan;
mod simulate;
mod stats;

use std::path::PathBuf;

use anyhow::Result;
use thermocline::{Db, Options};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    Bench(bench::Bench),
    Replay(replay::Replay),
    Simulate(simulate::Simulate),
    Classify(classify::Classify),
    Experiment(experiment::Experiment),
    Put(put::Put),
    Get(get::Get),
    Delete(delete::Delete),
    Scan(scan::Scan),
    Stats(stats::Stats),
    Check(check::Check),
    Salvage(salvage::Salvage),
    Crashtest(crashtest::Crashtest),
    #[command(hide = true)]
    CrashtestWriter(crate::kill::Writer),
}

impl Command {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            Self::Bench(command) => command.run(),
            Self::Replay(command) => command.run(),
            Self::Simulate(command) => command.run(),
            Self::Classify(command) => command.run(),
            Self::Experiment(command) => command.run(),
            Self::Put(command) => command.run(),
            Self::Get(command) => command.run(),
            Self::Delete(command) => command.run(),
            Self::Scan(command) => command.run(),
            Self::Stats(command) => command.run(),
            Self::Check(command) => command.run(),
            Self::Salvage(command) => command.run(),
            Self::Crashtest(command) => command.run(),
            Self::CrashtestWriter(command) => command.run(),
        }
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum OutputFormat {
    Normal,
    Json,
}

/// The store that a command works on.
#[derive(clap::Args)]
struct Store {
    /// The store's directory
    #[arg(value_name = "STORE")]
    directory: PathBuf,
}

impl Store {
    /// Looking changes nothing, and several commands may look at once.
    fn open_to_read(&self) -> thermocline::Result<Db> {
        Options::new().create(false).read_only(true).open(&self.directory)
    }

    /// Opens a store that exists, so that a mistyped path does not become a new one.
    fn open_to_write(&self) -> thermocline::Result<Db> {
        Options::new().create(false).open(&self.directory)
    }

    fn open_read_only(&self) -> thermocline::Result<Db> {
        Options::new().read_only(true).open(&self.directory)
    }

    fn open_or_create(&self) -> thermocline::Result<Db> {
        Db::open(&self.directory)
    }
}
