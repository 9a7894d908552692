//! Deciding when the fast tier is so much dead that it is worth a round to clear it.
//!
//! Dead records are the first to leave when the tier is full. This is for one that is not.

use crate::ids::Seq;
use crate::tiers::{Occupancy, Tiers};

/// No round is made for fewer dead segments.
const LEAST_SEGMENTS: u64 = 2;
/// The count of dead bytes is looked at again after so many writes.
const ARRIVALS_PER_LOOK: u64 = 1024;

pub(super) struct ShedTrigger {
    /// The dead bytes that the last round had to leave. `None` from its start to the next look.
    left: Option<u64>,
    /// A round is due, once every reader sees this commit.
    due_at: Option<Seq>,
}

impl ShedTrigger {
    pub(super) fn new() -> Self {
        Self { left: Some(0), due_at: None }
    }

    /// For when no round is under way. If it returns true, one must start.
    pub(super) fn take_due(&mut self, tiers: &Tiers, occupancy: &Occupancy) -> bool {
        let (retention, fast) = (tiers.retention(), tiers.fast.runs());
        let index = tiers.log.index.read();
        let (latest, log_tombstones) = (index.visible, index.len() - index.values());
        let in_log = index.obsolete_bytes() + index.expiries.bytes_expired_by(retention.horizon);
        tiers.shed_alarm.await_arrivals(index.arrivals + ARRIVALS_PER_LOOK);
        drop(index);
        let in_runs = fast.sum(|extent| match extent.makeup.half_expired {
            Some(time) if time <= retention.horizon => extent.size(),
            _ => extent.size() * u64::from(extent.makeup.obsolete_percent) / 100,
        });
        // Each tombstone may hide a row of a fast run.
        let tombstones = log_tombstones + fast.sum(|extent| extent.tombstones);
        let hidden = tombstones * (occupancy.runs.bytes / occupancy.runs.rows.max(1));
        let dead = in_log + (in_runs + hidden).min(occupancy.runs.bytes);

        let left = self.left.map_or(dead, |left| left.min(dead));
        self.left = Some(left);
        let records = occupancy.live.bytes - occupancy.note_bytes;
        if dead - left < (records / 2).max(LEAST_SEGMENTS * occupancy.segment_bytes) {
            self.due_at = None;
            return false;
        }
        // Under an older snapshot, a round would only move what is dead to the slow tier.
        let due_at = *self.due_at.get_or_insert(latest);
        if retention.settled < due_at {
            tiers.shed_alarm.await_snapshots_before(due_at);
            return false;
        }
        (self.left, self.due_at) = (None, None);
        true
    }
}
