//! The snapshots that are open.

use std::collections::BTreeMap;

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use super::ExpiryClock;
use crate::ids::{Millis, Seq};
use crate::keys::{ReadPoint, Retention};
use crate::log::Index;

/// A released snapshot leaves the writers' list at once if no more than these come after it.
const MOST_SHIFTED: usize = 256;

#[derive(Default)]
pub(crate) struct Snapshots(Mutex<OpenSnapshots>);

#[derive(Default)]
struct OpenSnapshots {
    /// How many read each commit, and how many judge expiry at each time.
    seqs: BTreeMap<Seq, usize>,
    times: BTreeMap<Millis, usize>,
    /// It lists each of `seqs` once. Up to an eighth more have been released, and keep old versions
    /// a little longer than they need to.
    retention: Retention,
}

impl OpenSnapshots {
    fn released(&self) -> usize {
        self.retention.snapshots.len() - self.seqs.len()
    }

    fn forget_released(&mut self) {
        if self.released() > 0 {
            self.retention.snapshots = self.seqs.keys().copied().collect();
        }
    }
}

impl Snapshots {
    pub(crate) fn newest(&self) -> Option<Seq> {
        self.0.lock().seqs.keys().next_back().copied()
    }

    pub(crate) fn oldest(&self) -> Option<Seq> {
        self.0.lock().seqs.keys().next().copied()
    }

    /// For a writer, which holds the index: neither a copy nor a reading of the clock.
    pub(crate) fn borrow_retention(&self) -> MappedMutexGuard<'_, Retention> {
        MutexGuard::map(self.0.lock(), |open| &mut open.retention)
    }

    /// With the index held, no commit can drop a version between the reading and the recording.
    pub(super) fn hold(&self, index: &Index, clock: &ExpiryClock) -> ReadPoint {
        let mut open = self.0.lock();
        let point = ReadPoint { seq: index.visible, time: clock.now() };
        *open.seqs.entry(point.seq).or_default() += 1;
        *open.times.entry(point.time).or_default() += 1;
        if open.retention.snapshots.last() != Some(&point.seq) {
            open.retention.snapshots.push(point.seq);
        }
        point
    }

    pub(super) fn release(&self, point: ReadPoint) {
        let mut open = self.0.lock();
        count_down(&mut open.times, point.time);
        if !count_down(&mut open.seqs, point.seq) {
            return;
        }
        let listed = &mut open.retention.snapshots;
        let latest = listed.len().saturating_sub(MOST_SHIFTED);
        if let Ok(at) = listed[latest..].binary_search(&point.seq) {
            listed.remove(latest + at);
        }
        if open.released() > open.seqs.len() / 8 {
            open.forget_released();
        }
    }

    pub(super) fn retention(&self, index: &Index, clock: &ExpiryClock) -> Retention {
        let mut open = self.0.lock();
        open.forget_released();
        let snapshots = open.retention.snapshots.clone();
        Retention {
            horizon: open.times.keys().copied().take(1).fold(clock.confirmed(), Ord::min),
            settled: snapshots.first().copied().unwrap_or(index.visible),
            range_deletes: index.directives().range_deletes().clone(),
            snapshots,
        }
    }
}

/// Returns whether that was the last of `key`.
fn count_down<K: Ord>(counts: &mut BTreeMap<K, usize>, key: K) -> bool {
    let Some(count) = counts.get_mut(&key) else { return false };
    *count -= 1;
    *count == 0 && counts.remove(&key).is_some()
}
