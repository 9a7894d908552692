//! Demoting a batch: read it, write it as a run, and only then let it leave the index.

use parking_lot::RwLockWriteGuard;

use super::choose::Pick;
use crate::base::{Key, KeyHash, Kind, MigrationId, RunId, Seq, Version, Versions};
use crate::fast::{Pinned, Role, StoredValue};
use crate::slow::{Claim, Codec, RunWriter, WriteError, Written};
use crate::store::Store;
use crate::{Error, Result};

/// Keys removed in one hold of the index.
const REMOVALS_PER_HOLD: usize = 128;

/// Records that have been read from the fast tier, in key order.
pub(super) struct Batch {
    leavers: Vec<Leaver>,
    /// The rows for the run, by the index of their leaver and then newest first.
    rows: Vec<(usize, Version, StoredValue<'static>)>,
    claim: Claim,
    /// Why some records stay behind: the device would not read them.
    pub(super) unread: Option<Error>,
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

impl Batch {
    pub(super) fn is_empty(&self) -> bool {
        self.leavers.is_empty()
    }

    pub(super) fn claim(&self) -> Claim {
        self.claim
    }

    pub(super) fn stored_bytes(&self) -> u64 {
        self.rows
            .iter()
            .map(|(at, _, value)| (self.leavers[*at].key.len() + value.len()) as u64)
            .sum()
    }
}

impl Store {
    /// Reads the versions that somebody may still need, and forgets the rest.
    pub(super) fn read_batch(&self, mut picks: Vec<Pick>) -> Batch {
        let had_cold_copy: Vec<_> = picks.iter().map(|pick| pick.versions.is_empty()).collect();
        self.thin(&mut picks);
        let claim =
            if picks.iter().any(Pick::has_value) { Claim::Records } else { Claim::Tombstones };
        let versions = picks
            .iter()
            .enumerate()
            .flat_map(|(at, pick)| pick.versions.iter().map(move |v| (at, v)));
        let (mut rows, mut wanted) = (Vec::new(), Vec::<(usize, &Pinned)>::new());
        for (at, (version, pinned)) in versions {
            wanted.extend((version.kind != Kind::Tombstone).then_some((rows.len(), pinned)));
            rows.push((at, *version, StoredValue::new(&[])));
        }

        let (mut stays, mut unread) = (vec![false; picks.len()], None);
        let pins: Vec<_> = wanted.iter().map(|(_, pinned)| *pinned).collect();
        self.fast.read_each(&pins, |number, record| {
            let (at, version, value) = &mut rows[wanted[number].0];
            match record {
                Ok(record) => *value = record.stored_value(),
                Err(Error::Damaged { offset, .. }) => {
                    (version.kind, *value) = (Kind::Lost, StoredValue::lost(offset))
                }
                Err(error) => (stays[*at], unread) = (true, Some(error)),
            }
        });
        rows.retain(|(at, ..)| !stays[*at]);
        let leaver = |((pick, had_cold_copy), stays): ((Pick, bool), bool)| Leaver {
            key: pick.key,
            up_to: if stays { Seq(0) } else { pick.up_to },
            had_cold_copy,
        };
        let mut leavers: Vec<_> =
            picks.into_iter().zip(had_cold_copy).zip(stays).map(leaver).collect();
        if leavers.iter().all(|leaver| leaver.up_to == Seq(0)) {
            leavers.clear();
        }
        Batch { leavers, rows, claim, unread }
    }

    /// Leaves each pick with the versions that must be written.
    fn thin(&self, picks: &mut [Pick]) {
        let (retention, runs) = (self.snapshots.retention(), self.slow.runs());
        for Pick { key, up_to, versions } in picks {
            // Only the migrator, which is the caller, can bring a key to the slow tier. On the fast
            // tier, the manifest's bitmaps keep whatever this tombstone replaced from coming back.
            let may_end_in_tombstone =
                versions.iter().any(|(version, _)| version.is_absent(|| retention.horizon));
            let nothing_older = may_end_in_tombstone
                && !self.slow.may_contain(&runs, key, KeyHash::of(key)).unwrap_or(true);
            retention.thin(versions, |(version, _)| version, nothing_older);
            versions.retain(|(version, _)| version.seq <= *up_to);
        }
    }

    pub(super) fn write_batch(&self, batch: Batch) -> Result<WrittenBatch, WriteError> {
        let Batch { leavers, rows, claim, .. } = batch;
        let share = rows.len() as f64
            / (rows.len() as u64 + self.slow.runs().sum(|extent| extent.rows)).max(1) as f64;
        let mut writer = RunWriter::new(&self.slow, Codec::Snappy, claim, share);
        let mut rows = rows.into_iter().peekable();
        while let Some(&(at, ..)) = rows.peek() {
            let key = &leavers[at].key;
            let of_key = std::iter::from_fn(|| rows.next_if(|row| row.0 == at));
            let versions: Versions<_> = of_key
                .map(|(_, version, value)| {
                    match value.record(Role::Write, key, version).plain_value() {
                        Some(value) => (version, value),
                        None => (Version { kind: Kind::Lost, ..version }, Vec::new()),
                    }
                })
                .collect();
            writer.add(&self.slow, key, &versions)?;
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
            let failed_syncs = written.failed_syncs;
            let run = written.into_run(RunId(self.ids.draw()), migration).into();
            self.change_runs(
                failed_syncs,
                |runs| runs.insert(0, run),
                || self.remove_from_index(leavers),
            )?;
        }
        self.counters.demotions.add(1);
        self.counters.demoted.add(rows);
        tracing::info!(keys, rows, "demoted a batch");
        Ok(())
    }

    /// A version written since the batch was chosen stays, and shadows the demoted one.
    fn remove_from_index(&self, leavers: Vec<Leaver>) {
        let mut index = self.fast.index.write();
        for (done, Leaver { key, up_to, had_cold_copy }) in leavers.into_iter().enumerate() {
            if done % REMOVALS_PER_HOLD == 0 {
                RwLockWriteGuard::bump(&mut index);
            }
            index.departed = index.departed.max(up_to);
            let left = index.edit(&key, |entry| {
                let was_here = !entry.versions.is_empty();
                entry.versions.retain(|located| located.version.seq > up_to);
                (was_here && entry.versions.is_empty()).then_some(entry.slot)
            });
            if let Some(slot) = left {
                self.cache.set_slot(&key, KeyHash::of(&key), None);
                self.heat.leave(slot);
                self.counters.evicted.add(had_cold_copy.into());
            }
        }
    }
}
