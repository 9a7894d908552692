//! What decides whether something will fit on the slow tier.

use super::Tiers;
use crate::ids::{RunsCommit, Seq};
use crate::runs::Purpose;

/// Work that ran out of space is not tried again until this has changed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct SpaceState {
    room: u64,
    runs: RunsCommit,
    oldest_snapshot: Option<Seq>,
    range_delete: Seq,
}

impl SpaceState {
    pub(crate) fn of(tiers: &Tiers) -> Self {
        Self {
            room: tiers.slow.room(Purpose::Merge),
            runs: tiers.slow.runs().commit,
            oldest_snapshot: tiers.snapshots.oldest(),
            range_delete: tiers.range_deletes.latest(),
        }
    }
}
