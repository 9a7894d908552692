//! Moving records because the caller says so, not because of their heat.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use super::Need;
use crate::base::{Direction, KeyHash, KeyRange, KeyspaceId, Seq};
use crate::fast::Index;
use crate::store::{Scanned, Scanner, Store, View};
use crate::{FullCause, Placement, Result, Tier};

/// What a record takes beyond its key and value, roughly: in the index, and in the log.
const ENTRY_MEMORY: u64 = 32;
const RECORD_OVERHEAD: u64 = 26;

impl Store {
    /// Fails unless the keyspaces that are always fast have room for these keys and value lengths.
    /// They may have half of the tier and half of the index: the rest is for migration to work in.
    pub(crate) fn check_pinned<'a>(
        &self,
        puts: impl Iterator<Item = (&'a [u8], u64)> + Clone,
    ) -> Result<()> {
        if puts.clone().next().is_none() {
            return Ok(());
        }
        let fits = || self.pinned_fit(&self.fast.index.read(), puts.clone());
        while !fits() {
            self.snapshots.clock.confirm();
            if !self.shed_lifeless()? {
                return Err(self.full(FullCause::Pinned));
            }
        }
        Ok(())
    }

    fn pinned_fit<'a>(&self, index: &Index, puts: impl Iterator<Item = (&'a [u8], u64)>) -> bool {
        let (mut bytes, mut memory) = (0, 0);
        for tally in self.keyspaces.placed(Placement::Fast).into_iter().map(|id| index.tally(id)) {
            bytes += tally.value_bytes;
            memory += tally.key_bytes + ENTRY_MEMORY * tally.values;
        }
        // Only the last put of a key stays.
        for (key, len) in BTreeMap::from_iter(puts) {
            bytes += len + 2 * key.len() as u64 + RECORD_OVERHEAD;
            match index.get(key).map(|entry| entry.versions[0]).filter(|old| old.version.is_value())
            {
                Some(old) => {
                    bytes = bytes.saturating_sub(index.segments.footprint(old.place, key.len()))
                }
                None => memory += key.len() as u64 + ENTRY_MEMORY,
            }
        }
        self.is_within_half(bytes, memory)
    }

    fn is_within_half(&self, bytes: u64, memory: u64) -> bool {
        bytes <= self.budget.pinned && memory <= self.budget.index / 2
    }

    /// Brings all of a keyspace, which has just been made always fast, to the fast tier.
    pub(crate) fn pin(&self, keyspace: KeyspaceId) -> Result<()> {
        self.finish_migrator_job()?;
        if !self.pinned_fit(&self.fast.index.read(), std::iter::empty()) {
            return Err(self.full(FullCause::Pinned));
        }
        self.promote_range(keyspace.prefix(&[]))
    }

    /// Promotes the cold records of `range`, and warms the others as a read would.
    pub(crate) fn promote_range(&self, range: KeyRange) -> Result<()> {
        self.fast.disk.check_writable()?;
        let moment = self.hold_moment();
        let promoted = self
            .promote_each(range, View { moment: Some(moment), warms: false, first_expiry: None });
        self.release_moment(moment);
        self.wakers.log.wake();
        promoted
    }

    fn promote_each(&self, range: KeyRange, view: View) -> Result<()> {
        let (mut scanner, mut bytes, mut memory) = (Scanner::new(range, Direction::Forward), 0, 0);
        scanner.reads_hot_values = false;
        while let Some(Scanned { key, version, tier, value }) =
            scanner.next(self, view).transpose()?
        {
            // With the gate held nothing is written, so what is found now is the latest.
            let _turn = self.gate.lock();
            let index = self.fast.index.read();
            let (entry, as_of) = (index.get(&key), index.visible);
            let is_current = tier == Tier::Slow && index.departed <= view.seq();
            drop(index);
            if let Some(entry) = entry {
                self.heat.touch(entry.slot, &key, KeyHash::of(&key));
                continue;
            }
            let found = match is_current {
                true => Some((version, value?)),
                false => {
                    self.slow
                        .look_up(&self.slow.runs(), &[(&key, KeyHash::of(&key))], Seq::LATEST)?
                        .remove(0)
                        .found
                }
            };
            let Some((version, value)) = found.filter(|(version, _)| version.is_value()) else {
                continue;
            };
            bytes += self.promote_now(&key, version, &self.intact(version, value)?, as_of)?;
            memory += key.len() as u64 + ENTRY_MEMORY;
            // More would only push the start of the range out again.
            if !self.is_within_half(bytes, memory) {
                return Err(self.full(FullCause::Pinned));
            }
        }
        Ok(())
    }

    /// The caller holds the gate. Returns the bytes that the record takes.
    fn promote_now(
        &self,
        key: &[u8],
        version: crate::base::Version,
        value: &[u8],
        as_of: Seq,
    ) -> Result<u64> {
        let stored = crate::fast::StoredValue::new(value);
        if self.keyspaces.placement_of(key) == Placement::Fast {
            self.check_pinned([(key, stored.len())].into_iter())?;
        }
        let cell = self.heat.arrival(key, KeyHash::of(key));
        while let Some(need) = self.install_promotion(key, version, &stored, cell, as_of)? {
            self.make_room(need)?;
        }
        Ok(stored.len() + 2 * key.len() as u64 + RECORD_OVERHEAD)
    }

    pub(crate) fn notice_slow_placed_write(&self) {
        if !self.migration.has_slow_placed.swap(true, Ordering::Relaxed) {
            self.wakers.migrator.wake();
        }
    }

    /// The range of a keyspace that is placed on the slow tier and has records here. Small amounts
    /// wait a moment for more, so that a trickle of writes does not make a run for each.
    pub(super) fn slow_placed_range(&self) -> Option<KeyRange> {
        let is_deferred = self.migration.small_batches.is_in_force();
        if !is_deferred {
            self.migration.has_slow_placed.store(false, Ordering::Relaxed);
        }
        let (keyspaces, index) = (self.keyspaces.placed(Placement::Slow), self.fast.index.read());
        let tallies = keyspaces.into_iter().map(|id| (id, index.tally(id)));
        let (id, tally) = tallies.max_by_key(|(_, tally)| (tally.value_bytes, tally.entries))?;
        (tally.entries > 0 && (!is_deferred || tally.value_bytes >= self.budget.batch / 2))
            .then(|| id.prefix(&[]))
    }

    /// Makes sure that a manifest which is `bytes` longer will find room. The caller holds the gate.
    pub(super) fn reserve_for_manifest(&self, bytes: u64) -> Result<()> {
        let extra = (2 * bytes / self.fast.geometry.bytes(1)) as usize;
        let mut space = self.fast.space.lock();
        if space.manifest_is_full(extra) {
            drop(space);
            return Err(self.full(FullCause::Tiers));
        }
        space.expect_manifest_to_grow(extra);
        drop(space);
        // The plan grows only once the reserve is whole.
        if extra > 0 { self.make_room(Need::new(self.levels().planned + 1, false)) } else { Ok(()) }
    }
}
