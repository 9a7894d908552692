//! An open store: its parts put together, its directory and its threads.

mod directory;
mod location;
mod stats;
mod threads;
mod trimmer;

use std::path::Path;

use crate::Result;
use crate::background::{Background, restore_heat};
use crate::config::Config;
use crate::manifest::{self, Devices};
use crate::read::Reader;
use crate::tiers::{Tiers, Wakers};
use crate::write::{WriteGate, Writer};
#[cfg(feature = "internals")]
pub(crate) use directory::open_readable_tiers;
pub(crate) use directory::{FAST_TIER, SLOW_TIER, create_directory, local_path, open_directory};
#[cfg(feature = "internals")]
pub(crate) use location::Location;
pub(crate) use stats::stats;
pub(crate) use threads::OpenStore;

pub(crate) struct Store {
    pub(crate) background: Background,
    pub(crate) tiers: Tiers,
    gate: WriteGate,
}

impl Store {
    fn open(
        directory: &Path,
        devices: Devices<'_>,
        wakers: Wakers,
        config: &Config,
    ) -> Result<Self> {
        let _span = tracing::info_span!("recovery").entered();
        let tiers =
            Tiers::new(directory, manifest::open(directory, devices, config)?, wakers, config);
        if let Some(sampler) = tiers.heat.sampler() {
            let migrator = tiers.wakers.migrator.clone();
            sampler.notify(Box::new(move || migrator.wake()));
        }
        let merger = tiers.wakers.merger.clone();
        tiers.slow.space.on_orphan(move || merger.wake());
        restore_heat(&tiers);
        tiers.rebalance();
        if config.may_write() {
            tiers.checkpoint(0)?;
            tiers.committer.take_slow_tier(&tiers)?;
        }
        tiers.rebalance();
        let (records, runs) = (tiers.log.index.read().len(), tiers.slow.runs().runs.len());
        tracing::info!(records, runs, "opened");
        Ok(Self {
            background: Background::new(&tiers),
            gate: WriteGate::new(config.sync_writes),
            tiers,
        })
    }

    #[inline]
    pub(crate) fn reader(&self) -> Reader<'_> {
        let Background { promoter, range_queue, .. } = &self.background;
        Reader { tiers: &self.tiers, promoter, range_queue }
    }

    #[inline]
    pub(crate) fn writer(&self) -> Writer<'_> {
        Writer { tiers: &self.tiers, background: &self.background, gate: &self.gate }
    }

    /// Leaves nothing to replay. A poisoned store is left as it is, for recovery to judge.
    fn close(&self) -> Result<()> {
        let Self { tiers, background, .. } = self;
        if tiers.log.disk.is_read_only() {
            return Ok(());
        }
        background.wind_down(tiers)?;
        tiers.log.writer().end()?;
        tiers.committer.commit_manifest(tiers, 0)
    }
}
