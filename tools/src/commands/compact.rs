//! `thermocline compact`

use anyhow::Result;
use thermocline::Db;

use super::StoreArgs;
use crate::terminal::{console, progress};
use crate::units::{HumanBytes, counted};

/// Free what is overwritten, deleted or expired, and merge the slow tier into one run
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  thermocline compact data")]
pub(crate) struct Compact {
    #[command(flatten)]
    store: StoreArgs,
}

impl Compact {
    pub(super) fn run(self) -> Result<()> {
        let db = self.store.open_to_write()?;
        let before = slow_tier(&db);
        let spinner = progress::spinner("compacting");
        // A demotion that was due would otherwise add a run behind the merge.
        db.settle()?;
        db.compact()?;
        db.sync()?;
        drop(spinner);
        console::note(format_args!("the slow tier went from {before} to {}", slow_tier(&db)));
        Ok(())
    }
}

fn slow_tier(db: &Db) -> String {
    let slow = db.stats().slow;
    format!("{} in {}", HumanBytes(slow.used_bytes), counted(slow.runs, "run"))
}
