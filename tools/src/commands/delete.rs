//! `thermocline delete`

use std::ffi::OsString;

use anyhow::Result;

use super::encoding::Encoding;
use super::store::{KeyspaceChoice, StoreArgs};

/// Delete a key, whether or not it is there
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  thermocline delete data greeting")]
pub(crate) struct Delete {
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

impl Delete {
    pub(super) fn run(self) -> Result<()> {
        let key = self.encoding.argument("KEY", &self.key)?;
        let db = self.store.open_to_write()?;
        self.keyspace.find(&db)?.delete(key)?;
        Ok(db.sync()?)
    }
}
