//! An open store: its parts put together, its directory and its threads.

mod directory;
mod idle;
mod location;
mod nearby;
mod ownership;
mod stats;
mod threads;
mod trimmer;

use std::path::Path;

use thermocline_devices::Process;

use crate::background::{Background, Discarder, restore_heat};
use crate::config::Config;
use crate::manifest::{self, Devices};
use crate::read::Reader;
use crate::tiers::{Tiers, Wakers};
use crate::write::{WriteGate, Writer};
use crate::{Error, Result};
#[cfg(feature = "internals")]
pub(crate) use directory::open_readable_tiers;
pub(crate) use directory::{create_directory, local_path, open_directory};
#[cfg(feature = "internals")]
pub(crate) use location::Location;
pub(crate) use location::{FAST_TIER, SLOW_TIER};
#[cfg(feature = "internals")]
pub(crate) use ownership::other_user_of;
pub(crate) use stats::stats;
pub(crate) use threads::OpenStore;

pub(crate) struct Store {
    pub(crate) background: Background,
    pub(crate) tiers: Tiers,
    gate: WriteGate,
    process: Process,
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
        Discarder::watch(&tiers);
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
            process: Process::current(),
            tiers,
        })
    }

    /// Whether the caller is a forked child of the process that opened the store. It must then take
    /// none of the store's locks, whose holders were not forked, and write nothing.
    #[inline]
    pub(crate) fn is_inherited(&self) -> bool {
        !self.process.is_current()
    }

    #[inline]
    pub(crate) fn check_process(&self) -> Result<()> {
        match self.is_inherited() {
            true => Err(Error::Forked { path: self.tiers.directory.clone() }),
            false => Ok(()),
        }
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
        // What a raw device has discarded is not known, so every short opening would discard it all again.
        Discarder::give_back_all(tiers, |disk| !disk.info().fixed_size)?;
        tiers.log.writer().end()?;
        tiers.committer.commit_manifest(tiers, 0)
    }
}
