//! `thermocline get`

use std::ffi::OsString;
use std::io::{self, IsTerminal};

use anyhow::Result;

use super::encoding::Encoding;
use super::store::{KeyspaceChoice, StoreArgs};
use crate::terminal::console;
use crate::terminal::exit::Failure;

/// Print the value of a key
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline get data greeting
  thermocline get data logo > logo.png

The exit code is 1 if the key is absent.")]
pub(crate) struct Get {
    #[command(flatten)]
    store: StoreArgs,
    /// The key
    #[arg(allow_negative_numbers = true)]
    key: OsString,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    #[command(flatten)]
    encoding: Encoding,
}

impl Get {
    pub(super) fn run(self) -> Result<()> {
        let key = self.encoding.argument("KEY", &self.key)?;
        let keyspace = self.keyspace.find(&self.store.open_to_read()?)?;
        let Some(value) = keyspace.get(&key)? else {
            return Err(Failure::NotFound { key: self.encoding.field(&key) }.into());
        };
        if self.encoding.hex {
            return console::print(self.encoding.field(&value) + "\n");
        }
        console::print(&value)?;
        // Files and pipes get the exact bytes. A person gets the prompt on a line of its own.
        if io::stdout().is_terminal() && !value.ends_with(b"\n") {
            console::print("\n")?;
        }
        Ok(())
    }
}
