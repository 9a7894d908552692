//! The snapshots that are open, and the wall clock as they see it.

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use super::Store;
use super::clock::{ExpiryClock, WallClock};
use crate::base::{Millis, Moment, Retention, Seq};

pub(crate) struct Snapshots {
    pub(crate) clock: ExpiryClock,
    open: Mutex<Open>,
}

#[derive(Default)]
struct Open {
    retention: Retention,
    /// One for each snapshot in `retention`, ascending.
    times: Vec<Millis>,
}

impl Snapshots {
    pub(super) fn new(clock: WallClock) -> Self {
        Self { clock: ExpiryClock::new(clock), open: Mutex::default() }
    }

    pub(crate) fn now(&self) -> Millis {
        self.clock.now()
    }

    pub(crate) fn newest(&self) -> Option<Seq> {
        self.open.lock().retention.snapshots.last().copied()
    }

    pub(crate) fn oldest(&self) -> Option<Seq> {
        self.open.lock().retention.snapshots.first().copied()
    }

    /// For a writer, which holds the index: neither a copy nor a reading of the clock.
    pub(super) fn borrow_retention(&self) -> MappedMutexGuard<'_, Retention> {
        MutexGuard::map(self.open.lock(), |open| &mut open.retention)
    }

    fn release(&self, moment: Moment) {
        let mut open = self.open.lock();
        if let Ok(at) = open.retention.snapshots.binary_search(&moment.seq) {
            open.retention.snapshots.remove(at);
        }
        if let Ok(at) = open.times.binary_search(&moment.time) {
            open.times.remove(at);
        }
    }
}

impl Store {
    /// Keeps the present state readable until the moment is [released](Self::release_moment).
    pub(crate) fn hold_moment(&self) -> Moment {
        // With the index held, no commit can drop a version between the reading and the recording.
        let index = self.fast.index.read();
        let mut open = self.snapshots.open.lock();
        let moment = Moment { seq: index.visible, time: self.snapshots.now() };
        open.retention.snapshots.push(moment.seq);
        let at = open.times.partition_point(|&time| time <= moment.time);
        open.times.insert(at, moment.time);
        moment
    }

    pub(crate) fn release_moment(&self, moment: Moment) {
        self.snapshots.release(moment);
        self.notice_released_snapshot(moment.seq);
    }

    /// Good for the versions that exist when it is called.
    pub(crate) fn retention(&self) -> Retention {
        let (index, open) = (self.fast.index.read(), self.snapshots.open.lock());
        let snapshots = open.retention.snapshots.clone();
        Retention {
            horizon: open
                .times
                .iter()
                .copied()
                .take(1)
                .fold(self.snapshots.clock.confirmed(), Ord::min),
            settled: snapshots.first().copied().unwrap_or(index.visible),
            range_deletes: index.directives().range_deletes().clone(),
            snapshots,
        }
    }
}
