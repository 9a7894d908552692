//! Moving records between the tiers, and the other background work. This is the only code that
//! knows the insides of both.
//!
//! All of it is done in steps. Threads take them in production and a seeded test takes them in
//! any order, and a caller that has to wait for the work takes them itself.

mod access_log;
mod batch;
mod bucket;
mod choose;
mod clean;
mod cut;
#[cfg(test)]
#[cfg(feature = "internals")]
mod decoder_tests;
mod deferral;
mod demote;
mod health;
mod ingest;
mod leavers;
mod levels;
mod merging;
mod migrator;
mod notes;
mod pace;
mod placement;
mod promote;
mod room;
mod run_commit;
mod saved_heat;
mod sweep;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;

use crate::Result;
use crate::heat::{Tick, Watermarks};
use crate::slow::{RunSet, Urgency};
use crate::store::{Budget, Store, Worker};
pub(crate) use deferral::Deferral;
pub(crate) use room::Need;

pub(crate) struct Migration {
    pub(crate) health: health::Health,
    watermarks: Watermarks,
    /// Held for a step of the log's work, so that whoever waits for that work sees it end.
    log_work: Mutex<()>,
    migrator: Mutex<migrator::Migrator>,
    merger: Mutex<merging::Merger>,
    /// Earlier sets of runs in a bucket, whose replacement the label has yet to be told of.
    unconfirmed: Mutex<Vec<Arc<RunSet>>>,
    /// The latest attempt to remove orphans from a bucket failed.
    removal_failed: AtomicBool,
    promotions: promote::Queue,
    pace: pace::Pace,
    /// Some extent may have no copy of its outline on the fast tier.
    outlines_unsaved: AtomicBool,
    heat_saved_at: AtomicU64,
    /// While batches follow one another closely their runs will soon be merged, so recompressing
    /// each by itself would only write it once more.
    pub(crate) recompression: Deferral,
    /// For keyspaces that are placed on the slow tier.
    pub(crate) small_batches: Deferral,
    /// One of those has been written, and the migrator has been told.
    has_slow_placed: AtomicBool,
    copies_range_filters: AtomicBool,
    range_deletes: sweep::Marks,
    /// Where the log stood when its worker last looked at the levels.
    reviewed_at: AtomicU64,
}

impl Migration {
    pub(crate) fn new(budget: &Budget, watermarks: Watermarks, now: Tick) -> Self {
        Self {
            health: Default::default(),
            watermarks,
            log_work: Mutex::default(),
            migrator: Mutex::default(),
            merger: Mutex::default(),
            unconfirmed: Mutex::default(),
            removal_failed: AtomicBool::new(false),
            promotions: promote::Queue::new(budget.promotions),
            pace: Default::default(),
            outlines_unsaved: AtomicBool::new(true),
            heat_saved_at: AtomicU64::new(now.get()),
            recompression: Deferral::default(),
            small_batches: Deferral::default(),
            has_slow_placed: AtomicBool::new(false),
            copies_range_filters: AtomicBool::new(false),
            range_deletes: Default::default(),
            reviewed_at: AtomicU64::new(0),
        }
    }
}

impl Store {
    /// Does a bounded piece of work. Returns false if there was none to do.
    pub(crate) fn step(&self, worker: Worker) -> Result<bool> {
        self.fast.disk.check_writable()?;
        let worked = match worker {
            Worker::Log => return self.log_step(),
            Worker::Migrator => {
                self.migrator_step(&mut self.migration.migrator.lock(), Urgency::Routine)
            }
            Worker::Merger => (self.remove_orphans())
                .and_then(|removed| Ok(self.merge_step(Urgency::Routine)? || removed)),
        };
        self.rebalance();
        worked
    }

    /// Steps until there is nothing left to do.
    pub(crate) fn settle(&self) -> Result<()> {
        self.migration.health.try_again();
        self.snapshots.clock.confirm_earlier_jump();
        let step = |any, worker| {
            self.migration.recompression.end();
            self.migration.small_batches.end();
            self.step(worker).map(|worked| worked || any)
        };
        while Worker::ALL.into_iter().try_fold(false, step)? {}
        self.migration.health.all_done()
    }

    /// The bytes that the log has gained since its worker last looked at the levels.
    #[inline]
    pub(crate) fn unreviewed(&self) -> u64 {
        self.fast.log_head().0.saturating_sub(self.migration.reviewed_at.load(Ordering::Relaxed))
    }

    fn log_step(&self) -> Result<bool> {
        let _turn = self.migration.log_work.lock();
        let mut worked = self.install_promotions()?;
        if self.fast.has_backlog() {
            self.fast.write_backlog()?;
            worked = true;
        }
        // A few promotions change nothing that is worth a look at the levels.
        if self.unreviewed() >= self.fast.geometry.bytes(1) / 8 {
            self.migration.reviewed_at.store(self.fast.log_head().0, Ordering::Relaxed);
            self.wakers.migrator.wake();
            if self.levels().is_checkpoint_due() {
                self.checkpoint(0)?;
                worked = true;
            }
            self.rebalance();
        }
        Ok(worked)
    }

    /// Installs the promotions that are waiting, and lets any that is under way finish.
    fn drain_promotions(&self) -> Result<()> {
        let _turn = self.migration.log_work.lock();
        (0..promote::STEPS_TO_DRAIN).try_for_each(|_| self.install_promotions().map(drop))
    }

    /// The work that is worth doing before a close. A demotion or a merge under way is dropped.
    pub(crate) fn wind_down(&self) -> Result<()> {
        self.drain_promotions()?;
        self.finish_cleaning(&mut self.migration.migrator.lock())?;
        self.abandon_merges();
        self.save_heat()
    }
}
