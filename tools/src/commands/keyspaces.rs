//! `thermocline keyspaces`

use anyhow::Result;

use super::StoreArgs;
use super::encoding::Encoding;
use crate::terminal::console;
use crate::terminal::exit::Failure;

/// List the named keyspaces, or drop one
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline keyspaces data
  thermocline keyspaces data --drop sessions

Names are printed one a line. `put`, `load` and `serve` create a keyspace when --keyspace names a \
new one.")]
pub(crate) struct Keyspaces {
    #[command(flatten)]
    store: StoreArgs,
    /// Remove this keyspace and all its records
    #[arg(long, value_name = "NAME")]
    drop: Option<String>,
}

impl Keyspaces {
    pub(super) fn run(self) -> Result<()> {
        let Some(name) = self.drop else {
            let line = |name: &str| Encoding { hex: false }.field(name.as_bytes()) + "\n";
            let keyspaces = self.store.open_to_read()?.keyspaces();
            return keyspaces.iter().try_for_each(|keyspace| console::print(line(keyspace.name())));
        };
        let db = self.store.open_to_write()?;
        if !db.drop_keyspace(&name)? {
            return Err(Failure::NoKeyspace { name }.into());
        }
        Ok(db.sync()?)
    }
}
