//! Taking records out of the index, once their run is written.
//!
//! Their keys are all that stays in memory of a run's earlier batches. So the tighter they are packed, the
//! larger a run can be born.

use parking_lot::RwLockWriteGuard;

use super::Tiers;
use crate::cache::Home;
use crate::device::Arena;
use crate::encoding::{Decoder, Put};
use crate::ids::Seq;
use crate::keys::{Key, KeyHash, KeyRange};
use crate::log::RecordSet;

/// Keys removed in one hold of the index.
const REMOVALS_PER_HOLD: usize = 128;
const LEAVES_PER_HOLD: usize = 16;

/// A key whose versions up to a number are to leave the index.
pub(crate) struct Eviction {
    pub(crate) key: Key,
    pub(crate) up_to: Seq,
    pub(crate) had_cold_copy: bool,
}

impl Eviction {
    pub(crate) fn new(key: &[u8], up_to: Seq) -> Self {
        Self { key: key.into(), up_to, had_cold_copy: false }
    }
}

pub(crate) struct Evictions {
    packed: Arena,
    len: usize,
}

impl Evictions {
    /// Out of the memory for a batch. The last batch may overshoot it.
    pub(crate) fn most_memory(batch_memory: u64) -> u64 {
        batch_memory / 2
    }

    /// About what one takes.
    pub(crate) fn memory_each(key_len: usize) -> u64 {
        key_len as u64 + 6
    }

    pub(crate) fn new(batch_memory: u64) -> Self {
        Self { packed: Arena::new(batch_memory as usize, 1), len: 0 }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn memory(&self) -> u64 {
        self.packed.len() as u64
    }

    pub(crate) fn push(&mut self, Eviction { key, up_to, had_cold_copy }: &Eviction) {
        let mut bytes = smallvec::SmallVec::<[u8; 64]>::new();
        bytes.put_string(key);
        bytes.put_varint(up_to.0 << 1 | u64::from(*had_cold_copy));
        self.packed.push(&bytes);
        self.len += 1;
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Eviction> {
        let mut reader = Decoder(&self.packed);
        std::iter::from_fn(move || {
            let (key, number): (_, u64) = (reader.string()?.into(), reader.varint()?);
            Some(Eviction { key, up_to: Seq(number >> 1), had_cold_copy: number & 1 == 1 })
        })
    }
}

/// For records that have gone to the slow tier, or nowhere. A version written since its key was
/// chosen stays, and shadows the one that has left.
pub(crate) fn evict(tiers: &Tiers, evictions: impl IntoIterator<Item = Eviction>) {
    let mut index = tiers.log.index.write();
    for (done, Eviction { key, up_to, had_cold_copy }) in evictions.into_iter().enumerate() {
        if done % REMOVALS_PER_HOLD == 0 {
            RwLockWriteGuard::bump(&mut index);
        }
        let hash = KeyHash::of(&key);
        index.notice_departure(hash, up_to);
        let left = index.edit(&key, |entry| {
            let newest = entry.versions.first()?.version;
            entry.versions.retain(|located| located.version.seq > up_to);
            entry.versions.is_empty().then_some((entry.slot, newest))
        });
        let Some((slot, newest)) = left else { continue };
        tiers.caches.records.set_home(&key, hash, || Home::SlowTier);
        tiers.heat.leave(slot, newest.is_value().then_some(hash));
        tiers.counters.evicted.add(had_cold_copy.into());
    }
}

/// The same for `records` that a fast run now has. They are most of those among `keys`, so it goes
/// through the index a leaf at a time.
pub(crate) fn evict_spilled(tiers: &Tiers, mut keys: KeyRange, records: &RecordSet) {
    let mut slots = Vec::new();
    while !keys.is_empty() {
        let mut index = tiers.log.index.write();
        for _ in 0..LEAVES_PER_HOLD {
            index.remove_records(&mut keys, records, |key, hash, slot| {
                tiers.caches.records.set_home(key, hash, || Home::FastRun(tiers.heat.cell(slot)));
                slots.push(slot);
            });
        }
        RwLockWriteGuard::unlock_fair(index);
    }
    tiers.heat.release_all(slots);
}
