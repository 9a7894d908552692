//! Reading the records that have been chosen to leave.

use std::ops::Range;

use super::choose::Pick;
use super::leavers::Leaver;
use crate::Error;
use crate::base::{Arena, KeyHash, Kind, Retention, Seq, Version, Versions};
use crate::fast::plain_value;
use crate::slow::{Claim, RunWriter, SlowTier, WriteError};
use crate::store::Store;

/// Before every version.
const NONE_LEAVES: Seq = Seq(0);

/// Records that have been read from the fast tier, in key order.
pub(super) struct Batch {
    pub(super) leavers: Vec<Leaver>,
    /// In the order of their leavers, and then newest first.
    rows: Vec<Row>,
    /// As the log stored them.
    values: Arena,
    pub(super) claim: Claim,
    /// The range deletes up to here have been applied.
    pub(super) purged: Seq,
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

impl Batch {
    pub(super) fn is_empty(&self) -> bool {
        self.leavers.iter().all(|leaver| leaver.up_to == NONE_LEAVES)
    }

    pub(super) fn rows(&self) -> u64 {
        self.rows.len() as u64
    }

    pub(super) fn stored_bytes(&self) -> u64 {
        self.rows
            .iter()
            .map(|row| (self.leavers[row.leaver].key.len() + row.value.len()) as u64)
            .sum()
    }

    pub(super) fn write(&self, slow: &SlowTier, writer: &mut RunWriter) -> Result<(), WriteError> {
        let plain = |row: &Row| match plain_value(&self.values[row.value.clone()], row.compressed) {
            Some(value) => (row.version, value),
            None => (Version { kind: Kind::Lost, ..row.version }, Default::default()),
        };
        self.rows.chunk_by(|a, b| a.leaver == b.leaver).try_for_each(|of_key| {
            let versions: Versions<_> = of_key.iter().map(plain).collect();
            writer.add(slow, &self.leavers[of_key[0].leaver].key, &versions)
        })
    }
}

impl Store {
    /// Reads the versions that somebody may still need, and forgets the rest.
    pub(super) fn read_batch(&self, mut picks: Vec<Pick>) -> Batch {
        let _span = tracing::info_span!("demotion").entered();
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
        self.fast.read_in_background(&pins, |at, record| {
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
}
