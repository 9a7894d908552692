//! `thermocline put`

use std::ffi::OsString;
use std::io::{self, IsTerminal, Read};

use anyhow::{Context, Result, ensure};

use super::encoding::Encoding;
use super::store::{KeyspaceChoice, StoreArgs};
use crate::datagen::MAX_VALUE_SIZE;
use crate::terminal::console;
use crate::units::HumanBytes;

/// Store a value under a key, creating the store and the keyspace if need be
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline put data greeting hello
  thermocline put data logo < logo.png
  thermocline put data --hex 00ff cafe")]
pub(crate) struct Put {
    #[command(flatten)]
    store: StoreArgs,
    /// The key
    #[arg(allow_negative_numbers = true)]
    key: OsString,
    /// The value [default: all of standard input]
    #[arg(allow_negative_numbers = true)]
    value: Option<OsString>,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    #[command(flatten)]
    encoding: Encoding,
}

impl Put {
    pub(super) fn run(self) -> Result<()> {
        let key = self.encoding.argument("KEY", &self.key)?;
        // Read first: the command that feeds us may need the store's lock.
        let value = match &self.value {
            Some(value) => self.encoding.argument("VALUE", value)?,
            None => self.encoding.decode("standard input", read_standard_input()?)?,
        };
        let db = self.store.open_or_create()?;
        self.keyspace.find_or_create(&db)?.put(key, value)?;
        Ok(db.sync()?)
    }
}

fn read_standard_input() -> Result<Vec<u8>> {
    let stdin = io::stdin().lock();
    if stdin.is_terminal() {
        console::note("type the value, then press Ctrl-D");
    }
    let mut value = Vec::new();
    stdin.take(MAX_VALUE_SIZE + 1).read_to_end(&mut value).context("cannot read standard input")?;
    ensure!(
        value.len() as u64 <= MAX_VALUE_SIZE,
        "standard input is longer than the largest value, {}",
        HumanBytes(MAX_VALUE_SIZE)
    );
    Ok(value)
}
