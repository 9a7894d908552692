//! The subcommands, one a module, and the arguments that they share.

mod backup;
mod bench;
mod check;
mod classify;
mod compact;
mod completions;
mod crashtest;
mod create;
mod delete;
mod dump;
mod encoding;
mod experiment;
mod get;
mod keyspaces;
mod load;
mod locate;
mod migrate;
mod move_slow;
mod put;
mod range;
mod replay;
mod resize;
mod salvage;
mod scan;
mod serve;
mod simulate;
mod stats;
mod store;

use anyhow::Result;

use self::store::StoreArgs;

/// Measure and use Thermocline, a key-value store that keeps hot records on an SSD and cold ones
/// on an HDD.
#[derive(clap::Parser)]
#[command(name = "thermocline", version, max_term_width = 100, after_help = AFTER_HELP)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

const AFTER_HELP: &str = "\
Examples:
  thermocline bench
  thermocline simulate zipf
  thermocline put data greeting hello
  thermocline get data greeting

Exit codes: 1 key or keyspace not found, 2 bad usage, 3 damage, 4 any other failure.";

impl Cli {
    pub(crate) fn run(self) -> Result<()> {
        self.command.run()
    }
}

#[derive(clap::Subcommand)]
enum Command {
    Bench(bench::Bench),
    Replay(replay::Replay),
    Simulate(simulate::Simulate),
    Classify(classify::Classify),
    Experiment(experiment::Experiment),
    Create(create::Create),
    Resize(resize::Resize),
    Put(put::Put),
    Get(get::Get),
    Delete(delete::Delete),
    Scan(scan::Scan),
    Load(load::Load),
    Dump(dump::Dump),
    Keyspaces(keyspaces::Keyspaces),
    Where(locate::Where),
    Stats(stats::Stats),
    Migrate(migrate::Migrate),
    Compact(compact::Compact),
    Backup(backup::Backup),
    MoveSlow(move_slow::MoveSlow),
    Serve(serve::Serve),
    Check(check::Check),
    Salvage(salvage::Salvage),
    Completions(completions::Completions),
    Crashtest(crashtest::Crashtest),
    #[command(hide = true)]
    CrashtestWriter(crate::crashtest::kill::WriterArgs),
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Bench(command) => command.run(),
            Self::Replay(command) => command.run(),
            Self::Simulate(command) => command.run(),
            Self::Classify(command) => command.run(),
            Self::Experiment(command) => command.run(),
            Self::Create(command) => command.run(),
            Self::Resize(command) => command.run(),
            Self::Put(command) => command.run(),
            Self::Get(command) => command.run(),
            Self::Delete(command) => command.run(),
            Self::Scan(command) => command.run(),
            Self::Load(command) => command.run(),
            Self::Dump(command) => command.run(),
            Self::Keyspaces(command) => command.run(),
            Self::Where(command) => command.run(),
            Self::Stats(command) => command.run(),
            Self::Migrate(command) => command.run(),
            Self::Compact(command) => command.run(),
            Self::Backup(command) => command.run(),
            Self::MoveSlow(command) => command.run(),
            Self::Serve(command) => command.run(),
            Self::Check(command) => command.run(),
            Self::Salvage(command) => command.run(),
            Self::Completions(command) => command.run(),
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
