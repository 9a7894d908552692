//! Waiting for readers to leave space that is otherwise free.

use std::time::Duration;

use crate::runs::Space;
use crate::tiers::Tiers;

const MOST_WAITS: u32 = 200;
const WAIT: Duration = Duration::from_millis(1);

/// The patience of one caller who needs space.
#[derive(Default)]
pub(crate) struct SpaceWait {
    waits: u32,
}

impl SpaceWait {
    /// Waits a moment, if some space is free but for whoever is still reading it.
    pub(crate) fn for_readers(&mut self, tiers: &Tiers) -> bool {
        let is_lingering = tiers.slow.space.used() > tiers.slow.runs().size()
            || tiers.fast.store.space.used() > tiers.fast.totals().bytes
            || tiers.log.index.read().segments.has_lingering_reader();
        // Without threads, the only reader that there can be is the caller.
        let is_worth_waiting = is_lingering && tiers.wakers.has_threads && self.waits < MOST_WAITS;
        if is_worth_waiting {
            self.waits += 1;
            std::thread::sleep(WAIT);
        }
        is_worth_waiting
    }
}
