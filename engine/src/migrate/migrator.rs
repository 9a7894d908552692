//! Deciding what the fast tier needs next, and seeing it through one step at a time.

use super::choose::{Allowance, Pick};
use super::clean::{Cleaner, Round};
use super::cut::Cut;
use super::demote::Progress;
use super::levels::{Levels, Load};
use super::merging::Outlook;
use super::room::Tried;
use super::sweep::Sweeper;
use crate::Result;
use crate::base::{KeyRange, MigrationId};
use crate::heat::Verdict;
use crate::slow::{Claim, Urgency, WriteError};
use crate::store::Store;

#[derive(Default)]
pub(super) struct Migrator {
    job: Option<Job>,
    pub(super) cleaner: Cleaner,
    sweeper: Sweeper,
    verdict: Option<Verdict>,
    /// Set at the high watermark, and cleared at the low one.
    is_migrating: bool,
    /// Demotion and cleaning take turns when both are needed.
    demoted_last: bool,
    /// A batch did not fit the slow tier, although its estimate did.
    misfit: Option<Misfit>,
}

enum Job {
    Demote(Progress),
    Clean(Round),
}

/// Halves what is tried next, for as long as nothing changes on the slow tier.
#[derive(Clone, Copy)]
struct Misfit {
    outlook: Outlook,
    values: u64,
    tombstones: u64,
}

impl Store {
    pub(super) fn migrator_step(&self, migrator: &mut Migrator, urgency: Urgency) -> Result<bool> {
        if let Some(job) = migrator.job.take() {
            return self.advance(migrator, job).map(|()| true);
        }
        // What a range delete has freed is the cheapest room there is.
        let swept = self.sweep_step(&mut migrator.sweeper);
        if swept && urgency == Urgency::OutOfSpace {
            return Ok(true);
        }
        let mut levels = self.levels();
        if !migrator.is_migrating && levels.live.bytes > levels.high.bytes {
            self.adjust_low_watermark(&levels);
            levels = self.levels();
        }
        migrator.is_migrating =
            levels.is_above_high() || (migrator.is_migrating && levels.is_above_low());
        let is_short = levels.is_short() || urgency == Urgency::OutOfSpace;
        let is_very_short = levels.is_very_short() || urgency == Urgency::OutOfSpace;
        let demotes_first = migrator.is_migrating && !(is_short && migrator.demoted_last);

        // Where cleaning cannot make room, records leave even from below the low watermark.
        Ok((demotes_first && self.start_demotion(migrator, &levels)?)
            || ((is_short || levels.is_sparse())
                && self.start_cleaning(migrator, &levels, Urgency::Routine))
            || ((migrator.is_migrating || is_very_short)
                && !demotes_first
                && self.start_demotion(migrator, &levels)?)
            || (urgency == Urgency::OutOfSpace && self.start_cleaning(migrator, &levels, urgency))
            || self.start_slow_placed(migrator)?
            || swept
            || (urgency == Urgency::Routine
                && self.access_log_step(&mut migrator.verdict, &levels)?)
            || self.save_outlines()?
            || self.save_heat_if_due(&levels)?)
    }

    /// Demotes every record in `range`, as one migration.
    pub(crate) fn demote_range(&self, range: KeyRange) -> Result<()> {
        self.demote_where(range, &|_| true)
    }

    pub(super) fn demote_where(
        &self,
        mut range: KeyRange,
        is_wanted: &dyn Fn(&[u8]) -> bool,
    ) -> Result<()> {
        self.fast.disk.check_writable()?;
        self.migration.health.clear();
        self.drain_promotions()?;
        let (migration, mut tried) = (MigrationId(self.ids.draw()), Tried::default());
        while !range.is_empty() {
            let migrator = &mut *self.migration.migrator.lock();
            self.finish_job(migrator)?;
            while self.wait_for_merging()? {}
            let (start, outlook, allowance) =
                (range.start.clone(), self.outlook(), self.allowance(migrator));
            let picks = self.choose_in_range(&mut range, is_wanted, allowance);
            if picks.is_empty() {
                if !range.is_empty() && !self.find_slow_space(outlook, &mut tried)? {
                    return Err(self.why_full());
                }
                continue;
            }
            let mut batch = self.read_batch(picks);
            batch.unread.take().map_or(Ok(()), Err)?;
            self.advance(migrator, Job::Demote(self.begin_demotion(batch, None, migration)))?;
            if migrator.job.is_none() {
                range.start = start;
            }
            self.finish_job(migrator)?;
        }
        self.rebalance();
        Ok(())
    }

    /// So that a store which is opened briefly, again and again, does not grow without end.
    pub(super) fn finish_cleaning(&self, migrator: &mut Migrator) -> Result<()> {
        migrator.job.take_if(|job| !matches!(job, Job::Clean(_)));
        let levels = self.levels();
        if migrator.job.is_none() && levels.is_sparse() {
            self.start_cleaning(migrator, &levels, Urgency::Routine);
        }
        self.finish_job(migrator)
    }

    /// Takes a step toward removing what is deleted or expired. Returns false if there is none.
    pub(super) fn shed_lifeless(&self) -> Result<bool> {
        let migrator = &mut *self.migration.migrator.lock();
        self.finish_job(migrator)?;
        if self.sweep_step(&mut migrator.sweeper) {
            return Ok(true);
        }
        self.start_shedding(migrator, &self.levels(), Load::default())
    }

    pub(super) fn finish_migrator_job(&self) -> Result<()> {
        self.finish_job(&mut self.migration.migrator.lock())
    }

    pub(super) fn finish_job(&self, migrator: &mut Migrator) -> Result<()> {
        while let Some(job) = migrator.job.take() {
            self.advance(migrator, job)?;
        }
        Ok(())
    }

    fn advance(&self, migrator: &mut Migrator, job: Job) -> Result<()> {
        let span = || tracing::info_span!("demotion").entered();
        migrator.job = match job {
            Job::Clean(round) => self.cleaning_step(&mut migrator.cleaner, round)?.map(Job::Clean),
            Job::Demote(Progress::Written(demoted)) => {
                let _span = span();
                self.install_demoted(demoted).map(|()| None)?
            }
            Job::Demote(Progress::Writing(demotion)) => {
                let _span = span();
                let (claim, bytes) = (demotion.claim(), demotion.stored_bytes);
                match self.write_batch(*demotion) {
                    Ok(progress) => Some(Job::Demote(progress)),
                    Err(WriteError::Failed(error)) => {
                        return Err(self.migration.health.failed(error));
                    }
                    Err(WriteError::NoRoom) => {
                        let allowance = self.allowance(migrator);
                        let tombstones =
                            if claim == Claim::Records { allowance.tombstones } else { bytes / 2 };
                        let outlook = self.outlook();
                        migrator.misfit = Some(Misfit {
                            outlook,
                            values: allowance.values.min(bytes) / 2,
                            tombstones,
                        });
                        None
                    }
                }
            }
        };
        Ok(())
    }

    fn start_cleaning(&self, migrator: &mut Migrator, levels: &Levels, urgency: Urgency) -> bool {
        let wanted = if levels.is_sparse() { 32 } else { levels.wanted_headroom() - 1 };
        migrator.job =
            self.plan_cleaning(&mut migrator.cleaner, levels, wanted, urgency).map(Job::Clean);
        migrator.demoted_last &= migrator.job.is_none();
        migrator.job.is_some()
    }

    fn start_demotion(&self, migrator: &mut Migrator, levels: &Levels) -> Result<bool> {
        if self.wait_for_merging()? {
            return Ok(true);
        }
        // Never just the last few records above the watermark: runs of uneven size merge badly.
        let beyond = |live: u64, high: u64, low: u64| {
            if live > low { (live - low).max(high / 24) } else { 0 }
        };
        let excess = match levels.is_above_low() {
            true => Load {
                bytes: beyond(levels.live.bytes, levels.high.bytes, levels.low.bytes),
                memory: beyond(levels.live.memory, levels.high.memory, levels.low.memory),
            },
            false => Load { bytes: (levels.high.bytes - levels.low.bytes) / 2, memory: 0 },
        };
        self.start_shedding(migrator, levels, excess)
    }

    fn start_shedding(
        &self,
        migrator: &mut Migrator,
        levels: &Levels,
        excess: Load,
    ) -> Result<bool> {
        let mut cut = self.find_cut(levels, excess, self.allowance(migrator));
        let picks = self.choose_coldest(&mut cut, self.budget.batch);
        self.start_run(migrator, picks, Some(cut))
    }

    fn start_slow_placed(&self, migrator: &mut Migrator) -> Result<bool> {
        let Some(mut range) = self.slow_placed_range() else { return Ok(false) };
        if self.wait_for_merging()? {
            return Ok(true);
        }
        self.migration.small_batches.start(self.wakers.has_threads, 0);
        let picks = self.choose_in_range(&mut range, &|_| true, self.allowance(migrator));
        let started = self.start_run(migrator, picks, None)?;
        // With no room on the slow tier there is nothing to wait for.
        if !started {
            self.migration.small_batches.end();
        }
        Ok(started)
    }

    fn start_run(
        &self,
        migrator: &mut Migrator,
        picks: Vec<Pick>,
        cut: Option<Cut>,
    ) -> Result<bool> {
        let batch = self.read_batch(picks);
        if batch.is_empty() {
            return batch.unread.map_or(Ok(false), Err);
        }
        migrator.job =
            Some(Job::Demote(self.begin_demotion(batch, cut, MigrationId(self.ids.draw()))));
        migrator.demoted_last = true;
        Ok(true)
    }

    /// Takes a step of merging, if there are too many runs to add another.
    pub(super) fn wait_for_merging(&self) -> Result<bool> {
        let is_crowded = self.slow.runs().runs.len() >= self.slow.shape.max_runs;
        Ok(is_crowded && self.merge_step(Urgency::Routine)?)
    }

    fn allowance(&self, migrator: &mut Migrator) -> Allowance {
        migrator.misfit.take_if(|misfit| self.outlook() != misfit.outlook);
        let is_resting = self.migration.health.is_resting();
        // A batch also takes a header, an outline and the rest of a sector.
        let slack = self.slow.medium.sector() as u64 + 1024;
        let room = |claim, limit: Option<u64>| match is_resting {
            true => 0,
            false => self.slow.room(claim).saturating_sub(slack).min(limit.unwrap_or(u64::MAX)),
        };
        let manifest_is_full = self.fast.space.lock().manifest_is_full(0);
        Allowance {
            memory: self.budget.batch,
            values: room(
                Claim::Records,
                if manifest_is_full { Some(0) } else { migrator.misfit.map(|m| m.values) },
            ),
            tombstones: room(Claim::Tombstones, migrator.misfit.map(|misfit| misfit.tombstones)),
        }
    }
}
