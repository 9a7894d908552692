//! What follows from the number of records that fit: the unit of time, and the sample of keys.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use crate::keys::KeyHash;

/// The sampled keys on a full fast tier. With fewer, a small move of the hot set is lost in the noise.
const SAMPLED_RECORDS: u64 = 1024;
/// The estimate of the capacity may drift by one part in this many before the scale follows it,
/// because each change costs the ghost table some entries.
const DRIFT: u64 = 8;

#[derive(Clone, Copy, Debug)]
pub(super) struct Scale {
    records: u64,
    turns_a_tick: f32,
    last_sampled_hash: u64,
}

impl Scale {
    pub(super) fn new(records: u64) -> Self {
        let records = records.max(1);
        let last_sampled_hash = (u64::MAX / records).saturating_mul(SAMPLED_RECORDS);
        Self { records, turns_a_tick: 1.0 / records as f32, last_sampled_hash }
    }

    pub(super) fn records(self) -> u64 {
        self.records
    }

    pub(super) fn suits(self, records: u64) -> bool {
        self.records.abs_diff(records) <= self.records / DRIFT
    }

    /// A *turn* is one tick for each record that fits: the least in which the tier can turn over.
    #[inline]
    pub(super) fn turns(self, ticks: u64) -> f32 {
        ticks as f32 * self.turns_a_tick
    }

    #[inline]
    pub(super) fn samples(self, key: KeyHash) -> bool {
        key.0 <= self.last_sampled_hash
    }

    pub(super) fn sampled_records(self) -> usize {
        self.records.min(SAMPLED_RECORDS) as usize
    }
}

/// A reader that races with a change may see parts of both scales, which is harmless.
#[derive(Default)]
pub(super) struct SharedScale {
    records: AtomicU64,
    turns_a_tick: AtomicU32,
    last_sampled_hash: AtomicU64,
}

impl SharedScale {
    pub(super) fn new(scale: Scale) -> Self {
        let shared = Self::default();
        shared.set(scale);
        shared
    }

    #[inline]
    pub(super) fn get(&self) -> Scale {
        Scale {
            records: self.records.load(Ordering::Relaxed),
            turns_a_tick: f32::from_bits(self.turns_a_tick.load(Ordering::Relaxed)),
            last_sampled_hash: self.last_sampled_hash.load(Ordering::Relaxed),
        }
    }

    pub(super) fn set(&self, scale: Scale) {
        self.records.store(scale.records, Ordering::Relaxed);
        self.turns_a_tick.store(scale.turns_a_tick.to_bits(), Ordering::Relaxed);
        self.last_sampled_hash.store(scale.last_sampled_hash, Ordering::Relaxed);
    }
}
