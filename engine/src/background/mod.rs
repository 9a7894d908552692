//! The work that nobody asked for: moving records between the tiers, and giving space back.
//!
//! Each kind is a type with its own state and a `step` that borrows the tiers. Threads take the
//! steps in production, a seeded test takes them in any order, and a caller that has to wait for
//! the work takes them itself. So a step reads no clock and starts no thread, but for helpers
//! that compress blocks. Those end within the step, and change nothing that it writes.
//!
//! | Worker | Steps |
//! |---|---|
//! | [`Worker::Log`] | [`Promoter`], [`Flusher`] |
//! | [`Worker::Migrator`] | [`Migrator`], which chooses among all other work on the fast tier |
//! | [`Worker::Merger`] | [`OrphanCollector`], [`Merger`], [`Discarder`] |

mod classify;
mod clean;
mod deferral;
mod demote;
mod discard;
mod expand_deletes;
mod fast_merge;
mod flush;
mod merge;
mod migrator;
#[cfg(any(test, feature = "fuzzing"))]
#[cfg(feature = "internals")]
#[path = "../../mutation/saved_heat.rs"]
pub(crate) mod mutation;
mod orphans;
mod promote;
mod promote_ranges;
mod reclaim;
mod rewrite;
mod saved_heat;
mod shed;
mod slow_placed;
mod space_wait;
mod spill;
mod sweep;
mod victims;

use std::sync::Arc;

use parking_lot::Mutex;

use crate::Result;
use crate::ids::MigrationId;
use crate::keys::{KeyHash, KeyRange};
use crate::runs::Urgency;
use crate::tiers::{DELETE_RESERVE, SpaceState, Tiers};
#[cfg(feature = "internals")]
pub(crate) use classify::read_access_log;
pub(crate) use deferral::Deferral;
pub(crate) use demote::Wanted;
pub(crate) use discard::Discarder;
use flush::Flusher;
pub(crate) use merge::Merger;
pub(crate) use migrator::Migrator;
use orphans::OrphanCollector;
pub(crate) use promote::{Promoter, Promotion};
pub(crate) use promote_ranges::{RangeQueue, RangeRequest};
pub(crate) use saved_heat::restore_heat;
pub(crate) use space_wait::SpaceWait;

/// A thread's share of the background work. The three can run at the same time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(feature = "internals"), expect(unreachable_pub, reason = "that feature exports it"))]
pub enum Worker {
    /// Writes the log from staging, installs promotions and commits checkpoints.
    Log,
    /// Spills the log, promotes ranges, merges fast runs, demotes cold records and cleans segments.
    Migrator,
    /// Merges and recompresses runs, and deletes the objects that they no longer need.
    Merger,
}

impl Worker {
    /// Every kind.
    #[cfg_attr(not(feature = "internals"), expect(unreachable_pub, reason = "as the type"))]
    pub const ALL: [Self; 3] = [Self::Log, Self::Migrator, Self::Merger];
}

pub(crate) struct Background {
    /// Held for a step of [`Worker::Log`], so that whoever waits for that work sees it end.
    pub(crate) log_turn: Mutex<()>,
    pub(crate) promoter: Promoter,
    pub(crate) range_queue: Arc<RangeQueue>,
    pub(crate) flusher: Flusher,
    pub(crate) migrator: Mutex<Migrator>,
    pub(crate) slow_placed: slow_placed::SlowPlaced,
    pub(crate) merger: Merger,
    orphans: OrphanCollector,
    discarder: Discarder,
}

impl Background {
    pub(crate) fn new(tiers: &Tiers) -> Self {
        let range_queue = Arc::<RangeQueue>::default();
        Self {
            log_turn: Mutex::default(),
            promoter: Promoter::new(tiers.budget.promotions),
            flusher: Flusher::default(),
            migrator: Migrator::new(tiers, range_queue.clone()).into(),
            range_queue,
            slow_placed: Default::default(),
            merger: Merger::new(tiers),
            orphans: OrphanCollector::default(),
            discarder: Discarder::default(),
        }
    }

    /// Does a bounded piece of work. Returns false if there was none to do.
    pub(crate) fn step(&self, tiers: &Tiers, worker: Worker) -> Result<bool> {
        tiers.log.disk.check_writable()?;
        let worked = match worker {
            Worker::Log => {
                let _turn = self.log_turn.lock();
                return Ok(self.promoter.step(tiers)? | self.flusher.step(tiers)?);
            }
            Worker::Migrator => {
                let mut migrator = self.migrator.lock();
                migrator.step(tiers, &self.merger, &self.slow_placed, Urgency::Routine)
            }
            Worker::Merger => (self.orphans.step(tiers))
                .and_then(|removed| Ok(self.merger.step(tiers, Urgency::Routine)? || removed))
                .map(|worked| self.discarder.step(tiers) || worked),
        };
        tiers.rebalance();
        worked
    }

    /// Work that `worker` has put off, and should wake for.
    pub(crate) fn deferrals(&self, worker: Worker) -> Vec<&Deferral> {
        match worker {
            Worker::Log => Vec::new(),
            Worker::Migrator => {
                vec![&self.slow_placed.small_batches, &self.range_queue.small_batches]
            }
            Worker::Merger => vec![&self.merger.recompression, &self.merger.next_survey],
        }
    }

    /// Steps until there is nothing left to do.
    pub(crate) fn settle(&self, tiers: &Tiers) -> Result<()> {
        tiers.health.try_again();
        tiers.clock.confirm_earlier_jump();
        let step = |any, worker| {
            Worker::ALL.into_iter().flat_map(|it| self.deferrals(it)).for_each(Deferral::end);
            self.step(tiers, worker).map(|worked| worked || any)
        };
        while Worker::ALL.into_iter().try_fold(false, step)? {}
        tiers.health.all_done()
    }

    /// Frees all that is dead on both tiers, and leaves the slow one with one run.
    pub(crate) fn compact(&self, tiers: &Tiers) -> Result<()> {
        tiers.log.disk.check_writable()?;
        tiers.health.clear();
        tiers.clock.confirm();
        self.migrator.lock().demoter.start_shedding(tiers);
        while self.migrator.lock().shed_next(tiers, &self.merger)? {}
        self.merger.compact(tiers)?;
        // Writers can leave more to clean for ever.
        let mut rounds = 0..tiers.occupancy().occupied;
        while rounds.next().is_some() && self.migrator.lock().pack_log(tiers, &self.merger)? {}
        tiers.checkpoint(0)?;
        tiers.rebalance();
        Ok(())
    }

    /// Demotes the records in `range` that are `wanted`, as one migration.
    pub(crate) fn demote_now(
        &self,
        tiers: &Tiers,
        mut range: KeyRange,
        wanted: Wanted<'_>,
    ) -> Result<()> {
        tiers.log.disk.check_writable()?;
        tiers.health.clear();
        tiers.fast.unreadable.lock().retry();
        self.drain_promotions(tiers)?;
        let (migration, mut wait) = (MigrationId(tiers.ids.draw()), SpaceWait::default());
        let mut has_shortened_plan = false;
        while !range.is_empty() {
            let migrator = &mut *self.migrator.lock();
            while self.free_a_segment(tiers, migrator)? {}
            migrator.finish_job(tiers, &self.merger)?;
            while self.merger.step_if_crowded(tiers)? {}
            let before = SpaceState::of(tiers);
            let demoter = &mut migrator.demoter;
            if demoter.demote_next(tiers, &self.merger, &mut range, wanted, migration)? {
                has_shortened_plan = false;
                continue;
            }
            // The rows that stay need segments, and the log may have planned all that are free.
            let mut shorten_plan = || match std::mem::replace(&mut has_shortened_plan, true) {
                true => Ok(false),
                false => tiers.shorten_plan(DELETE_RESERVE),
            };
            if !range.is_empty()
                && !self.merger.find_space(tiers, before, &mut wait)?
                && !shorten_plan()?
            {
                return Err(tiers.why_full());
            }
        }
        tiers.rebalance();
        Ok(())
    }

    /// The rows that a demotion leaves behind take one. Cleaning and merging need the last to free more.
    fn free_a_segment(&self, tiers: &Tiers, migrator: &mut Migrator) -> Result<bool> {
        let is_short = tiers.fast.totals().runs > 0 && tiers.log.space.lock().room_for_runs() <= 1;
        Ok(is_short
            && migrator.step(tiers, &self.merger, &self.slow_placed, Urgency::OutOfSpace)?)
    }

    /// Covers `keys`, whose records have just been promoted and take so many `bytes`. It leaves out
    /// what there is no room for.
    pub(crate) fn cover_now(&self, tiers: &Tiers, keys: KeyRange, bytes: u64) -> Result<()> {
        let name = KeyHash::of(&keys.start);
        let (cell, held) = (tiers.ranges.heat.miss(name, bytes), Default::default());
        self.range_queue
            .offer(tiers, RangeRequest { keys, name, cell, bytes, held, is_explicit: true });
        loop {
            let mut migrator = self.migrator.lock();
            // If the slow tier fails, the records are promoted all the same.
            let mut step =
                || migrator.step(tiers, &self.merger, &self.slow_placed, Urgency::Routine);
            if !self.range_queue.has_explicit() || !step().unwrap_or(false) {
                break;
            }
        }
        tiers.rebalance();
        tiers.wakers.migrator.wake();
        tiers.log.disk.check_writable()
    }

    /// The work that is worth doing before a close. A demotion or a merge under way is dropped.
    pub(crate) fn wind_down(&self, tiers: &Tiers) -> Result<()> {
        self.drain_promotions(tiers)?;
        let migrator = &mut *self.migrator.lock();
        migrator.finish_cleaning(tiers, &self.merger)?;
        self.range_queue.small_batches.end();
        migrator.finish_promoting(tiers)?;
        self.merger.abandon();
        // What cannot be deleted now, the next opening finds.
        if tiers.health.failure().is_none() {
            let _ = tiers.slow.space.delete_orphans();
        }
        migrator.heat_saver.save(tiers)
    }

    /// Installs the promotions that are waiting, and lets any that is under way finish.
    fn drain_promotions(&self, tiers: &Tiers) -> Result<()> {
        let _turn = self.log_turn.lock();
        (0..promote::STEPS_TO_DRAIN).try_for_each(|_| self.promoter.step(tiers).map(drop))
    }
}
