//! Promotion: copying a record that was read from the slow tier into the log, off the reader's path.

use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use crossbeam::queue::ArrayQueue;
use smallvec::smallvec;

use crate::cache::Home;
use crate::heat::{Affinity, Cell};
use crate::ids::Seq;
use crate::keys::{Key, KeyHash, Version};
use crate::log::{LogVersion, Role, StoredValue};
use crate::tiers::{Need, Tiers};
use crate::{Placement, Result};

const QUEUE_LEN: usize = 1024;
/// The most that one step installs, so that the log is not kept waiting.
const PER_STEP: usize = 256;
pub(super) const STEPS_TO_DRAIN: usize = QUEUE_LEN / PER_STEP;

/// The promotions that readers have asked for. When it is full, more are simply not made.
pub(crate) struct Promoter {
    waiting: ArrayQueue<Promotion>,
    bytes: AtomicU64,
    max_bytes: u64,
}

pub(crate) struct Promotion {
    pub(crate) key: Key,
    pub(crate) version: Version,
    pub(crate) value: Bytes,
    pub(crate) cell: Cell,
    /// The value was the key's latest as of this commit.
    pub(crate) as_of: Seq,
    /// False for a record that only a fast run has, and that must be in the log to be always fast.
    pub(crate) is_copy: bool,
}

impl Promoter {
    pub(super) fn new(max_bytes: u64) -> Self {
        Self { waiting: ArrayQueue::new(QUEUE_LEN), bytes: AtomicU64::new(0), max_bytes }
    }

    /// One read of a huge value is no reason to turn over much of the tier.
    pub(super) fn accepts_size(tiers: &Tiers, value: &[u8]) -> bool {
        value.len() as u64 <= tiers.budget.max_write / 4
    }

    /// Counts a read of a cold record, and queues it if the policy wants it. Where its neighbours are
    /// as likely to be read next, the read earns it no more than a write would.
    pub(crate) fn offer(
        &self,
        tiers: &Tiers,
        (key, hash): (&[u8], KeyHash),
        (version, value): (Version, Bytes),
        as_of: Seq,
        affinity: Affinity,
    ) {
        if Self::accepts_size(tiers, &value)
            && tiers.log.disk.is_writable()
            && tiers.keyspaces.placement_of(key) != Placement::Slow
            && let Some(cell) = match affinity {
                Affinity::None => tiers.heat.miss(key, hash),
                _ => Some(tiers.heat.arrival(key, hash)),
            }
        {
            let _span = tracing::trace_span!("promotion").entered();
            self.push(Promotion { key: key.into(), version, value, cell, as_of, is_copy: true });
            tiers.wakers.log.wake();
        }
    }

    /// Returns false if none was waiting.
    pub(super) fn step(&self, tiers: &Tiers) -> Result<bool> {
        let mut any = false;
        for promotion in std::iter::from_fn(|| self.pop()).take(PER_STEP) {
            // One that finds no room is dropped: writers need it more.
            promotion.install(tiers)?;
            any = true;
        }
        Ok(any)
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
    /// Does nothing if the key has been written. Returns what it needs, if there is no room.
    pub(crate) fn install(&self, tiers: &Tiers) -> Result<Option<Need>> {
        let _span = tracing::trace_span!("promotion").entered();
        let Self { ref key, version, cell, as_of, is_copy, .. } = *self;
        let value = StoredValue::new(&self.value);
        let record =
            value.record(if is_copy { Role::Promotion } else { Role::Write }, key, version);
        // With the log held, the key cannot be written between the check and the edit.
        let mut log = tiers.log.writer();
        let need = Need::optional(log.segments_needed(&[record]));
        if !tiers.log.index.read().is_unwritten_since(key, version, as_of) {
            return Ok(None);
        }
        if !tiers.has_room(&log, need) {
            return Ok(Some(need));
        }
        let place = log.append(&record)?;
        let (mut index, slot) = (tiers.log.index.write(), tiers.heat.enter(cell));
        index.edit(key, |entry| {
            (entry.slot, entry.has_cold_copy) = (slot, is_copy);
            entry.versions = smallvec![LogVersion { version, place }];
        });
        tiers.caches.records.set_home(key, KeyHash::of(key), || Home::Log(slot));
        tiers.counters.promoted.add(1);
        Ok(None)
    }

    fn size(&self) -> u64 {
        (self.key.len() + self.value.len()) as u64
    }
}
