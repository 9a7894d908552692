//! Waking a worker once something has happened that may have left space dead.

use std::sync::atomic::{AtomicU64, Ordering};

use super::Waker;
use crate::ids::Seq;

/// It costs a writer one load.
pub(crate) struct Alarm {
    waker: Waker,
    /// The index's count of arrivals at which it rings, once.
    arrivals: AtomicU64,
    /// It also rings whenever a snapshot from before this commit ends.
    commit: AtomicU64,
}

impl Alarm {
    pub(super) fn new(waker: &Waker) -> Self {
        Self { waker: waker.clone(), arrivals: 0.into(), commit: 0.into() }
    }

    pub(crate) fn await_arrivals(&self, count: u64) {
        self.arrivals.store(count, Ordering::SeqCst);
    }

    /// The worker takes another step in any case, because that snapshot may just have ended.
    pub(crate) fn await_snapshots_before(&self, seq: Seq) {
        if self.commit.swap(seq.0, Ordering::SeqCst) != seq.0 {
            self.waker.wake();
        }
    }

    #[inline]
    pub(super) fn notice_arrivals(&self, count: u64) {
        if count >= self.arrivals.load(Ordering::SeqCst) {
            self.await_arrivals(u64::MAX);
            self.waker.wake();
        }
    }

    pub(super) fn notice_release(&self, snapshot: Seq) {
        if snapshot.0 < self.commit.load(Ordering::SeqCst) {
            self.waker.wake();
        }
    }
}
