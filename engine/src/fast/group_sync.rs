//! Making the log durable, with one flush for all who are waiting.

use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Condvar, Mutex};

use super::FastTier;
use crate::Result;
use crate::base::LogPosition;

#[derive(Default)]
pub(super) struct GroupSync {
    durable: AtomicU64,
    has_leader: Mutex<bool>,
    finished: Condvar,
}

impl GroupSync {
    pub(super) fn durable(&self) -> LogPosition {
        LogPosition(self.durable.load(Ordering::Acquire))
    }

    /// Runs `flush`, unless somebody else's makes `needed` true first.
    fn lead_while(
        &self,
        needed: impl Fn() -> bool,
        flush: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let mut has_leader = self.has_leader.lock();
        self.finished.wait_while(&mut has_leader, |has_leader| *has_leader && needed());
        if !needed() {
            return Ok(());
        }
        *has_leader = true;
        drop(has_leader);
        let flushed = flush();
        *self.has_leader.lock() = false;
        self.finished.notify_all();
        flushed
    }
}

impl FastTier {
    /// Makes every record appended so far durable.
    pub(crate) fn sync(&self) -> Result<()> {
        self.disk.check_writable()?;
        let target = self.log().records_end();
        self.group_sync.lead_while(|| self.group_sync.durable() < target, || self.flush())
    }

    /// Makes the log durable, and everything else that has been written to the tier.
    pub(crate) fn sync_all(&self) -> Result<()> {
        self.group_sync.lead_while(|| true, || self.flush())
    }

    fn flush(&self) -> Result<()> {
        let end = self.log().pad()?;
        self.ring.write_up_to(&self.disk, end)?;
        self.disk.sync()?;
        if self.group_sync.durable.swap(end.0, Ordering::Release) < end.0 {
            self.log().mark_durable()?;
        }
        Ok(())
    }
}
