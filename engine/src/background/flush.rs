//! Writing the log from staging to the device, and committing checkpoints as it grows.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::Result;
use crate::log::Log;
use crate::tiers::Tiers;

#[derive(Default)]
pub(crate) struct Flusher {
    /// Where the log stood at the last look at the fast tier's occupancy.
    reviewed_at: AtomicU64,
}

impl Flusher {
    /// Whether a writer should wake it.
    #[inline]
    pub(crate) fn is_due(&self, log: &Log) -> bool {
        log.has_backlog() || self.unreviewed(log) >= log.geometry.bytes(1)
    }

    pub(super) fn step(&self, tiers: &Tiers) -> Result<bool> {
        let log = &tiers.log;
        let mut worked = log.has_backlog();
        if worked {
            log.write_backlog()?;
        }
        // A few promotions change nothing that is worth a look at the occupancy.
        if self.unreviewed(log) >= log.geometry.bytes(1) / 8 {
            self.reviewed_at.store(log.head().0, Ordering::Relaxed);
            tiers.wakers.migrator.wake();
            if tiers.occupancy().is_checkpoint_due() {
                tiers.checkpoint(0)?;
                worked = true;
            }
            tiers.rebalance();
        }
        Ok(worked)
    }

    #[inline]
    fn unreviewed(&self, log: &Log) -> u64 {
        log.head().0.saturating_sub(self.reviewed_at.load(Ordering::Relaxed))
    }
}
