//! The snapshots that are open, and the wall clock as they see it.

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use super::Store;
use super::media::WallClock;
use crate::base::{Millis, Moment, Retention, Seq};

pub(crate) struct Snapshots {
    pub(crate) clock: WallClock,
    /// The latest time seen. The store's time never runs backwards, so what has expired stays so.
    latest: std::sync::atomic::AtomicU64,
    open: Mutex<Open>,
}

#[derive(Default)]
struct Open {
    retention: Retention,
    /// One for each snapshot in `retention`, and ascending as they are.
    times: Vec<Millis>,
}

impl Snapshots {
    pub(super) fn new(clock: WallClock) -> Self {
        Self { clock, latest: 0.into(), open: Mutex::default() }
    }

    pub(crate) fn now(&self) -> Millis {
        let now = Millis::of(self.clock.0()).0;
        Millis(self.latest.fetch_max(now, std::sync::atomic::Ordering::Relaxed).max(now))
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
        open.times.push(moment.time);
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
            horizon: open.times.first().copied().unwrap_or_else(|| self.snapshots.now()),
            settled: snapshots.first().copied().unwrap_or(index.visible),
            range_deletes: index.directives().range_deletes().clone(),
            snapshots,
        }
    }
}
