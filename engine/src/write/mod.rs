//! The write path. A commit takes the gate, finds [`room`], appends to the log, and publishes its
//! records in the index.

mod claim;
mod gate;
pub(crate) mod ingest;
pub(crate) mod keyspaces;
pub(crate) mod placement;
mod room;

use std::sync::atomic::Ordering;

use bytes::Bytes;
use smallvec::SmallVec;

use crate::background::Background;
use crate::cache::{Cached, Home};
use crate::ids::{Millis, Seq};
use crate::keys::{Key, KeyHash, KeyRange, Kind, RangeDelete, Version};
use crate::log::{Directive, Index, LogVersion, Place, Record, Role, StoredValue};
use crate::tiers::{KeyspaceState, Need, Tiers};
use crate::{Error, MAX_KEY_LEN, Placement, Result};
pub(crate) use claim::Claim;
pub(crate) use gate::{HeldClaim, WriteGate};
use room::make_room;

/// What a range's end may add to a key: the keyspace's id, and a byte to get past the key.
const BOUND_OVERHEAD: usize = 6;

#[derive(Debug)]
pub(crate) struct Write<'a> {
    pub(crate) keyspace: &'a KeyspaceState,
    pub(crate) change: Change<'a>,
}

/// The keys are the user's. A range delete spares the puts of its own commit.
#[derive(Debug)]
pub(crate) enum Change<'a> {
    Put { key: &'a [u8], value: &'a [u8], expires: Option<Millis> },
    Delete { key: &'a [u8] },
    Directive(Directive),
}

/// A write with all the work done that needs no lock.
struct Prepared<'a> {
    write: &'a Write<'a>,
    key: Key,
    hash: KeyHash,
    stored: StoredValue<'a>,
}

#[derive(Clone, Copy)]
pub(crate) struct Writer<'a> {
    pub(crate) tiers: &'a Tiers,
    pub(crate) background: &'a Background,
    pub(crate) gate: &'a WriteGate,
}

impl Writer<'_> {
    /// Applies all of `writes`, or none.
    pub(crate) fn commit(&self, writes: &[Write<'_>]) -> Result<()> {
        self.commit_if(writes, None, || Ok(()))
    }

    /// No other commit comes between `precondition` and this one. `claim` is its transaction's.
    pub(crate) fn commit_if(
        &self,
        writes: &[Write<'_>],
        claim: Option<&Claim>,
        precondition: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        self.check_sizes(writes)?;
        let prepared: SmallVec<[_; 1]> =
            writes.iter().map(|it| Prepared::new(self.tiers, it)).collect();
        let stored_bytes = {
            let turn =
                self.gate.enter(claim, || prepared.iter().filter_map(Prepared::written).collect());
            writes
                .iter()
                .try_for_each(|write| self.tiers.keyspaces.check(write.keyspace, Seq::LATEST))?;
            precondition()?;
            placement::check_pinned(*self, prepared.iter().filter_map(Prepared::pinned))?;
            turn.announce();
            self.append_when_there_is_room(&prepared)?
        };
        self.tiers.counters.commits.add(1);
        self.tiers.counters.stored_bytes.add(stored_bytes);
        if self.background.flusher.is_due(&self.tiers.log) {
            self.tiers.wakers.log.wake();
        }
        if writes.iter().any(|write| write.keyspace.placement() == Placement::Slow) {
            self.background.slow_placed.notice_write(self.tiers);
        }
        if self.gate.sync_writes {
            self.tiers.log.sync()?;
        }
        if self.tiers.throttle.delay(stored_bytes, || self.background.migrator.is_locked()) {
            self.tiers.counters.stalls.add(1);
        }
        Ok(())
    }

    pub(crate) fn check_sizes(&self, writes: &[Write<'_>]) -> Result<()> {
        let mut len = 0;
        for (at, write) in writes.iter().enumerate() {
            let (key_len, value_len) = match &write.change {
                Change::Put { key, value, .. } => (key.len(), value.len()),
                Change::Delete { key } => (key.len(), 0),
                Change::Directive(Directive::DeleteRange(range)) => {
                    (range.start.len().max(range.end.len()).saturating_sub(BOUND_OVERHEAD), 0)
                }
                Change::Directive(_) => (0, 0),
            };
            if key_len > MAX_KEY_LEN {
                return Err(Error::KeyTooLarge { len: key_len });
            }
            // The largest value may have the longest key.
            len += (value_len + if at == 0 { 0 } else { key_len }) as u64;
        }
        let limit = self.tiers.budget.max_write;
        if len > limit { Err(Error::WriteTooLarge { len, limit }) } else { Ok(()) }
    }

    /// Returns the bytes appended.
    fn append_when_there_is_room(&self, writes: &[Prepared<'_>]) -> Result<u64> {
        loop {
            self.tiers.log.disk.check_writable()?;
            let mut log = self.tiers.log.writer();
            let seq = log.last_seq().next();
            let records: SmallVec<[_; 1]> = writes
                .iter()
                .enumerate()
                .map(|(at, write)| write.record(seq, at + 1 == writes.len()))
                .collect();
            let mut need =
                Need::new(log.segments_needed(&records), writes.iter().any(Prepared::takes_space));
            need.has_range_deletes = writes.iter().any(Prepared::deletes_a_range);
            if self.tiers.has_room(&log, need) {
                let places: SmallVec<[_; 1]> =
                    records.iter().map(|record| log.append(record)).collect::<Result<_>>()?;
                // One hold of the index makes the whole commit visible at once.
                let mut index = self.tiers.log.index.write();
                for ((write, record), &place) in writes.iter().zip(&records).zip(&places) {
                    self.publish(&mut index, write, record.head.version, place, writes.len() == 1);
                }
                index.visible = log.last_seq();
                self.tiers.notice_arrivals(&index);
                return Ok(places.iter().map(|place| u64::from(place.len)).sum());
            }
            drop(log);
            make_room(*self, need)?;
        }
    }

    fn publish(
        &self,
        index: &mut Index,
        prepared: &Prepared<'_>,
        version: Version,
        place: Place,
        is_alone: bool,
    ) {
        let Prepared { write, key, hash, .. } = prepared;
        if let Change::Directive(directive) = &write.change {
            if let Directive::Drop(_) = directive {
                write.keyspace.mark_dropped(version.seq);
            }
            if let Some(range) = directive.deleted_range() {
                self.notice_range_delete(index, &range, version.seq);
            }
            return index.add_directive(directive.clone(), version.seq, place);
        }
        let (slot, idle) = index.edit_for_write(key, version.seq, |entry| {
            let idle = entry.versions.first().and_then(|_| self.tiers.heat.idle(entry.slot));
            match (entry.versions.is_empty(), version.is_value()) {
                (true, true) => {
                    entry.slot = self.tiers.heat.enter(self.tiers.heat.arrival(key, *hash))
                }
                (true, false) => entry.slot = self.tiers.heat.enter(self.tiers.heat.untouched(0)),
                (false, true) => self.tiers.heat.touch(entry.slot, key, *hash),
                (false, false) => self.tiers.heat.delete(entry.slot),
            }
            // A promoted version stays for a snapshot like any other, since its range may be covered.
            entry.has_cold_copy = false;
            entry.versions.insert(0, LogVersion { version, place });
            if entry.versions.len() > 1 {
                self.tiers.snapshots.borrow_retention().thin(
                    key,
                    &mut entry.versions,
                    |located| &mut located.version,
                    false,
                );
            }
            (entry.slot, idle)
        });
        let cache = &self.tiers.caches.records;
        // A cache hit does not wait for the index, so it must never show part of a batch.
        match write.change {
            Change::Put { value, .. } if is_alone => {
                let len = key.len() + value.len();
                if idle.is_some_and(|idle| cache.would_hit(len, idle)) || cache.contains(*hash) {
                    let value = Bytes::copy_from_slice(value);
                    cache.insert(key, *hash, Cached { value, version, home: Home::Log(slot) });
                }
            }
            _ => cache.remove(*hash),
        }
    }

    /// Call with the index held, before the delete is visible. It takes over from the earlier ones
    /// that it covers, so that trimming a queue again and again leaves only one.
    fn notice_range_delete(&self, index: &mut Index, range: &KeyRange, seq: Seq) {
        let unread_after = self.tiers.snapshots.newest().unwrap_or_default();
        let unread = index.directives().range_deletes().overlapping_after(range, unread_after);
        let is_superseded = |older: &&RangeDelete| older.seq < seq && range.covers(&older.range);
        let superseded: Vec<_> = unread.filter(is_superseded).cloned().collect();
        superseded.iter().for_each(|older| index.retire(older));
        self.tiers.range_deletes.add(seq);
        self.tiers.wakers.wake_all();
    }
}

#[cfg(feature = "internals")]
pub(crate) fn prepare_alone(tiers: &Tiers, write: &Write<'_>) {
    std::hint::black_box(Prepared::new(tiers, write));
}

impl<'a> Prepared<'a> {
    fn new(tiers: &Tiers, write: &'a Write<'a>) -> Self {
        let (key, value) = match &write.change {
            Change::Put { key, value, .. } => (write.keyspace.id.key(key), *value),
            Change::Delete { key } => (write.keyspace.id.key(key), &[][..]),
            Change::Directive(directive) => (directive.key(), &[][..]),
        };
        let stored = StoredValue::for_put(value, tiers.is_roomy.load(Ordering::Relaxed));
        Self { write, hash: KeyHash::of(&key), key, stored }
    }

    fn record(&self, seq: Seq, ends_commit: bool) -> Record<'_> {
        let (role, kind, expires) = match self.write.change {
            Change::Put { expires, .. } => (Role::Write, Kind::Value, expires),
            Change::Delete { .. } => (Role::Write, Kind::Tombstone, None),
            Change::Directive(_) => (Role::Directive, Kind::Tombstone, None),
        };
        let mut record = self.stored.record(role, &self.key, Version { seq, kind, expires });
        record.head.ends_commit = ends_commit;
        record
    }

    fn written(&self) -> Option<KeyRange> {
        match &self.write.change {
            Change::Directive(directive) => directive.deleted_range(),
            _ => Some(KeyRange::only(&self.key)),
        }
    }

    /// What does not may use the reserve, because it leads to more space.
    fn takes_space(&self) -> bool {
        matches!(self.write.change, Change::Put { .. } | Change::Directive(Directive::Define(..)))
    }

    fn deletes_a_range(&self) -> bool {
        matches!(
            self.write.change,
            Change::Directive(Directive::DeleteRange(_) | Directive::Drop(_))
        )
    }

    /// The key and the stored length of a put that can never be demoted.
    fn pinned(&self) -> Option<(&[u8], u64)> {
        (self.write.keyspace.placement() == Placement::Fast
            && matches!(self.write.change, Change::Put { .. }))
        .then(|| (&self.key[..], self.stored.len()))
    }
}
