//! An open store: both tiers, and the paths that reads and writes take through them.
//!
//! Locks are taken in this order: the write gate, the migrator, the merger, the label, the
//! manifest, then the fast tier's own. Nothing asks the slow tier for a record while it holds the
//! index, because an outline may have to be paged in through the index.

mod budget;
mod clock;
mod conflict;
mod directory;
mod estimate;
mod keyspaces;
mod media;
mod place;
mod read;
mod report;
mod scan;
mod sizes;
mod snapshots;
mod view;
mod workers;
mod write;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::base::{IdSource, LogPosition};
use crate::cache::RecordCache;
use crate::fast::FastTier;
use crate::heat::{Heat, Watermarks};
use crate::manifest::{self, Label, ManifestWriter, Opened};
use crate::migrate::Migration;
use crate::slow::SlowTier;
use crate::{Options, Policy, Result};
pub(crate) use budget::Budget;
pub(crate) use clock::WallClock;
pub(crate) use directory::{
    FAST_TIER, SLOW_TIER, create_directory, local_path, open_directory, open_remains,
};
pub(crate) use keyspaces::KeyspaceState;
pub(crate) use media::{FileSettings, Media, OpenStaging, Wrapper};
pub(crate) use place::Place;
pub use read::Source;
pub(crate) use scan::{Scanned, Scanner};
pub(crate) use sizes::{MIN_CAPACITY, Sizes, UNLIMITED};
pub(crate) use view::View;
pub use workers::Worker;
pub(crate) use workers::{Running, Wakers};
pub(crate) use write::{Change, Write};

pub(crate) struct Store {
    pub(crate) directory: PathBuf,
    pub(crate) budget: Budget,
    pub(crate) fast: Arc<FastTier>,
    pub(crate) slow: SlowTier,
    pub(crate) heat: Heat,
    pub(crate) cache: RecordCache,
    pub(crate) snapshots: snapshots::Snapshots,
    pub(crate) keyspaces: keyspaces::Keyspaces,
    pub(crate) migration: Migration,
    pub(crate) ids: Arc<IdSource>,
    pub(crate) label: Mutex<Label>,
    pub(crate) counters: report::Counters,
    pub(crate) wakers: Wakers,
    manifest: Mutex<ManifestWriter>,
    /// Where the log stood at the last checkpoint.
    checkpointed: Mutex<LogPosition>,
    /// Held for a whole commit, waiting for room included, so that small ones cannot starve a large one.
    pub(crate) gate: Mutex<()>,
    sync_writes: bool,
}

impl Store {
    fn open(directory: &Path, media: Media<'_>, wakers: Wakers, options: &Options) -> Result<Self> {
        let _span = tracing::info_span!("recovery").entered();
        let Opened { fast, slow, heat, budget, ids, writer, label } =
            manifest::open(directory, media, options)?;
        let keyspaces = keyspaces::Keyspaces::new(&fast.index.read());
        let store = Self {
            directory: directory.into(),
            cache: RecordCache::new(budget.cache(0)),
            snapshots: snapshots::Snapshots::new(options.clock.clone()),
            keyspaces,
            migration: Migration::new(
                &budget,
                Watermarks::new(
                    options.policy.watermarks(options.watermarks),
                    // The published policies keep their published thresholds.
                    (options.policy == Policy::Adaptive).then(|| heat.now()),
                ),
                heat.now(),
            ),
            label: Mutex::new(label),
            counters: Default::default(),
            manifest: Mutex::new(writer),
            checkpointed: Mutex::default(),
            gate: Mutex::default(),
            sync_writes: options.sync_writes,
            budget,
            fast,
            slow,
            heat,
            ids,
            wakers,
        };
        if let Some(sampler) = store.heat.sampler() {
            let migrator = store.wakers.migrator.clone();
            sampler.notify(Box::new(move || migrator.wake()));
        }
        let merger = store.wakers.merger.clone();
        store.slow.on_orphan(move || merger.wake());
        store.notice_recovered_range_deletes();
        store.restore_heat();
        if options.may_write() {
            store.checkpoint(0)?;
            store.take_slow_tier()?;
        }
        store.rebalance();
        tracing::info!(
            records = store.fast.index.read().len(),
            runs = store.slow.runs().runs.len(),
            "opened"
        );
        Ok(store)
    }

    /// Commits the manifest, with at least `plan` segments planned for the log if there is room.
    pub(crate) fn checkpoint(&self, plan: usize) -> Result<()> {
        self.commit_manifest(plan.max(self.levels().plan_target))
    }

    fn commit_manifest(&self, plan: usize) -> Result<()> {
        let mut manifest = self.manifest.lock();
        let head = self.fast.log_head();
        manifest.commit(&self.fast, &self.slow, self.heat.now(), plan)?;
        *self.checkpointed.lock() = head;
        Ok(())
    }

    pub(crate) fn wait_for_checkpoint(&self) {
        drop(self.manifest.lock());
    }

    /// The bytes of the log that recovery would have to replay.
    pub(crate) fn tail_len(&self) -> u64 {
        self.fast.log_head() - *self.checkpointed.lock()
    }

    /// Leaves nothing to replay. A poisoned store is left as it is, for recovery to judge.
    fn close(&self) -> Result<()> {
        if self.fast.disk.is_read_only() {
            return Ok(());
        }
        self.wind_down()?;
        self.fast.end_log()?;
        self.commit_manifest(0)
    }
}
