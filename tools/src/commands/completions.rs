//! `thermocline completions`

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;
use crate::terminal::console;

/// Print a script that completes subcommands and options in a shell
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  source <(thermocline completions bash)
  thermocline completions fish > ~/.config/fish/completions/thermocline.fish")]
pub(crate) struct Completions {
    /// The shell
    #[arg(value_enum)]
    shell: Shell,
}

impl Completions {
    pub(super) fn run(self) -> Result<()> {
        // The generator panics if a write fails, so it is not given stdout.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "thermocline", &mut script);
        console::print(script)
    }
}
