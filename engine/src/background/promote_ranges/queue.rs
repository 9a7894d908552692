//! The ranges that readers and callers have asked to be covered.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;

use crate::background::Deferral;
use crate::heat::Cell;
use crate::keys::{KeyHash, KeyRange};
use crate::runs::HeldBlocks;
use crate::tiers::Tiers;

/// What a request takes in the queue, beyond its keys and its blocks.
const REQUEST_OVERHEAD: u64 = 256;
/// Of the requests that need seeks: the most that wait, and the most in a batch.
const MOST_NEEDING_SEEKS: (usize, usize) = (128, 16);
/// The least weight that is taken moves by so much with each batch, up to this much.
const WEIGHT_STEP: f32 = 0.5;
const MOST_LEAST_WEIGHT: f32 = 4.0;

pub(crate) struct RangeRequest {
    pub(crate) keys: KeyRange,
    pub(crate) name: KeyHash,
    pub(crate) cell: Cell,
    /// What a reader has found there, on any tier.
    pub(crate) bytes: u64,
    pub(crate) held: HeldBlocks,
    /// Whether a caller is waiting for it.
    pub(crate) is_explicit: bool,
}

/// Requests wait until they fill an extent, or for a moment. When it is full, readers' are not taken.
#[derive(Default)]
pub(crate) struct RangeQueue {
    waiting: Mutex<WaitingRanges>,
    pub(in crate::background) small_batches: Deferral,
}

/// Requests are taken in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precedence {
    Explicit,
    /// A batch goes through its keys in order. If it could end early again and again, the last
    /// would never be reached.
    LeftOver,
    Ordinary,
    /// Some of its blocks have yet to be read, which waits for the slow tier's readers.
    NeedsSeeks,
}

#[derive(Default)]
struct WaitingRanges {
    /// By precedence, and then by name.
    requests: BTreeMap<(Precedence, u64), RangeRequest>,
    /// The name at which the next batch starts, so that each gets its turn.
    resume_at: u64,
    /// It rises while readers ask for more than the migrator can copy, so that the hottest go first.
    least_weight: f32,
    bytes: u64,
}

impl RangeRequest {
    fn size(&self) -> u64 {
        REQUEST_OVERHEAD + (self.keys.start.len() + self.keys.end.len()) as u64 + self.held.memory()
    }
}

impl RangeQueue {
    /// Counts a read of a range that is already waiting. Returns false if it is not.
    pub(crate) fn warm(&self, tiers: &Tiers, name: KeyHash) -> bool {
        let mut waiting = self.waiting.lock();
        let mut places = [Precedence::LeftOver, Precedence::Ordinary, Precedence::NeedsSeeks]
            .map(|it| (it, name.0))
            .into_iter();
        let place = places.find(|place| waiting.requests.contains_key(place));
        let request = place.and_then(|place| waiting.requests.get_mut(&place));
        request.map(|it| it.cell = tiers.ranges.heat.hit(name, it.cell)).is_some()
    }

    /// Whether a range that has been read so often is worth offering just now.
    pub(crate) fn wants(&self, cell: Cell) -> bool {
        cell.weight >= self.waiting.lock().least_weight
    }

    /// Returns false if there is no room for it.
    pub(crate) fn offer(&self, tiers: &Tiers, request: RangeRequest) -> bool {
        let mut waiting = self.waiting.lock();
        let precedence =
            if request.held.is_whole { Precedence::Ordinary } else { Precedence::NeedsSeeks };
        let is_full = waiting.bytes >= tiers.budget.range_promotions
            || (precedence == Precedence::NeedsSeeks
                && waiting.needing_seeks() >= MOST_NEEDING_SEEKS.0);
        if is_full && !request.is_explicit {
            return false;
        }
        let (was_empty, is_explicit) = (waiting.requests.is_empty(), request.is_explicit);
        if was_empty {
            self.small_batches.start(tiers.wakers.has_threads, 0);
        }
        waiting.insert(tiers, precedence, request);
        if !is_explicit && (was_empty || waiting.has_a_batch(tiers)) {
            tiers.wakers.migrator.wake();
        }
        true
    }

    pub(in crate::background) fn has_explicit(&self) -> bool {
        self.waiting.lock().first() == Some(Precedence::Explicit)
    }

    pub(super) fn is_due(&self, tiers: &Tiers) -> bool {
        let waiting = self.waiting.lock();
        waiting.first().is_some_and(|first| {
            first < Precedence::Ordinary
                || !self.small_batches.is_in_force()
                || waiting.has_a_batch(tiers)
        })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.waiting.lock().requests.is_empty()
    }

    /// A caller's request alone, or else those left over, or else as many as take the most whole `units` of
    /// memory, with a few that need seeks.
    pub(super) fn take(&self, tiers: &Tiers, unit: u64) -> Vec<RangeRequest> {
        let (waiting, mut batch) = (&mut *self.waiting.lock(), Vec::new());
        let Some(precedence) = waiting.first() else { return batch };
        let is_early = precedence >= Precedence::Ordinary && self.small_batches.is_in_force();
        let left = if is_early && waiting.bytes >= unit { waiting.bytes % unit } else { 0 };
        if precedence >= Precedence::Ordinary {
            let has_overflowed = waiting.bytes >= tiers.budget.range_promotions;
            let step = if has_overflowed { WEIGHT_STEP } else { -WEIGHT_STEP };
            waiting.least_weight = (waiting.least_weight + step).clamp(0.0, MOST_LEAST_WEIGHT);
            let needing_seeks = std::iter::from_fn(|| waiting.pop(Precedence::NeedsSeeks));
            batch.extend(needing_seeks.take(MOST_NEEDING_SEEKS.1));
        }
        while waiting.bytes > left
            && precedence != Precedence::NeedsSeeks
            && let Some(request) = waiting.pop(precedence)
        {
            batch.push(request);
            if precedence == Precedence::Explicit {
                break;
            }
        }
        if is_early {
            self.small_batches.start(tiers.wakers.has_threads, 0);
        }
        tiers.ranges.waiting_bytes.store(waiting.bytes, Ordering::Relaxed);
        batch
    }

    /// For what a batch had no room or no time for.
    pub(super) fn put_back(&self, tiers: &Tiers, requests: impl Iterator<Item = RangeRequest>) {
        let mut waiting = self.waiting.lock();
        requests.for_each(|request| waiting.insert(tiers, Precedence::LeftOver, request));
    }

    pub(super) fn clear(&self, tiers: &Tiers) {
        let WaitingRanges { requests, .. } = std::mem::take(&mut *self.waiting.lock());
        tiers.ranges.waiting_bytes.store(0, Ordering::Relaxed);
        requests.into_values().for_each(|it| tiers.ranges.heat.leave(it.name, it.cell));
    }
}

impl WaitingRanges {
    fn insert(&mut self, tiers: &Tiers, precedence: Precedence, request: RangeRequest) {
        let mut place =
            (if request.is_explicit { Precedence::Explicit } else { precedence }, request.name.0);
        // Two callers may ask for ranges of one name, and neither may be forgotten.
        while request.is_explicit && self.requests.contains_key(&place) {
            place.1 = place.1.wrapping_add(1);
        }
        self.bytes += request.size();
        self.bytes -= self.requests.insert(place, request).map_or(0, |replaced| replaced.size());
        tiers.ranges.waiting_bytes.store(self.bytes, Ordering::Relaxed);
    }

    fn pop(&mut self, precedence: Precedence) -> Option<RangeRequest> {
        let from = |name| self.requests.range((precedence, name)..=(precedence, u64::MAX));
        let place = *from(self.resume_at).chain(from(0)).next()?.0;
        let request = self.requests.remove(&place)?;
        (self.bytes, self.resume_at) = (self.bytes - request.size(), place.1);
        Some(request)
    }

    fn needing_seeks(&self) -> usize {
        self.requests.range((Precedence::NeedsSeeks, 0)..).count()
    }

    fn first(&self) -> Option<Precedence> {
        self.requests.first_key_value().map(|(place, _)| place.0)
    }

    fn has_a_batch(&self, tiers: &Tiers) -> bool {
        2 * self.bytes >= tiers.budget.range_promotions
    }
}
