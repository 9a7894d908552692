//! `thermocline create`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use thermocline::{Error, Options, TierProblem};

use super::StoreArgs;
use crate::store_stats::tier_sizes;
use crate::terminal::console;
use crate::units::parse_capacity;

/// Create an empty store, with its tiers where you want them
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline create data --fast-size 100m
  thermocline create data --fast /mnt/ssd --fast-size 8g --slow /mnt/hdd --slow-size 500g
  thermocline create data --slow s3://cold/app

The store remembers the paths and the capacities. No file is ever overwritten. A raw device counts as \
blank if its first MiB is zero.")]
#[command(mut_arg("take_over", |flag| flag.hide(true)))]
pub(crate) struct Create {
    #[command(flatten)]
    store: StoreArgs,
    /// A directory, a new file or a blank raw device for the fast tier [default: inside STORE]
    #[arg(long, value_name = "PATH")]
    fast: Option<PathBuf>,
    /// The fast tier's capacity
    #[arg(long, alias = "fast_size", value_name = "SIZE", value_parser = parse_capacity)]
    #[arg(default_value = "1g")]
    fast_size: u64,
    /// The same as --fast, for the slow tier; or s3://BUCKET/PREFIX
    #[arg(long, value_name = "PATH")]
    slow: Option<PathBuf>,
    /// The slow tier's capacity [default: no limit, or all of a raw device]
    #[arg(long, alias = "slow_size", value_name = "SIZE", value_parser = parse_capacity)]
    slow_size: Option<u64>,
}

impl Create {
    pub(super) fn run(self) -> Result<()> {
        let (directory, options) = (&self.store.directory, self.options()?);
        // Opening would resize a store that is there, or adopt the tiers of one that is elsewhere.
        // An empty file is only what a failed attempt left.
        ensure!(
            !directory.join("fast.tier").symlink_metadata().is_ok_and(|tier| tier.len() > 0),
            "there is already a store in {}",
            directory.display()
        );
        let is_taken = matches!(
            options.clone().read_only(true).open(directory),
            Ok(_)
                | Err(Error::SharedTier { .. }
                    | Error::WrongTier { problem: TierProblem::Missing, .. })
        );
        ensure!(!is_taken, "a tier at those paths already belongs to a store; choose others");
        let db = options.open(directory)?;
        db.sync()?;
        console::note(format_args!("created {}; {}", directory.display(), tier_sizes(&db.stats())));
        Ok(())
    }

    fn options(&self) -> Result<Options> {
        let options = self.store.memory.options();
        let options = match &self.fast {
            Some(path) => options.fast_tier(self.store.tier_path(path, "fast")?, self.fast_size),
            None => options.fast_capacity(self.fast_size),
        };
        Ok(match (&self.slow, self.slow_size) {
            (Some(path), size) => {
                options.slow_tier(self.store.tier_path(path, "slow")?, size.unwrap_or(u64::MAX))
            }
            (None, Some(size)) => options.slow_capacity(size),
            (None, None) => options,
        })
    }
}
