//! Counting the reads that fewer runs would have saved, so that reads can pay for a merge.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::page::IndexPage;
use crate::ids::ExtentId;
use crate::keys::Key;

/// The reads of blocks that are remembered.
const RECENT: usize = 16;
/// Whoever merges is told each time that this many more have been wasted.
const NOTICE: u64 = 32;

#[derive(Default)]
pub(crate) struct WastedReads {
    count: AtomicU64,
    /// The part of that which scans have wasted.
    by_scans: AtomicU64,
    /// What `count` was when it was last noticed.
    noticed: AtomicU64,
    recent: Mutex<VecDeque<(ExtentId, Key)>>,
}

impl WastedReads {
    #[inline]
    pub(super) fn add(&self, reads: u64) {
        if reads > 0 {
            self.count.fetch_add(reads, Ordering::Relaxed);
        }
    }

    pub(super) fn add_for_scan(&self, reads: u64) {
        self.by_scans.fetch_add(reads, Ordering::Relaxed);
        self.add(reads);
    }

    /// Scans pay for every run that remains. Gets pay only for a filter's mistakes, and some would
    /// be made with one run too.
    pub(super) fn are_mostly_by_scans(&self) -> bool {
        2 * self.by_scans.load(Ordering::Relaxed) > self.get()
    }

    /// For a get of `key` that has read a block. If another run has just been read for a key that
    /// belongs among this block's, one read of a merged run would have served both.
    pub(super) fn notice_read(&self, extent: ExtentId, page: &IndexPage, block: usize, key: &[u8]) {
        let (start, end) =
            (page.blocks.fence(block).unwrap_or_default(), page.blocks.fence(block + 1));
        let is_beside = |other: &[u8]| {
            !start.is_empty() && *start <= *other && end.as_deref().is_some_and(|end| other < end)
        };
        let Some(mut recent) = self.recent.try_lock() else { return };
        self.add(recent.iter().any(|(other, key)| *other != extent && is_beside(key)).into());
        recent.truncate(RECENT - 1);
        recent.push_front((extent, key[..key.len().min(256)].into()));
    }

    /// Whether it is time to tell whoever merges.
    #[inline]
    pub(crate) fn take_notice(&self) -> bool {
        let count = self.get();
        let is_due = count.abs_diff(self.noticed.load(Ordering::Relaxed)) >= NOTICE;
        if is_due {
            self.noticed.store(count, Ordering::Relaxed);
        }
        is_due
    }

    pub(super) fn get(&self) -> u64 {
        self.count.load(Ordering::Relaxed)
    }

    /// For the end of a merge, whatever called for it. It has done away with so many runs. What
    /// scans have wasted on those that are `left` still counts.
    pub(crate) fn write_off(&self, merged_away: usize, left: usize) {
        let spare = left.saturating_sub(1) as u64;
        let kept =
            self.by_scans.load(Ordering::Relaxed) / (spare + merged_away as u64).max(1) * spare;
        self.by_scans.store(kept, Ordering::Relaxed);
        self.count.store(kept, Ordering::Relaxed);
    }
}
