//! Putting off work that is cheaper once more of it has gathered.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

const DELAY: Duration = Duration::from_secs(1);

/// Only a store with threads defers anything, so a stepped one never reads the clock.
#[derive(Default)]
pub(crate) struct Deferral(Mutex<Option<Instant>>);

impl Deferral {
    pub(super) fn start(&self, has_threads: bool) {
        *self.0.lock() = has_threads.then(|| Instant::now() + DELAY);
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
