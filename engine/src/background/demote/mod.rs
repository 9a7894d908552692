//! Demotion: write cold records to the slow tier, and only then let them leave the fast one.
//!
//! [`cutoff`] estimates the heat below which records go, [`selection`] collects those from the log,
//! [`demotion`] writes them together with the fast runs' cold rows, and [`install`] commits it all.

mod cutoff;
mod demotion;
mod hand;
mod install;
mod range_sizes;
mod rows;
mod run_sample;
mod selection;

use super::Merger;
use super::rewrite::{Halt, SliceRewrite};
use super::victims::Quota;
use crate::Result;
use crate::ids::MigrationId;
use crate::keys::{Key, KeyRange, KeyspaceId};
use crate::runs::{Purpose, Urgency, WriteError};
use crate::tiers::{Footprint, KeyspaceSet, Occupancy, SpaceState, Tiers};
use cutoff::Cutoff;
pub(super) use cutoff::adjust_low_watermark;
use demotion::{Demotion, Setback, Stage};
use hand::ClockHand;
use selection::Selection;
pub(crate) use selection::Wanted;

#[derive(Default)]
pub(super) struct Demoter {
    job: Option<Stage>,
    kind: JobKind,
    hand: ClockHand,
    /// While it is on a round for the dead records alone: the first key that this has not reached.
    unshed: Option<(Key, MigrationId)>,
    /// A batch did not fit the slow tier, although its estimate did.
    retry_limit: Option<RetryLimit>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum JobKind {
    #[default]
    ByItself,
    MovesTheHand,
    Sheds,
}

/// What came of a step.
enum Outcome {
    Idle,
    Wrote,
    /// Every key before this one has been dealt with.
    Committed(Key),
    /// What is tried next will differ.
    GaveUp,
    NoRoomOnFastTier,
}

/// Halves what is tried next, for as long as nothing changes on the slow tier.
#[derive(Clone, Copy)]
struct RetryLimit {
    space: SpaceState,
    values: u64,
    tombstones: u64,
}

impl Demoter {
    /// Starts on the coldest records, as many as free `excess`. Returns false if none can leave.
    pub(super) fn start_coldest(
        &mut self,
        tiers: &Tiers,
        occupancy: &Occupancy,
        excess: Footprint,
        urgency: Urgency,
    ) -> Result<bool> {
        if self.hand.is_stuck(tiers) {
            return Ok(false);
        }
        let quota = self.quota(tiers);
        let cutoff = Cutoff::find(tiers, occupancy, excess, quota);
        if cutoff.is_meagre && urgency == Urgency::Routine {
            return Ok(false);
        }
        self.kind = if occupancy.runs.runs > 0 { JobKind::MovesTheHand } else { JobKind::ByItself };
        if self.kind == JobKind::ByItself {
            let selection = Selection::new(KeyRange::all(), quota, Some(cutoff));
            return self.start(tiers, selection, None, MigrationId(tiers.ids.draw()));
        }
        let Some((slice, migration)) = self.hand.next_slice(tiers, &cutoff, quota) else {
            return Ok(false);
        };
        self.start(
            tiers,
            Selection::new(slice.range.clone(), quota, Some(cutoff)),
            Some(slice),
            migration,
        )
    }

    /// Starts on the first records of `range`, whatever their heat.
    pub(super) fn start_range(&mut self, tiers: &Tiers, range: KeyRange) -> Result<bool> {
        let Ok((selection, slice)) = self.select_range(tiers, range) else { return Ok(false) };
        if self.hand.is_stuck(tiers) {
            return Ok(false);
        }
        self.start(tiers, selection, slice, MigrationId(tiers.ids.draw()))
    }

    /// The same for some keyspaces, of which the fast runs must have no row.
    pub(super) fn start_keyspaces(
        &mut self,
        tiers: &Tiers,
        keyspaces: KeyspaceSet,
    ) -> Result<bool> {
        if self.hand.is_stuck(tiers) {
            return Ok(false);
        }
        let named = KeyRange { start: KeyspaceId::DEFAULT.prefix(&[]).end, ..KeyRange::all() };
        let range = if keyspaces.contains(&KeyspaceId::DEFAULT) { KeyRange::all() } else { named };
        let selection = Selection {
            keyspaces: Some(keyspaces),
            ..Selection::new(range, self.quota(tiers), None)
        };
        self.kind = JobKind::ByItself;
        self.start(tiers, selection, None, MigrationId(tiers.ids.draw()))
    }

    /// Has a round start from the first key, in which only what is dead leaves the tier.
    pub(super) fn start_shedding(&mut self, tiers: &Tiers) {
        self.unshed = Some((Key::new(), MigrationId(tiers.ids.draw())));
    }

    pub(super) fn is_shedding(&self) -> bool {
        self.unshed.is_some()
    }

    /// Starts on the next dead records of the round. Returns false if that is over, or cannot go on.
    pub(super) fn start_dead(&mut self, tiers: &Tiers) -> Result<bool> {
        let Some((start, migration)) =
            self.unshed.take().filter(|(start, _)| *start < KeyRange::all().end)
        else {
            return Ok(false);
        };
        let range = KeyRange { start: start.clone(), ..KeyRange::all() };
        let Ok((mut selection, slice)) = self.select_range(tiers, range) else { return Ok(false) };
        // With no segment for them, the living rows would have to leave too.
        if slice.as_ref().is_some_and(|slice| !slice.had_room) {
            return Ok(false);
        }
        (selection.cutoff, self.kind) = (Some(Cutoff::for_dead(tiers)), JobKind::Sheds);
        let has_started = self.start(tiers, selection, slice, migration)?;
        self.unshed = has_started.then_some((start, migration));
        Ok(has_started)
    }

    /// Writes a batch, or installs the run. Returns false if no demotion is under way.
    pub(super) fn step(&mut self, tiers: &Tiers, merger: &Merger) -> Result<bool> {
        Ok(!matches!(self.advance(tiers, merger, None)?, Outcome::Idle))
    }

    /// Sees one demotion from the start of `range` all the way through, and moves the range past
    /// what has left. Returns false if there was no room for it.
    pub(super) fn demote_next(
        &mut self,
        tiers: &Tiers,
        merger: &Merger,
        range: &mut KeyRange,
        wanted: Wanted<'_>,
        migration: MigrationId,
    ) -> Result<bool> {
        let (selection, slice) = self.select_range(tiers, range.clone())?;
        let (demotion, mut batch) = Demotion::begin(tiers, selection, slice, migration, wanted);
        batch.unread.take().map_or(Ok(()), Err)?;
        self.job = Some(Stage::Writing(demotion, batch.into()));
        loop {
            match self.advance(tiers, merger, Some(wanted))? {
                Outcome::Wrote => {}
                Outcome::Committed(end) => {
                    return Ok(std::mem::replace(&mut range.start, end) != range.start);
                }
                Outcome::GaveUp => return Ok(true),
                Outcome::Idle | Outcome::NoRoomOnFastTier => return Ok(false),
            }
        }
    }

    /// For after the slow tier has been given another chance, or the clock has been confirmed.
    pub(super) fn try_again(&mut self) {
        self.hand.release();
    }

    pub(super) fn abandon(&mut self) {
        self.job = None;
    }

    /// Fails if a fast run cannot be read at the start of `range`.
    fn select_range(
        &mut self,
        tiers: &Tiers,
        range: KeyRange,
    ) -> Result<(Selection, Option<SliceRewrite>)> {
        let has_rows = tiers.fast.runs().pieces_in(&range).next().is_some();
        let mut slice = has_rows.then(|| SliceRewrite::open(tiers, range.clone(), |_| true));
        slice.as_mut().and_then(|slice| slice.barrier.take()).map_or(Ok(()), Err)?;
        self.kind = JobKind::ByItself;
        let range = slice.as_ref().map_or(range, |slice| slice.range.clone());
        Ok((Selection::new(range, self.quota(tiers), None), slice))
    }

    fn start(
        &mut self,
        tiers: &Tiers,
        selection: Selection,
        slice: Option<SliceRewrite>,
        migration: MigrationId,
    ) -> Result<bool> {
        let has_slice = slice.is_some();
        let (demotion, batch) = Demotion::begin(tiers, selection, slice, migration, Wanted::ALL);
        if batch.is_empty()
            && self.kind != JobKind::MovesTheHand
            && (!has_slice || batch.unread.is_some())
        {
            return batch.unread.map_or(Ok(false), Err);
        }
        self.job = Some(Stage::Writing(demotion, batch.into()));
        Ok(true)
    }

    /// `wanted` is given for a demotion that a caller is waiting for.
    fn advance(
        &mut self,
        tiers: &Tiers,
        merger: &Merger,
        wanted: Option<Wanted<'_>>,
    ) -> Result<Outcome> {
        let (is_background, wanted) = (wanted.is_none(), wanted.unwrap_or(Wanted::ALL));
        let Some(stage) = self.job.take() else { return Ok(Outcome::Idle) };
        let _span = tracing::info_span!("demotion").entered();
        let (demotion, batch) = match stage {
            Stage::Writing(demotion, batch) => (demotion, *batch),
            Stage::Written(run) => {
                let (end, has_moved) = (run.end.clone(), run.has_moved);
                run.install(tiers, merger)?;
                match self.kind {
                    JobKind::MovesTheHand => self.hand.advance(tiers, end.clone(), has_moved),
                    JobKind::Sheds => {
                        self.unshed = self
                            .unshed
                            .take()
                            .filter(|(start, _)| *start < end)
                            .map(|(_, id)| (end.clone(), id))
                    }
                    JobKind::ByItself if !has_moved && is_background => self.hand.stick(tiers),
                    JobKind::ByItself => {}
                }
                return Ok(Outcome::Committed(end));
            }
        };
        match demotion.write_batch(tiers, batch, wanted) {
            Ok(stage) => self.job = Some(stage),
            Err(Setback::Slow(WriteError::Failed(error), ..)) => {
                return Err(tiers.health.failed(error));
            }
            Err(Setback::Slow(WriteError::NoRoom, purpose, bytes)) => {
                self.try_less(tiers, purpose, bytes)
            }
            Err(Setback::Fast(Halt::Failed(error))) => return Err(error),
            Err(Setback::Fast(Halt::Unreadable)) => {}
            Err(Setback::Fast(Halt::NoRoom)) => {
                self.hand.stick(tiers);
                self.unshed = None;
                return Ok(Outcome::NoRoomOnFastTier);
            }
        }
        Ok(if self.job.is_some() { Outcome::Wrote } else { Outcome::GaveUp })
    }

    /// For after `bytes` found no room.
    fn try_less(&mut self, tiers: &Tiers, purpose: Purpose, bytes: u64) {
        let quota = self.quota(tiers);
        self.retry_limit = Some(RetryLimit {
            space: SpaceState::of(tiers),
            values: quota.values.min(bytes) / 2,
            tombstones: if purpose == Purpose::Records { quota.tombstones } else { bytes / 2 },
        });
    }

    fn quota(&mut self, tiers: &Tiers) -> Quota {
        self.retry_limit.take_if(|limit| SpaceState::of(tiers) != limit.space);
        let is_resting = tiers.health.is_resting();
        // A batch also takes a header, an index and the rest of a sector.
        let slack = tiers.slow.storage().sector() as u64 + 1024;
        let room = |purpose, limit: Option<u64>| match is_resting {
            true => 0,
            false => tiers.slow.room(purpose).saturating_sub(slack).min(limit.unwrap_or(u64::MAX)),
        };
        let most_values = match tiers.log.space.lock().manifest_is_full(0) {
            true => Some(0),
            false => self.retry_limit.map(|limit| limit.values),
        };
        Quota {
            memory: tiers.budget.batch,
            values: room(Purpose::Records, most_values),
            tombstones: room(Purpose::Tombstones, self.retry_limit.map(|limit| limit.tombstones)),
        }
    }
}
