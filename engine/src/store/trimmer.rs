//! Keeping what the allocator holds close to what the store uses.

use std::time::{Duration, Instant};

/// The heap is the whole process's, and may be large. So trimming takes one part in this many of a
/// thread's time at most.
const TIME_SHARE: u32 = 100;
const LEAST_PAUSE: Duration = Duration::from_millis(20);

pub(super) struct HeapTrimmer {
    next_at: Instant,
}

impl HeapTrimmer {
    pub(super) fn new() -> Self {
        Self { next_at: Instant::now() }
    }

    /// For after a step of background work, which has just freed its batch.
    pub(super) fn trim_if_due(&mut self) {
        let start = Instant::now();
        if start >= self.next_at {
            thermocline_devices::release_free_heap();
            self.next_at = start + (TIME_SHARE * start.elapsed()).max(LEAST_PAUSE);
        }
    }
}
