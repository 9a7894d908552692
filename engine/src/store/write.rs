//! Commits.

use bytes::Bytes;
use smallvec::SmallVec;

use super::Store;
use crate::base::{Key, KeyHash, KeyspaceId, Kind, Seq, Version};
use crate::cache::Cached;
use crate::fast::{Located, LogWriter, Place, Record, Role, StoredValue};
use crate::migrate::Need;
use crate::{Error, MAX_KEY_LEN, Result};

/// A put, or with no value a delete.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Write<'a> {
    pub(crate) keyspace: KeyspaceId,
    pub(crate) key: &'a [u8],
    pub(crate) value: Option<&'a [u8]>,
}

/// A write with all the work done that needs no lock.
struct Prepared<'a> {
    key: Key,
    hash: KeyHash,
    value: Option<&'a [u8]>,
    stored: StoredValue<'a>,
}

impl Store {
    /// Applies all of `writes`, or none.
    pub(crate) fn commit(&self, writes: &[Write<'_>]) -> Result<()> {
        self.check_sizes(writes)?;
        let prepared: SmallVec<[_; 1]> = writes.iter().map(Prepared::new).collect();
        let stored_bytes = {
            let _turn = self.gate.lock();
            self.append_when_there_is_room(&prepared)?
        };
        self.counters.commits.add(1);
        self.counters.stored_bytes.add(stored_bytes);
        if self.fast.has_backlog() {
            self.wakers.log.wake();
        }
        if self.sync_writes {
            self.fast.sync()?;
        }
        self.pace_writer(stored_bytes);
        Ok(())
    }

    fn check_sizes(&self, writes: &[Write<'_>]) -> Result<()> {
        if let Some(write) = writes.iter().find(|write| write.key.len() > MAX_KEY_LEN) {
            return Err(Error::KeyTooLarge { len: write.key.len() });
        }
        // The largest value may have the longest key.
        let keys: usize = writes.iter().skip(1).map(|write| write.key.len()).sum();
        let values: usize = writes.iter().map(|write| write.value.map_or(0, <[u8]>::len)).sum();
        let (len, limit) = ((keys + values) as u64, self.budget.max_write);
        if len > limit { Err(Error::WriteTooLarge { len, limit }) } else { Ok(()) }
    }

    /// Returns the bytes appended.
    fn append_when_there_is_room(&self, writes: &[Prepared<'_>]) -> Result<u64> {
        loop {
            self.fast.disk.check_writable()?;
            let mut log = self.fast.log();
            let seq = log.last_seq().next();
            let records: SmallVec<[_; 1]> = writes
                .iter()
                .enumerate()
                .map(|(at, write)| write.record(seq, at + 1 == writes.len()))
                .collect();
            let need = Need::new(
                log.segments_needed(&records),
                writes.iter().any(|write| write.value.is_some()),
            );
            if self.has_room(&log, need) {
                let places: Result<SmallVec<[_; 1]>> =
                    records.iter().map(|record| log.append(record)).collect();
                return places.map(|places| self.publish(&log, writes, &records, &places));
            }
            drop(log);
            self.make_room(need)?;
        }
    }

    /// Makes a commit that is in the log visible, all at once.
    fn publish(
        &self,
        log: &LogWriter<'_>,
        writes: &[Prepared<'_>],
        records: &[Record<'_>],
        places: &[Place],
    ) -> u64 {
        let mut index = self.fast.index.write();
        let retention = self.snapshots.borrow_retention();
        for ((write, record), &place) in writes.iter().zip(records).zip(places) {
            let version = record.head.version;
            let slot = index.edit(&write.key, |entry| {
                match entry.versions.is_empty() {
                    true => entry.slot = self.heat.enter(),
                    false => self.heat.touch(entry.slot),
                }
                // A snapshot that needs a promoted version finds its cold copy.
                if std::mem::take(&mut entry.has_cold_copy) {
                    entry.versions.clear();
                }
                entry.versions.insert(0, Located { version, place });
                retention.thin(&mut entry.versions, |located| &mut located.version, false);
                entry.slot
            });
            // A cache hit does not wait for the index, so it must never show part of a batch.
            match write.value.filter(|_| writes.len() == 1 && self.cache.contains(write.hash)) {
                Some(value) => {
                    let cached =
                        Cached { value: Bytes::copy_from_slice(value), version, slot: Some(slot) };
                    self.cache.insert(&write.key, write.hash, cached);
                }
                None => self.cache.remove(write.hash),
            }
        }
        index.visible = log.last_seq();
        places.iter().map(|place| u64::from(place.len)).sum()
    }
}

impl<'a> Prepared<'a> {
    fn new(write: &Write<'a>) -> Self {
        let key = write.keyspace.key(write.key);
        let stored = StoredValue::new(write.value.unwrap_or_default());
        Self { hash: KeyHash::of(&key), key, value: write.value, stored }
    }

    fn record(&self, seq: Seq, ends_commit: bool) -> Record<'_> {
        let kind = if self.value.is_some() { Kind::Value } else { Kind::Tombstone };
        let mut record = self.stored.record(Role::Write, &self.key, Version::new(seq, kind));
        record.head.ends_commit = ends_commit;
        record
    }
}
