//! `thermocline move-slow`

use std::path::PathBuf;

use anyhow::Result;
use thermocline::Options;
use thermocline::internals::move_slow_tier;
use thermocline_devices::same_file;

use super::StoreArgs;
use crate::terminal::{console, progress};
use crate::units::{HumanBytes, parse_capacity};

/// Move a store's slow tier to a bucket, or to another disk
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline move-slow data s3://cold/app --slow-size 100t
  thermocline move-slow data /mnt/hdd
  thermocline move-slow data data

The old tier is removed once the store has opened on the new one. If the move is interrupted, the \
store is whole; run the command again to finish.")]
pub(crate) struct MoveSlow {
    #[command(flatten)]
    store: StoreArgs,
    /// s3://BUCKET/PREFIX, a directory, a new file or a blank raw device
    destination: PathBuf,
    /// The slow tier's capacity there [default: as it is]
    #[arg(long, alias = "slow_size", value_name = "SIZE", value_parser = parse_capacity)]
    slow_size: Option<u64>,
}

impl MoveSlow {
    pub(super) fn run(self) -> Result<()> {
        let directory = &self.store.directory;
        let is_inside = same_file(&self.destination, directory)
            || (self.destination.parent().is_some_and(|parent| same_file(parent, directory))
                && self.destination.ends_with("slow.tier"));
        let destination = self.store.tier_path(&self.destination, "slow")?;
        let destination = (!is_inside).then_some(&*destination);
        let options = self.slow_size.into_iter().fold(self.store.options(), Options::slow_capacity);

        let bar = progress::bytes("moving");
        let moved = move_slow_tier(directory, destination, &options, &mut progress::follow(&bar))?;
        drop(bar);
        let place = moved.path.display();
        console::note(match moved.bytes {
            Some(bytes) => format!("moved the slow tier ({}) to {place}", HumanBytes(bytes)),
            None => format!("the slow tier is at {place}"),
        });
        Ok(())
    }
}
