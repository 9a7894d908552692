//! Demotion: write cold records to the slow tier as one run, and only then let them leave the index.
//!
//! [`cutoff`] estimates the heat below which records go, [`choose`] collects those from the index,
//! [`batch`] reads them, and [`demotion`] writes and installs the run.

mod batch;
mod choose;
mod cutoff;
mod demotion;
mod score;

use super::Merger;
use crate::Result;
use crate::ids::MigrationId;
use crate::keys::KeyRange;
use crate::runs::{Purpose, WriteError};
use crate::tiers::{Footprint, Occupancy, SpaceState, Tiers};
use batch::VictimBatch;
use choose::{Victim, choose_coldest, choose_in_range};
use cutoff::Cutoff;
pub(super) use cutoff::adjust_low_watermark;
use demotion::{Demotion, Stage};
use score::Quota;

#[derive(Default)]
pub(super) struct Demoter {
    job: Option<Stage>,
    /// A batch did not fit the slow tier, although its estimate did.
    retry_limit: Option<RetryLimit>,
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
    ) -> Result<bool> {
        let mut cutoff = Cutoff::find(tiers, occupancy, excess, self.quota(tiers));
        let victims = choose_coldest(tiers, &mut cutoff, tiers.budget.batch);
        self.start(tiers, victims, Some(cutoff))
    }

    /// Starts on one batch from the start of `range`, whatever its heat.
    pub(super) fn start_range(&mut self, tiers: &Tiers, mut range: KeyRange) -> Result<bool> {
        let victims = choose_in_range(tiers, &mut range, &|_| true, self.quota(tiers));
        self.start(tiers, victims, None)
    }

    /// Writes a batch, or installs the run. Returns false if no demotion is under way.
    pub(super) fn step(&mut self, tiers: &Tiers, merger: &Merger) -> Result<bool> {
        let Some(stage) = self.job.take() else { return Ok(false) };
        let _span = tracing::info_span!("demotion").entered();
        match stage {
            Stage::Written(run) => run.install(tiers, merger)?,
            Stage::Writing(demotion) => {
                let (purpose, bytes) = (demotion.purpose(), demotion.stored_bytes);
                match demotion.write_batch(tiers) {
                    Ok(stage) => self.job = Some(stage),
                    Err(WriteError::Failed(error)) => return Err(tiers.health.failed(error)),
                    Err(WriteError::NoRoom) => self.try_less(tiers, purpose, bytes),
                }
            }
        }
        Ok(true)
    }

    /// Sees one batch of `range` all the way through, and moves the range past what has left.
    /// Returns false if it could choose nothing.
    pub(super) fn demote_next(
        &mut self,
        tiers: &Tiers,
        merger: &Merger,
        range: &mut KeyRange,
        is_wanted: &dyn Fn(&[u8]) -> bool,
        migration: MigrationId,
    ) -> Result<bool> {
        let start = range.start.clone();
        let victims = choose_in_range(tiers, range, is_wanted, self.quota(tiers));
        if victims.is_empty() {
            return Ok(false);
        }
        let mut batch = VictimBatch::read(tiers, victims);
        batch.unread.take().map_or(Ok(()), Err)?;
        self.job = Some(Demotion::begin(tiers, batch, None, migration));
        self.step(tiers, merger)?;
        if self.job.is_none() {
            range.start = start;
        }
        while self.step(tiers, merger)? {}
        Ok(true)
    }

    pub(super) fn abandon(&mut self) {
        self.job = None;
    }

    fn start(
        &mut self,
        tiers: &Tiers,
        victims: Vec<Victim>,
        cutoff: Option<Cutoff>,
    ) -> Result<bool> {
        let batch = VictimBatch::read(tiers, victims);
        if batch.is_empty() {
            return batch.unread.map_or(Ok(false), Err);
        }
        self.job = Some(Demotion::begin(tiers, batch, cutoff, MigrationId(tiers.ids.draw())));
        Ok(true)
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
