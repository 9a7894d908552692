//! Finding the records of keyspaces that are placed on the slow tier, for them to be demoted.

use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::Deferral;
use crate::Placement;
use crate::ids::RunsCommit;
use crate::keys::{KeyRange, KeyspaceId};
use crate::runs::MergedCursor;
use crate::tiers::Tiers;

#[derive(Default)]
pub(crate) struct SlowPlaced {
    pub(super) small_batches: Deferral,
    /// One of them has been written, and the migrator has been told.
    is_announced: AtomicBool,
    /// Those of which this state of the fast runs has no row.
    cleared: Mutex<(RunsCommit, Vec<KeyspaceId>)>,
}

impl SlowPlaced {
    pub(crate) fn notice_write(&self, tiers: &Tiers) {
        if !self.is_announced.swap(true, Ordering::Relaxed) {
            tiers.wakers.migrator.wake();
        }
    }

    /// The range of a keyspace that is placed on the slow tier and has records here. Small amounts
    /// wait a moment for more, so that a trickle of writes does not make a run for each.
    pub(super) fn next_range(&self, tiers: &Tiers) -> Option<KeyRange> {
        let is_deferred = self.small_batches.is_in_force();
        if !is_deferred {
            self.is_announced.store(false, Ordering::Relaxed);
        }
        let keyspaces = tiers.keyspaces.placed(Placement::Slow);
        if let Some(id) = self.first_with_rows(tiers, &keyspaces).filter(|_| !is_deferred) {
            return Some(id.prefix(&[]));
        }
        let index = tiers.log.index.read();
        let tallies = keyspaces.into_iter().map(|id| (id, index.tally(id)));
        let (id, tally) = tallies.max_by_key(|(_, tally)| (tally.value_bytes, tally.entries))?;
        (tally.entries > 0 && (!is_deferred || tally.value_bytes >= tiers.budget.batch / 2))
            .then(|| id.prefix(&[]))
    }

    /// Such rows were spilled before their keyspace was placed.
    fn first_with_rows(&self, tiers: &Tiers, keyspaces: &[KeyspaceId]) -> Option<KeyspaceId> {
        let (set, mut cleared) = (tiers.fast.runs(), self.cleared.lock());
        if cleared.0 != set.commit {
            *cleared = (set.commit, Vec::new());
        }
        for &id in keyspaces {
            if let Err(at) = cleared.1.binary_search(&id) {
                let mut rows =
                    MergedCursor::for_merge(&tiers.fast.store, &set.runs, &id.prefix(&[]));
                if matches!(rows.peek(), Ok(Some(_))) {
                    return Some(id);
                }
                cleared.1.insert(at, id);
            }
        }
        None
    }
}
