//! Finding the records of keyspaces that are placed on the slow tier, for them to be demoted.

use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::Deferral;
use crate::Placement;
use crate::ids::RunsCommit;
use crate::keys::{KeyRange, KeyspaceId};
use crate::runs::MergedCursor;
use crate::tiers::{KeyspaceSet, Tiers};

#[derive(Default)]
pub(crate) struct SlowPlaced {
    pub(super) small_batches: Deferral,
    /// One of them has been written, and the migrator has been told.
    is_announced: AtomicBool,
    /// Those of which this state of the fast runs has no row.
    cleared: Mutex<(RunsCommit, KeyspaceSet)>,
}

/// What should leave the fast tier.
pub(super) enum Misplaced {
    /// One keyspace, from the log and the fast runs.
    Range(KeyRange),
    /// The fast runs have no row of these. So they can leave together, and those runs stay as they are.
    InLog(KeyspaceSet),
}

impl SlowPlaced {
    pub(crate) fn notice_write(&self, tiers: &Tiers) {
        if !self.is_announced.swap(true, Ordering::Relaxed) {
            tiers.wakers.migrator.wake();
        }
    }

    /// The records here of keyspaces that are placed on the slow tier. Small amounts
    /// wait a moment for more, so that a trickle of writes does not make a run for each.
    pub(super) fn next(&self, tiers: &Tiers) -> Option<Misplaced> {
        let is_deferred = self.small_batches.is_in_force();
        if !is_deferred {
            self.is_announced.store(false, Ordering::Relaxed);
        }
        let keyspaces = tiers.keyspaces.placed(Placement::Slow);
        let with_rows = self.first_with_rows(tiers, &keyspaces);
        if let Some(id) = with_rows.filter(|_| !is_deferred) {
            return Some(Misplaced::Range(id.prefix(&[])));
        }
        let placed = &tiers.log.index.read().placed;
        let (bytes, id) = placed.largest_always_slow()?;
        let are_all_in_log = with_rows.is_none() && self.cleared.lock().1.ptr_eq(&keyspaces);
        (!is_deferred || bytes >= tiers.budget.batch / 2).then(|| {
            match are_all_in_log && placed.has_several_always_slow() {
                true => Misplaced::InLog(keyspaces),
                false => Misplaced::Range(id.prefix(&[])),
            }
        })
    }

    /// Such rows were spilled before their keyspace was placed.
    fn first_with_rows(&self, tiers: &Tiers, keyspaces: &KeyspaceSet) -> Option<KeyspaceId> {
        let (set, mut cleared) = (tiers.fast.runs(), self.cleared.lock());
        if cleared.0 != set.commit {
            *cleared = (set.commit, KeyspaceSet::default());
        }
        let (is_known, mut has_read_all) =
            (set.runs.is_empty() || cleared.1.ptr_eq(keyspaces), true);
        for &id in keyspaces.iter().take_while(|_| !is_known) {
            if !cleared.1.contains(&id) {
                let mut rows =
                    MergedCursor::for_merge(&tiers.fast.store, &set.runs, &id.prefix(&[]));
                match rows.peek() {
                    Ok(Some(_)) => return Some(id),
                    Ok(None) => cleared.1.insert_mut(id),
                    Err(_) => has_read_all = false,
                }
            }
        }
        if has_read_all {
            cleared.1 = keyspaces.clone();
        }
        None
    }
}
