//! Putting off work that is cheaper once more of it has gathered.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// The least and the most, in seconds.
const DELAYS: (u64, u64) = (1, 600);
/// Writers that are slower than this, in bytes a second, leave the slow tier time for the work.
const BUSY: u64 = 8 << 20;

/// Only a store with threads defers anything, so a stepped one never reads the clock.
#[derive(Default)]
pub(crate) struct Deferral(Mutex<Option<Instant>>);

impl Deferral {
    /// It lasts as long as busy writers take to bring `bytes` more.
    pub(super) fn start(&self, has_threads: bool, bytes: u64) {
        let delay = Duration::from_secs((bytes / BUSY).clamp(DELAYS.0, DELAYS.1));
        *self.0.lock() = has_threads.then(|| Instant::now() + delay);
    }

    pub(super) fn is_in_force(&self) -> bool {
        self.deadline().is_some()
    }

    /// When a worker should wake, to [`end_if_due`](Self::end_if_due).
    pub(crate) fn deadline(&self) -> Option<Instant> {
        *self.0.lock()
    }

    pub(crate) fn end_if_due(&self) {
        self.0.lock().take_if(|deadline| *deadline <= Instant::now());
    }

    pub(super) fn end(&self) {
        *self.0.lock() = None;
    }
}
