//! `thermocline backup`

use std::path::PathBuf;

use anyhow::Result;

use super::store::{StoreArgs, check_empty};
use crate::terminal::{console, progress};

/// Copy a store, with all its keyspaces, into a new one
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  thermocline backup data /mnt/backups/monday

The copy has both tiers in its directory, and opens like any store.")]
pub(crate) struct Backup {
    #[command(flatten)]
    store: StoreArgs,
    /// The directory of the copy, which must be empty or absent
    destination: PathBuf,
}

impl Backup {
    pub(super) fn run(self) -> Result<()> {
        let destination = self.destination.display();
        check_empty(&self.destination)?;
        let db = self.store.open_to_read()?;
        let spinner = progress::spinner("copying");
        db.backup(&self.destination)?;
        drop(spinner);
        console::note(format_args!("copied {} to {destination}", self.store.directory.display()));
        Ok(())
    }
}
