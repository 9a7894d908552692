//! Deciding what the fast tier needs next.
//!
//! The jobs here take several steps, and only one is under way at a time. A new kind of work that
//! changes the fast tier gets a field in [`Migrator`], and a place in the order of its `step`.

use std::sync::Arc;

use super::Merger;
use super::classify::Classifier;
use super::clean::Cleaner;
use super::demote::Demoter;
use super::expand_deletes::DeleteExpander;
use super::fast_merge::FastMerger;
use super::promote_ranges::{RangeProgress, RangePromoter, RangeQueue};
use super::saved_heat::HeatSaver;
use super::shed::ShedTrigger;
use super::slow_placed::{Misplaced, SlowPlaced};
use super::spill::{Spiller, is_crowded};
use super::sweep::Sweeper;
use crate::Result;
use crate::runs::Urgency;
use crate::tiers::{DELETE_RESERVE, Footprint, Occupancy, Tiers};

pub(crate) struct Migrator {
    pub(super) demoter: Demoter,
    spiller: Spiller,
    range_promoter: RangePromoter,
    fast_merger: FastMerger,
    cleaner: Cleaner,
    sweeper: Sweeper,
    expander: DeleteExpander,
    shed_trigger: ShedTrigger,
    classifier: Classifier,
    pub(super) heat_saver: HeatSaver,
    /// Set at the high watermark, and cleared at the low one.
    is_migrating: bool,
    /// Demotion and cleaning take turns when both are needed.
    demoted_last: bool,
}

impl Migrator {
    pub(super) fn new(tiers: &Tiers, ranges: Arc<RangeQueue>) -> Self {
        Self {
            demoter: Demoter::default(),
            spiller: Spiller::default(),
            range_promoter: RangePromoter::new(tiers, ranges),
            fast_merger: FastMerger::default(),
            cleaner: Cleaner::default(),
            sweeper: Sweeper::default(),
            expander: DeleteExpander::default(),
            shed_trigger: ShedTrigger::new(),
            classifier: Classifier::default(),
            heat_saver: HeatSaver::new(tiers.heat.now()),
            is_migrating: false,
            demoted_last: false,
        }
    }

    /// Goes on with the job under way, or else starts the one that is most needed.
    pub(crate) fn step(
        &mut self,
        tiers: &Tiers,
        merger: &Merger,
        slow_placed: &SlowPlaced,
        urgency: Urgency,
    ) -> Result<bool> {
        if self.continue_job(tiers, merger)? {
            return Ok(true);
        }
        let is_urgent = urgency == Urgency::OutOfSpace;
        // What a range delete has freed is the cheapest room there is.
        let swept = self.sweeper.step(tiers, urgency);
        if swept && is_urgent {
            return Ok(true);
        }
        // Nothing else can free the memory that range deletes take.
        if self.expander.step(tiers)? {
            return Ok(true);
        }
        // A spill makes room in the index and in the tier, and keeps the records.
        let occupancy = tiers.occupancy();
        if self.spiller.start(tiers, &occupancy) {
            return Ok(true);
        }
        let ranges = match is_urgent {
            true => RangeProgress::NoneDue,
            false => self.range_promoter.step(tiers, &occupancy)?,
        };
        if ranges == RangeProgress::Promoted {
            return Ok(true);
        }
        let ranges_wait = ranges == RangeProgress::LacksRoom;
        let must_merge = (occupancy.spill.is_due() || ranges_wait)
            && is_crowded(tiers)
            && !occupancy.is_very_short();
        if must_merge && self.fast_merger.step(tiers, Urgency::Routine)? {
            return Ok(true);
        }
        let occupancy = &self.review_watermarks(tiers, occupancy);
        let is_short = occupancy.is_short() || is_urgent;
        let is_very_short = occupancy.is_very_short() || is_urgent;
        let demotes_first = self.is_migrating && !(is_short && self.demoted_last);

        // Where cleaning cannot make room, records leave even from below the low watermark.
        Ok((demotes_first && self.start_demotion(tiers, merger, occupancy, urgency)?)
            || ((is_short || occupancy.is_sparse())
                && self.start_cleaning(tiers, occupancy, Urgency::Routine))
            || ((self.is_migrating || is_very_short)
                && !demotes_first
                && self.start_demotion(tiers, merger, occupancy, urgency)?)
            || (is_urgent && self.start_cleaning(tiers, occupancy, urgency))
            || self.start_slow_placed(tiers, merger, slow_placed)?
            || swept
            || self.shed_if_due(tiers, merger, occupancy)?
            || self.fast_merger.step(tiers, urgency)?
            || (ranges_wait && self.make_room_for_ranges(tiers, merger, occupancy)?)
            || (!is_urgent && self.classifier.step(tiers, occupancy)?)
            || tiers.section_copier.step(tiers)?
            || self.heat_saver.step(tiers, occupancy)?)
    }

    /// Forgets what could not be read and what could not be done, for a writer that is out of room.
    /// It also gets the segments that were kept for ranges.
    pub(crate) fn try_again(&mut self, tiers: &Tiers) {
        self.cleaner.retry_unreadable();
        self.demoter.try_again();
        self.expander.try_again();
        self.range_promoter.give_up(tiers);
        tiers.fast.unreadable.lock().retry();
    }

    pub(crate) fn finish_job(&mut self, tiers: &Tiers, merger: &Merger) -> Result<()> {
        while self.continue_job(tiers, merger)? {}
        Ok(())
    }

    /// So that a store which is opened briefly, again and again, does not grow without end.
    pub(super) fn finish_cleaning(&mut self, tiers: &Tiers, merger: &Merger) -> Result<()> {
        self.demoter.abandon();
        self.spiller.abandon();
        let occupancy = tiers.occupancy();
        if !self.cleaner.is_under_way() && occupancy.is_sparse() {
            self.start_cleaning(tiers, &occupancy, Urgency::Routine);
        }
        self.finish_job(tiers, merger)
    }

    /// So that the ranges which have just become hot are covered when the store is opened again.
    pub(super) fn finish_promoting(&mut self, tiers: &Tiers) -> Result<()> {
        self.range_promoter.step(tiers, &tiers.occupancy()).map(drop)
    }

    /// Takes a step toward removing what is deleted or expired. Returns false if there is none.
    pub(crate) fn shed_dead_records(&mut self, tiers: &Tiers, merger: &Merger) -> Result<bool> {
        self.finish_job(tiers, merger)?;
        Ok(self.sweeper.step(tiers, Urgency::OutOfSpace)
            || self.demote_coldest(
                tiers,
                &tiers.occupancy(),
                Footprint::default(),
                Urgency::OutOfSpace,
            )?)
    }

    /// Takes a step of a round for the dead records. Returns false if it is over.
    pub(super) fn shed_next(&mut self, tiers: &Tiers, merger: &Merger) -> Result<bool> {
        Ok(self.demoter.is_shedding()
            && (self.continue_job(tiers, merger)?
                || self.sweeper.step(tiers, Urgency::OutOfSpace)
                || merger.step_if_crowded(tiers)?
                || self.demoter.start_dead(tiers)?))
    }

    fn shed_if_due(
        &mut self,
        tiers: &Tiers,
        merger: &Merger,
        occupancy: &Occupancy,
    ) -> Result<bool> {
        if tiers.health.is_resting() {
            return Ok(false);
        }
        if !self.demoter.is_shedding() && self.shed_trigger.take_due(tiers, occupancy) {
            self.demoter.start_shedding(tiers);
        }
        self.shed_next(tiers, merger)
    }

    /// Cleans a round, however little that gains. Returns whether it freed a segment.
    pub(super) fn pack_log(&mut self, tiers: &Tiers, merger: &Merger) -> Result<bool> {
        self.finish_job(tiers, merger)?;
        let before = tiers.occupancy();
        self.start_cleaning(tiers, &before, Urgency::OutOfSpace);
        self.finish_job(tiers, merger)?;
        Ok(tiers.occupancy().occupied < before.occupied)
    }

    /// Returns false if there is none.
    fn continue_job(&mut self, tiers: &Tiers, merger: &Merger) -> Result<bool> {
        Ok(self.demoter.step(tiers, merger)?
            || self.spiller.step(tiers)?
            || self.cleaner.step(tiers)?)
    }

    /// Starts or stops migrating.
    fn review_watermarks(&mut self, tiers: &Tiers, mut occupancy: Occupancy) -> Occupancy {
        // With fast runs, the log is no sample of the tier.
        if !self.is_migrating
            && occupancy.runs.runs == 0
            && occupancy.live.bytes > occupancy.high.bytes
        {
            super::demote::adjust_low_watermark(tiers, &occupancy);
            occupancy = tiers.occupancy();
        }
        self.is_migrating =
            occupancy.is_above_high() || (self.is_migrating && occupancy.is_above_low());
        occupancy
    }

    /// Tries the cheapest first. A tier that is far from full has nothing that they should displace.
    fn make_room_for_ranges(
        &mut self,
        tiers: &Tiers,
        merger: &Merger,
        occupancy: &Occupancy,
    ) -> Result<bool> {
        // Segments that are not then kept from the log would only be planned again.
        let lacks_segments = !occupancy.is_above_high() && !is_crowded(tiers);
        let has_worked = (lacks_segments
            && tiers.shorten_plan(occupancy.wanted_headroom() + DELETE_RESERVE)?)
            || self.start_cleaning(tiers, occupancy, Urgency::Routine)
            || (occupancy.live.bytes > occupancy.low.bytes / 4 * 3
                && self.start_demotion(tiers, merger, occupancy, Urgency::Routine)?);
        if !has_worked {
            self.range_promoter.give_up(tiers);
        }
        Ok(has_worked)
    }

    fn start_cleaning(&mut self, tiers: &Tiers, occupancy: &Occupancy, urgency: Urgency) -> bool {
        let started = self.cleaner.start(tiers, occupancy, urgency);
        self.demoted_last &= !started;
        started
    }

    fn start_demotion(
        &mut self,
        tiers: &Tiers,
        merger: &Merger,
        occupancy: &Occupancy,
        urgency: Urgency,
    ) -> Result<bool> {
        Ok(merger.step_if_crowded(tiers)?
            || self.demote_coldest(tiers, occupancy, occupancy.excess(), urgency)?)
    }

    fn demote_coldest(
        &mut self,
        tiers: &Tiers,
        occupancy: &Occupancy,
        excess: Footprint,
        urgency: Urgency,
    ) -> Result<bool> {
        let started = self.demoter.start_coldest(tiers, occupancy, excess, urgency)?;
        self.demoted_last |= started;
        Ok(started)
    }

    fn start_slow_placed(
        &mut self,
        tiers: &Tiers,
        merger: &Merger,
        slow_placed: &SlowPlaced,
    ) -> Result<bool> {
        let Some(misplaced) = slow_placed.next(tiers) else { return Ok(false) };
        if merger.step_if_crowded(tiers)? {
            return Ok(true);
        }
        slow_placed.small_batches.start(tiers.wakers.has_threads, 0);
        let started = match misplaced {
            Misplaced::Range(range) => self.demoter.start_range(tiers, range),
            Misplaced::InLog(keyspaces) => self.demoter.start_keyspaces(tiers, keyspaces),
        }?;
        // With no room on the slow tier there is nothing to wait for.
        if !started {
            slow_placed.small_batches.end();
        }
        self.demoted_last |= started;
        Ok(started)
    }
}
