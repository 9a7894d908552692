//! Noticing, from a sample of the fast tier, that writes have made a covered range grow.
//!
//! Otherwise a small hot range could hold on to any amount that was later written into it.

use std::collections::BTreeMap;

use crate::fast::{Coverage, CoveredRange};

/// A small range may be met this often by chance.
const BY_CHANCE: u64 = 2;

pub(super) struct RangeSizes<'a> {
    coverage: &'a Coverage,
    /// By start: the range, the samples in it, and the bytes that they stand for.
    met: BTreeMap<&'a [u8], (&'a CoveredRange, u64, u64)>,
}

impl<'a> RangeSizes<'a> {
    pub(super) fn new(coverage: &'a Coverage) -> Self {
        Self { coverage, met: BTreeMap::new() }
    }

    /// The sample at `key` stands for so many `bytes`.
    pub(super) fn add(&mut self, key: &[u8], bytes: u64) {
        if let Some(range) = self.coverage.range_of(key) {
            let (_, samples, sum) = self.met.entry(&range.keys.start).or_insert((range, 0, 0));
            (*samples, *sum) = (*samples + 1, *sum + bytes);
        }
    }

    /// Returns whether some range is over twice the size that it was scored by.
    pub(super) fn correct(self) -> bool {
        self.met.into_values().fold(false, |any, (range, samples, sum)| {
            let bytes = sum / samples * samples.saturating_sub(BY_CHANCE);
            2 * range.has_at_least(bytes) < bytes || any
        })
    }
}
