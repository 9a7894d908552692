//! `thermocline resize`

use anyhow::Result;
use thermocline::Options;

use super::StoreArgs;
use crate::store_stats::tier_sizes;
use crate::terminal::console;
use crate::units::parse_capacity;

/// Change the capacity of a store's tiers
#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("sizes").required(true).multiple(true)))]
#[command(after_help = "\
Example:
  thermocline resize data --fast-size 16g --slow-size 2t

A capacity cannot go below what its tier has grown to.")]
pub(crate) struct Resize {
    #[command(flatten)]
    store: StoreArgs,
    /// The fast tier's capacity
    #[arg(long, alias = "fast_size", group = "sizes", value_name = "SIZE")]
    #[arg(value_parser = parse_capacity)]
    fast_size: Option<u64>,
    /// The slow tier's capacity
    #[arg(long, alias = "slow_size", group = "sizes", value_name = "SIZE")]
    #[arg(value_parser = parse_capacity)]
    slow_size: Option<u64>,
}

impl Resize {
    pub(super) fn run(self) -> Result<()> {
        let options = self.store.options().create(false);
        let options = self.fast_size.into_iter().fold(options, Options::fast_capacity);
        let options = self.slow_size.into_iter().fold(options, Options::slow_capacity);
        let db = options.open(&self.store.directory)?;
        db.sync()?;
        console::note(tier_sizes(&db.stats()));
        Ok(())
    }
}
