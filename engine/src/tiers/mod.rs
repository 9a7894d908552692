//! Both tiers as one store's state: what reads, writes and background work all borrow.
//!
//! Locks are taken in this order: the write gate, the migrator, the merger, the growing run, the label, the
//! manifest, a change of the covered ranges, then the log's own. Nothing asks a run for a record while it holds the index, because
//! a filter may have to be paged in through the index.

mod alarm;
mod clock;
mod commit;
mod counters;
mod evictions;
mod health;
mod keyspaces;
mod layers;
mod memory;
mod need;
mod occupancy;
mod range_delete_marks;
mod ranges;
mod row_heat;
mod section_copier;
mod snapshots;
mod space_state;
mod spill_demand;
mod throttle;
mod view;
mod wakers;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use bytes::Bytes;

use crate::cache::Caches;
use crate::config::Config;
use crate::encoding::Decoder;
use crate::fast::FastRuns;
use crate::heat::{Activity, HeatTable, WatermarkTuner};
use crate::ids::{IdSource, Offset, Seq};
use crate::keys::{Kind, ReadPoint, Retention, Version};
use crate::layout::Budget;
use crate::log::{Index, Log, LogWriter, NoteId, Role, StoredValue};
use crate::manifest::Opened;
use crate::runs::{PageCache, RunContext};
use crate::slow::SlowTier;
use crate::{Error, FullCause, Policy, Result};
pub(crate) use clock::ExpiryClock;
pub(crate) use commit::Along;
pub(crate) use evictions::{Eviction, Evictions, evict, evict_spilled};
pub(crate) use keyspaces::{KeyspaceSet, KeyspaceState};
pub(crate) use layers::Layers;
pub(crate) use memory::memory_stats;
pub(crate) use need::Need;
pub(crate) use occupancy::{DELETE_RESERVE, Footprint, Occupancy};
pub(crate) use ranges::{cover, restore_range_heat, save_range_heat, uncover};
pub(crate) use row_heat::{save_row_heat, touch_row};
pub(crate) use space_state::SpaceState;
pub(crate) use spill_demand::SpillDemand;
pub(crate) use view::ReadView;
pub(crate) use wakers::{Waker, Wakers};

/// Fast runs need no cleaning, so they can be kept as full as a log with this many times fewer writes.
const WRITES_THAT_RUNS_BEAR: u64 = 8;

pub(crate) struct Tiers {
    pub(crate) directory: PathBuf,
    pub(crate) budget: Budget,
    pub(crate) ids: Arc<IdSource>,

    pub(crate) log: Arc<Log>,
    pub(crate) fast: FastRuns,
    pub(crate) slow: SlowTier,
    pub(crate) caches: Arc<Caches>,
    pages: Arc<PageCache>,
    pub(crate) heat: HeatTable,
    pub(crate) ranges: ranges::Ranges,
    pub(crate) keyspaces: keyspaces::Keyspaces,
    pub(crate) range_deletes: range_delete_marks::RangeDeleteMarks,
    pub(crate) snapshots: snapshots::Snapshots,
    pub(crate) clock: ExpiryClock,

    pub(crate) committer: commit::Committer,
    pub(crate) section_copier: section_copier::SectionCopier,
    pub(crate) health: health::Health,
    pub(crate) watermarks: WatermarkTuner,
    pub(crate) throttle: throttle::Throttle,
    /// The entries that the latest spill had to leave in the log, although they were short.
    pub(crate) unspillable: AtomicU64,
    /// Whether the fast tier was far from full at the last look.
    pub(crate) is_roomy: AtomicBool,
    pub(crate) counters: counters::Counters,
    pub(crate) wakers: Wakers,
    /// For the merger, which frees what is dead on the slow tier, and for the migrator.
    pub(crate) reclaim_alarm: alarm::Alarm,
    pub(crate) shed_alarm: alarm::Alarm,
}

impl Tiers {
    pub(crate) fn new(directory: &Path, opened: Opened, wakers: Wakers, config: &Config) -> Self {
        let Opened { log, fast, slow, heat, budget, context, writer, label } = opened;
        let RunContext { ids, pages, caches, .. } = context;
        let mut index = log.index.write();
        let keyspaces = keyspaces::Keyspaces::new(&mut index);
        let range_deletes = range_delete_marks::RangeDeleteMarks::new(&index);
        drop(index);
        let coverage = fast.coverage.clone();
        heat.watch_coverage(move |key| coverage.read().range_of(key).is_some());
        // The published policies keep their published thresholds.
        let watch_from = (config.policy == Policy::Adaptive).then(|| heat.now());
        Self {
            directory: directory.into(),
            unspillable: 0.into(),
            is_roomy: false.into(),
            snapshots: Default::default(),
            clock: ExpiryClock::new(config.clock.clone()),
            committer: commit::Committer::new(label, writer),
            section_copier: section_copier::SectionCopier::new(),
            health: Default::default(),
            watermarks: WatermarkTuner::new(
                config.policy.watermarks(config.watermarks),
                watch_from,
            ),
            throttle: Default::default(),
            counters: Default::default(),
            ranges: ranges::Ranges::new(&budget, heat.now()),
            reclaim_alarm: alarm::Alarm::new(&wakers.merger),
            shed_alarm: alarm::Alarm::new(&wakers.migrator),
            budget,
            ids,
            log,
            fast,
            slow,
            caches,
            pages,
            heat,
            keyspaces,
            range_deletes,
            wakers,
        }
    }
}

/// Consistent views.
impl Tiers {
    /// The view of a reader of the latest state.
    pub(crate) fn latest(&self) -> ReadView<'_> {
        ReadView { clock: &self.clock, read_point: None, warms: true, first_expiry: None }
    }

    /// Keeps the present state readable until it is [released](Self::release_read_point).
    pub(crate) fn hold_read_point(&self) -> ReadPoint {
        self.snapshots.hold(&self.log.index.read(), &self.clock)
    }

    pub(crate) fn release_read_point(&self, point: ReadPoint) {
        self.snapshots.release(point);
        // A snapshot from before a range delete is what keeps its space from coming back.
        if point.seq < self.range_deletes.latest() {
            self.wakers.wake_all();
        }
        [&self.reclaim_alarm, &self.shed_alarm].iter().for_each(|it| it.notice_release(point.seq));
    }

    /// For a writer that has just published its commit.
    #[inline]
    pub(crate) fn notice_arrivals(&self, index: &Index) {
        [&self.reclaim_alarm, &self.shed_alarm]
            .iter()
            .for_each(|it| it.notice_arrivals(index.arrivals));
    }

    /// Good for the versions that exist when it is called.
    pub(crate) fn retention(&self) -> Retention {
        self.snapshots.retention(&self.log.index.read(), &self.clock)
    }

    /// Wakes whoever merges, now and then, while reads are being wasted on too many runs.
    #[inline]
    pub(crate) fn notice_wasted_reads(&self) {
        if self.fast.store.wasted.take_notice() {
            self.wakers.migrator.wake();
        }
        if self.slow.store.wasted.take_notice() {
            self.wakers.merger.wake();
        }
    }

    /// The value of a version that is present, unless that was lost to damage.
    #[inline]
    pub(crate) fn intact(&self, version: Version, value: Bytes) -> Result<Bytes> {
        let offset = || Offset(Decoder(&value).u64().unwrap_or(0));
        match version.kind {
            Kind::Lost => Err(self.log.reader().damaged_record(offset())),
            _ => Ok(value),
        }
    }
}

/// Room in the log.
impl Tiers {
    pub(crate) fn occupancy(&self) -> Occupancy {
        Occupancy::of(self)
    }

    pub(crate) fn has_room(&self, log: &LogWriter<'_>, need: Need) -> bool {
        log.planned() >= need.segments && self.index_has_room(need)
    }

    pub(crate) fn index_has_room(&self, need: Need) -> bool {
        let index = self.log.index.read();
        let range_deletes = index.directives().range_delete_memory();
        need.fits_index(self.index_memory(&index), range_deletes, &self.budget)
    }

    /// Commits the manifest, with at least `plan` segments planned for the log if there is room.
    pub(crate) fn checkpoint(&self, plan: usize) -> Result<()> {
        self.committer.commit_manifest(self, plan.max(self.occupancy().plan_target))
    }

    /// Commits a checkpoint, if that alone would give the log the segments that it needs.
    pub(crate) fn extend_plan(&self, occupancy: &Occupancy, need: Need) -> Result<bool> {
        let would_do = occupancy.planned < need.segments
            && occupancy.planned + occupancy.spare >= need.segments;
        if would_do {
            self.checkpoint(need.segments)?;
        }
        Ok(would_do)
    }

    /// Frees the segments that the log has planned beyond `kept`. Returns false if there are none.
    pub(crate) fn shorten_plan(&self, kept: usize) -> Result<bool> {
        // A checkpoint under way would append to the plan, which then had a gap that its manifest has not.
        let given_up = self.committer.between_checkpoints(|| self.log.writer().shorten_plan(kept));
        if given_up.is_empty() {
            return Ok(false);
        }
        self.committer.commit_manifest(self, 0)?;
        self.log.space.lock().release(given_up);
        Ok(true)
    }

    /// Returns false if the log has no room just now.
    pub(crate) fn write_note(&self, id: NoteId, contents: &[u8]) -> Result<bool> {
        let (key, stored) = match id {
            NoteId::ExtentIndex(_) | NoteId::RangeFilter(_) => {
                (id.key(), StoredValue::uncompressed(contents))
            }
            _ => (id.key(), StoredValue::new(contents)),
        };
        let record = stored.record(Role::Note, &key, Version::new(Seq(0), Kind::Value));
        for may_checkpoint in [true, false] {
            let mut log = self.log.writer();
            let need = Need::for_note(log.segments_needed(&[record]));
            if self.has_room(&log, need) {
                let place = log.append(&record)?;
                self.log.index.write().set_note(id, Some(place));
                self.wakers.log.wake();
                return Ok(true);
            }
            drop(log);
            if !(may_checkpoint && self.extend_plan(&self.occupancy(), need)?) {
                break;
            }
        }
        Ok(false)
    }

    /// A bucket can take half a minute to fail, and migration holds locks that writers need. So
    /// after a failure only the merger's thread asks it anything, until it answers.
    pub(crate) fn waits_for_a_probe(&self) -> bool {
        self.wakers.has_threads && self.slow.storage().bucket().is_some()
    }

    pub(crate) fn why_full(&self) -> Error {
        if let Some(cause) = self.health.failure() {
            return Error::SlowTierFailing { cause };
        }
        let fast_is_blocked = self.log.space.lock().is_blocked();
        let cause = match () {
            () if fast_is_blocked || self.slow.space.is_blocked() => FullCause::Filesystem,
            () if self.snapshots.oldest().is_some() => FullCause::Snapshots,
            () if self.occupancy().live.memory >= self.budget.index => FullCause::Memory,
            () => FullCause::Tiers,
        };
        self.full(cause)
    }

    pub(crate) fn full(&self, cause: FullCause) -> Error {
        Error::Full { path: self.directory.clone(), cause }
    }
}

/// Memory.
impl Tiers {
    /// Shares out memory, tells the policy how many records fit, and sets the room that is kept for
    /// fast runs, the watermarks and the writers' pace.
    pub(crate) fn rebalance(&self) {
        memory::share_out(self);
        let occupancy = self.occupancy();
        let for_runs = match self.ranges.wanted_segments.load(Ordering::Relaxed) {
            0 => occupancy.segments_for_runs(),
            wanted => occupancy.segments_for_runs().max(occupancy.runs.runs + 1) + wanted,
        };
        self.log.space.lock().keep_for_runs(for_runs);
        self.is_roomy.store(2 * occupancy.live.bytes < occupancy.low.bytes, Ordering::Relaxed);
        let capacity = occupancy.capacity();
        self.heat.resize(capacity);
        self.ranges.heat.resize(capacity);
        let activity =
            Activity { now: self.heat.now(), written_bytes: self.counters.stored_bytes.get() };
        let bytes =
            occupancy.high.bytes * if capacity.has_rows { WRITES_THAT_RUNS_BEAR } else { 1 };
        self.watermarks.follow(activity, capacity.records, bytes);
        self.throttle.adjust(self, &occupancy);
    }

    pub(crate) fn index_memory(&self, index: &Index) -> u64 {
        index.memory() + index.len() * self.heat.bytes_each()
    }
}
