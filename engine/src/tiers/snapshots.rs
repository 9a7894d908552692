//! The snapshots that are open.

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use super::ExpiryClock;
use crate::ids::{Millis, Seq};
use crate::keys::{ReadPoint, Retention};
use crate::log::Index;

#[derive(Default)]
pub(crate) struct Snapshots(Mutex<OpenSnapshots>);

#[derive(Default)]
struct OpenSnapshots {
    retention: Retention,
    /// One for each snapshot in `retention`, ascending.
    times: Vec<Millis>,
}

impl Snapshots {
    pub(crate) fn newest(&self) -> Option<Seq> {
        self.0.lock().retention.snapshots.last().copied()
    }

    pub(crate) fn oldest(&self) -> Option<Seq> {
        self.0.lock().retention.snapshots.first().copied()
    }

    /// For a writer, which holds the index: neither a copy nor a reading of the clock.
    pub(crate) fn borrow_retention(&self) -> MappedMutexGuard<'_, Retention> {
        MutexGuard::map(self.0.lock(), |open| &mut open.retention)
    }

    /// With the index held, no commit can drop a version between the reading and the recording.
    pub(super) fn hold(&self, index: &Index, clock: &ExpiryClock) -> ReadPoint {
        let mut open = self.0.lock();
        let point = ReadPoint { seq: index.visible, time: clock.now() };
        open.retention.snapshots.push(point.seq);
        let at = open.times.partition_point(|&time| time <= point.time);
        open.times.insert(at, point.time);
        point
    }

    pub(super) fn release(&self, point: ReadPoint) {
        let mut open = self.0.lock();
        if let Ok(at) = open.retention.snapshots.binary_search(&point.seq) {
            open.retention.snapshots.remove(at);
        }
        if let Ok(at) = open.times.binary_search(&point.time) {
            open.times.remove(at);
        }
    }

    pub(super) fn retention(&self, index: &Index, clock: &ExpiryClock) -> Retention {
        let open = self.0.lock();
        let snapshots = open.retention.snapshots.clone();
        Retention {
            horizon: open.times.iter().copied().take(1).fold(clock.confirmed(), Ord::min),
            settled: snapshots.first().copied().unwrap_or(index.visible),
            range_deletes: index.directives().range_deletes().clone(),
            snapshots,
        }
    }
}
