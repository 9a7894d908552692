//! Promotion: copying a record that was read from the slow tier into the log, off the reader's path.

use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use crossbeam::queue::ArrayQueue;
use smallvec::smallvec;

use super::Need;
use crate::base::{Key, KeyHash, Seq, Version};
use crate::fast::{Located, Role, StoredValue};
use crate::heat::Cell;
use crate::store::Store;
use crate::{Placement, Result};

const QUEUE_LEN: usize = 1024;
/// The most that one step installs, so that the log is not kept waiting.
const PER_STEP: usize = 256;
pub(super) const STEPS_TO_DRAIN: usize = QUEUE_LEN / PER_STEP;

/// Promotions that are waiting. When it is full, more are simply not made.
pub(super) struct Queue {
    waiting: ArrayQueue<Promotion>,
    bytes: AtomicU64,
    max_bytes: u64,
}

struct Promotion {
    key: Key,
    version: Version,
    value: Bytes,
    cell: Cell,
    /// The value was the key's latest as of this commit.
    as_of: Seq,
}

impl Queue {
    pub(super) fn new(max_bytes: u64) -> Self {
        Self { waiting: ArrayQueue::new(QUEUE_LEN), bytes: AtomicU64::new(0), max_bytes }
    }

    /// The last may overshoot the limit, or a large value could never be promoted.
    fn push(&self, promotion: Promotion) {
        let size = promotion.size();
        let had_room = self.bytes.fetch_add(size, Ordering::Relaxed) < self.max_bytes;
        if !had_room || self.waiting.push(promotion).is_err() {
            self.bytes.fetch_sub(size, Ordering::Relaxed);
        }
    }

    fn pop(&self) -> Option<Promotion> {
        self.waiting.pop().inspect(|promotion| {
            self.bytes.fetch_sub(promotion.size(), Ordering::Relaxed);
        })
    }
}

impl Promotion {
    fn size(&self) -> u64 {
        (self.key.len() + self.value.len()) as u64
    }
}

impl Store {
    /// Counts a read of a cold record, and queues it if the policy wants it.
    pub(crate) fn offer_for_promotion(
        &self,
        key: &[u8],
        hash: KeyHash,
        version: Version,
        value: Bytes,
        as_of: Seq,
    ) {
        if self.is_small_enough_to_promote(&value)
            && self.fast.disk.is_writable()
            && self.keyspaces.placement_of(key) != Placement::Slow
            && let Some(cell) = self.heat.miss(key, hash)
        {
            let _span = tracing::trace_span!("promotion").entered();
            self.migration.promotions.push(Promotion {
                key: key.into(),
                version,
                value,
                cell,
                as_of,
            });
            self.wakers.log.wake();
        }
    }

    /// One read of a huge value is no reason to turn over much of the tier.
    pub(super) fn is_small_enough_to_promote(&self, value: &[u8]) -> bool {
        value.len() as u64 <= self.budget.max_write / 4
    }

    /// For a record that is hot in the cache, but on the slow tier alone.
    #[cold]
    pub(crate) fn offer_cached_for_promotion(&self, key: &[u8], hash: KeyHash) {
        let index = self.fast.index.read();
        let cached = self
            .cache
            .peek(key, hash)
            .filter(|cached| !index.is_range_deleted(key, cached.version));
        let as_of = index.visible;
        drop(index);
        if let Some(cached) = cached.filter(|cached| cached.slot.is_none()) {
            self.offer_for_promotion(key, hash, cached.version, cached.value, as_of);
        }
    }

    /// Returns false if none was waiting.
    pub(super) fn install_promotions(&self) -> Result<bool> {
        let mut any = false;
        for promotion in std::iter::from_fn(|| self.migration.promotions.pop()).take(PER_STEP) {
            let Promotion { key, version, value, cell, as_of } = promotion;
            // One that finds no room is dropped: writers need it more.
            self.install_promotion(&key, version, &StoredValue::new(&value), cell, as_of)?;
            any = true;
        }
        Ok(any)
    }

    /// Does nothing if the key has been written. Returns what it needs, if there is no room.
    pub(super) fn install_promotion(
        &self,
        key: &[u8],
        version: Version,
        value: &StoredValue<'_>,
        cell: Cell,
        as_of: Seq,
    ) -> Result<Option<Need>> {
        let _span = tracing::trace_span!("promotion").entered();
        let record = value.record(Role::Promotion, key, version);
        // With the log held, the key cannot be written between the check and the edit.
        let mut log = self.fast.log();
        let need = Need::optional(log.segments_needed(&[record]));
        if !self.fast.index.read().is_unwritten_since(key, version, as_of) {
            return Ok(None);
        }
        if !self.has_room(&log, need) {
            return Ok(Some(need));
        }
        let place = log.append(&record)?;
        let (mut index, slot) = (self.fast.index.write(), self.heat.enter(cell));
        index.edit(key, |entry| {
            (entry.slot, entry.has_cold_copy) = (slot, true);
            entry.versions = smallvec![Located { version, place }];
        });
        self.cache.set_slot(key, KeyHash::of(key), Some(slot));
        self.counters.promoted.add(1);
        Ok(None)
    }
}
