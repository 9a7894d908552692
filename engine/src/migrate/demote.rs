//! Demoting a batch: read it, write it as a run, and only then let it leave the index.

use std::ops::Range;

use parking_lot::RwLockWriteGuard;

use super::choose::Pick;
use crate::base::{
    Arena, Key, KeyHash, Kind, MigrationId, Retention, RunId, Seq, Version, Versions,
};
use crate::fast::plain_value;
use crate::slow::{Claim, Codec, RunWriter, WriteError, Written};
use crate::store::Store;
use crate::{Error, Result};

/// Keys removed in one hold of the index.
const REMOVALS_PER_HOLD: usize = 128;
/// Before every version.
const NONE_LEAVES: Seq = Seq(0);

/// Records that have been read from the fast tier, in key order.
pub(super) struct Batch {
    leavers: Vec<Leaver>,
    /// In the order of their leavers, and then newest first.
    rows: Vec<Row>,
    /// As the log stored them.
    values: Arena,
    claim: Claim,
    /// The range deletes up to here have been applied.
    purged: Seq,
    /// Why some records stay behind: the device would not read them.
    pub(super) unread: Option<Error>,
}

/// A version for the run.
struct Row {
    leaver: usize,
    version: Version,
    value: Range<usize>,
    compressed: bool,
}

/// A key whose versions up to a number are to leave the index.
pub(super) struct Leaver {
    key: Key,
    up_to: Seq,
    had_cold_copy: bool,
}

/// A batch that is on the slow tier, unsynced, and still in the index.
pub(super) struct WrittenBatch {
    leavers: Vec<Leaver>,
    written: Written,
}

impl Leaver {
    pub(super) fn new(key: &[u8], up_to: Seq) -> Self {
        Self { key: key.into(), up_to, had_cold_copy: false }
    }
}

impl Batch {
    pub(super) fn is_empty(&self) -> bool {
        self.leavers.iter().all(|leaver| leaver.up_to == NONE_LEAVES)
    }

    pub(super) fn claim(&self) -> Claim {
        self.claim
    }

    pub(super) fn stored_bytes(&self) -> u64 {
        self.rows
            .iter()
            .map(|row| (self.leavers[row.leaver].key.len() + row.value.len()) as u64)
            .sum()
    }
}

impl Store {
    /// Reads the versions that somebody may still need, and forgets the rest.
    pub(super) fn read_batch(&self, mut picks: Vec<Pick>) -> Batch {
        let leaver = |pick: &Pick| Leaver {
            key: pick.key.clone(),
            up_to: pick.up_to,
            had_cold_copy: pick.versions.is_empty(),
        };
        let mut leavers: Vec<_> = picks.iter().map(leaver).collect();
        let retention = self.retention();
        self.thin(&mut picks, &retention);
        let (mut rows, mut rows_to_read, mut pins) = (Vec::new(), Vec::new(), Vec::new());
        for (leaver, pick) in picks.iter().enumerate() {
            for (version, pinned) in &pick.versions {
                if version.kind != Kind::Tombstone {
                    rows_to_read.push(rows.len());
                    pins.push(pinned);
                }
                rows.push(Row { leaver, version: *version, value: 0..0, compressed: false });
            }
        }

        let mut values = Arena::new(pins.iter().map(|pinned| pinned.place.len as usize).sum(), 1);
        let mut unread = None;
        self.fast.read_each(&pins, |at, record| {
            let row = &mut rows[rows_to_read[at]];
            match record {
                Ok(record) => {
                    (row.value, row.compressed) =
                        (values.push(record.value), record.head.compressed)
                }
                Err(Error::Damaged { offset, .. }) => {
                    (row.version.kind, row.value) =
                        (Kind::Lost, values.push(&offset.to_le_bytes()));
                }
                Err(error) => (leavers[row.leaver].up_to, unread) = (NONE_LEAVES, Some(error)),
            }
        });
        // Were they left the coldest, every later batch would be made of them.
        for Leaver { key, .. } in leavers.iter().filter(|leaver| leaver.up_to == NONE_LEAVES) {
            self.fast
                .index
                .read()
                .get(key)
                .into_iter()
                .for_each(|entry| self.heat.touch(entry.slot, key, KeyHash::of(key)));
        }
        rows.retain(|row| leavers[row.leaver].up_to != NONE_LEAVES);
        let claim = if pins.is_empty() { Claim::Tombstones } else { Claim::Records };
        Batch { leavers, rows, values, claim, purged: retention.settled, unread }
    }

    /// Leaves each pick with the versions that must be written.
    fn thin(&self, picks: &mut [Pick], retention: &Retention) {
        let runs = self.slow.runs();
        for Pick { key, up_to, versions } in picks {
            // Only the migrator, which is the caller, can bring a key to the slow tier. On the fast
            // tier, the manifest's bitmaps keep whatever this tombstone replaced from coming back.
            let may_end_in_tombstone =
                versions.iter().any(|(version, _)| version.is_absent(|| retention.horizon));
            let nothing_older = may_end_in_tombstone
                && !self.slow.may_contain(&runs, key, KeyHash::of(key)).unwrap_or(true);
            retention.thin(key, versions, |(version, _)| version, nothing_older);
            versions.retain(|(version, _)| version.seq <= *up_to);
        }
    }

    pub(super) fn write_batch(&self, batch: Batch) -> Result<WrittenBatch, WriteError> {
        let Batch { leavers, rows, values, claim, purged, .. } = batch;
        let share = rows.len() as f64
            / (rows.len() as u64 + self.slow.runs().sum(|extent| extent.rows)).max(1) as f64;
        let mut writer = RunWriter::new(&self.slow, Codec::Snappy, claim, share, purged);
        let plain = |row: &Row| match plain_value(&values[row.value.clone()], row.compressed) {
            Some(value) => (row.version, value),
            None => (Version { kind: Kind::Lost, ..row.version }, Default::default()),
        };
        for of_key in rows.chunk_by(|a, b| a.leaver == b.leaver) {
            let versions: Versions<_> = of_key.iter().map(plain).collect();
            writer.add(&self.slow, &leavers[of_key[0].leaver].key, &versions)?;
        }
        Ok(WrittenBatch { leavers, written: writer.finish(&self.slow)? })
    }

    pub(super) fn install_batch(&self, batch: WrittenBatch, migration: MigrationId) -> Result<()> {
        let WrittenBatch { leavers, written } = batch;
        let (keys, rows) =
            (leavers.len(), written.extents.iter().map(|extent| extent.info.rows).sum());
        if written.extents.is_empty() {
            self.remove_from_index(leavers);
            self.checkpoint(0)?;
        } else {
            self.migration.recompression.start(self.wakers.has_threads);
            let failed_syncs = written.failed_syncs;
            let run = written.into_run(RunId(self.ids.draw()), migration).into();
            self.change_runs(
                failed_syncs,
                |runs| runs.insert(0, run),
                None,
                || self.remove_from_index(leavers),
            )?;
        }
        self.counters.demotions.add(1);
        self.counters.demoted.add(rows);
        tracing::info!(keys, rows, "demoted a batch");
        Ok(())
    }

    /// A version written since the batch was chosen stays, and shadows the demoted one.
    pub(super) fn remove_from_index(&self, leavers: Vec<Leaver>) {
        let mut index = self.fast.index.write();
        for (done, Leaver { key, up_to, had_cold_copy }) in leavers.into_iter().enumerate() {
            if done % REMOVALS_PER_HOLD == 0 {
                RwLockWriteGuard::bump(&mut index);
            }
            index.departed = index.departed.max(up_to);
            let left = index.edit(&key, |entry| {
                let newest = entry.versions.first()?.version;
                entry.versions.retain(|located| located.version.seq > up_to);
                entry.versions.is_empty().then_some((entry.slot, newest))
            });
            if let Some((slot, newest)) = left {
                let hash = KeyHash::of(&key);
                self.cache.set_slot(&key, hash, None);
                self.heat.leave(slot, newest.is_value().then_some(hash));
                self.counters.evicted.add(had_cold_copy.into());
            }
        }
    }
}
