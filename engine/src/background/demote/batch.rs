//! Reading the records that have been chosen to leave.

use std::ops::Range;

use super::choose::Victim;
use crate::Error;
use crate::device::Arena;
use crate::ids::Seq;
use crate::keys::{KeyHash, Kind, Retention, Version, Versions};
use crate::log::plain_value;
use crate::runs::{Purpose, RunWriter, WriteError};
use crate::tiers::{Eviction, Tiers};

/// Before every version.
const NONE_LEAVES: Seq = Seq(0);

/// Records that have been read from the fast tier, in key order.
pub(super) struct VictimBatch {
    pub(super) evictions: Vec<Eviction>,
    /// In the order of their evictions, and then newest first.
    rows: Vec<BatchRow>,
    /// As the log stored them.
    values: Arena,
    pub(super) purpose: Purpose,
    /// The range deletes up to here have been applied.
    pub(super) purged: Seq,
    /// Why some records stay behind: the device would not read them.
    pub(super) unread: Option<Error>,
}

/// A version for the run.
struct BatchRow {
    eviction: usize,
    version: Version,
    value: Range<usize>,
    compressed: bool,
}

impl VictimBatch {
    pub(super) fn is_empty(&self) -> bool {
        self.evictions.iter().all(|eviction| eviction.up_to == NONE_LEAVES)
    }

    pub(super) fn rows(&self) -> u64 {
        self.rows.len() as u64
    }

    pub(super) fn stored_bytes(&self) -> u64 {
        self.rows
            .iter()
            .map(|row| (self.evictions[row.eviction].key.len() + row.value.len()) as u64)
            .sum()
    }

    pub(super) fn write(&self, writer: &mut RunWriter) -> Result<(), WriteError> {
        let plain =
            |row: &BatchRow| match plain_value(&self.values[row.value.clone()], row.compressed) {
                Some(value) => (row.version, value),
                None => (Version { kind: Kind::Lost, ..row.version }, Default::default()),
            };
        self.rows.chunk_by(|a, b| a.eviction == b.eviction).try_for_each(|of_key| {
            let versions: Versions<_> = of_key.iter().map(plain).collect();
            writer.add(&self.evictions[of_key[0].eviction].key, &versions)
        })
    }

    /// Reads the versions that somebody may still need, and forgets the rest.
    pub(super) fn read(tiers: &Tiers, mut victims: Vec<Victim>) -> Self {
        let _span = tracing::info_span!("demotion").entered();
        let eviction = |victim: &Victim| Eviction {
            key: victim.key.clone(),
            up_to: victim.up_to,
            had_cold_copy: victim.versions.is_empty(),
        };
        let mut evictions: Vec<_> = victims.iter().map(eviction).collect();
        let retention = tiers.retention();
        thin(tiers, &mut victims, &retention);
        let (mut rows, mut rows_to_read, mut pins) = (Vec::new(), Vec::new(), Vec::new());
        for (eviction, victim) in victims.iter().enumerate() {
            for (version, pinned) in &victim.versions {
                if version.kind != Kind::Tombstone {
                    rows_to_read.push(rows.len());
                    pins.push(pinned);
                }
                rows.push(BatchRow { eviction, version: *version, value: 0..0, compressed: false });
            }
        }

        let mut values = Arena::new(pins.iter().map(|pinned| pinned.place.len as usize).sum(), 1);
        let mut unread = None;
        tiers.log.reader().read_in_background(&pins, |at, record| {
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
                Err(error) => (evictions[row.eviction].up_to, unread) = (NONE_LEAVES, Some(error)),
            }
        });
        // Were they left the coldest, every later batch would be made of them.
        for Eviction { key, .. } in
            evictions.iter().filter(|eviction| eviction.up_to == NONE_LEAVES)
        {
            tiers
                .log
                .index
                .read()
                .get(key)
                .into_iter()
                .for_each(|entry| tiers.heat.touch(entry.slot, key, KeyHash::of(key)));
        }
        rows.retain(|row| evictions[row.eviction].up_to != NONE_LEAVES);
        let purpose = if pins.is_empty() { Purpose::Tombstones } else { Purpose::Records };
        Self { evictions, rows, values, purpose, purged: retention.settled, unread }
    }
}

/// Leaves each victim with the versions that must be written.
fn thin(tiers: &Tiers, victims: &mut [Victim], retention: &Retention) {
    let runs = tiers.slow.runs();
    for Victim { key, up_to, versions } in victims {
        // Only the migrator, which is the caller, can bring a key to the slow tier. On the fast
        // tier, the manifest's bitmaps keep whatever this tombstone replaced from coming back.
        let may_end_in_tombstone =
            versions.iter().any(|(version, _)| version.is_absent(|| retention.horizon));
        let nothing_older =
            may_end_in_tombstone && !runs.may_contain(key, KeyHash::of(key)).unwrap_or(true);
        retention.thin(key, versions, |(version, _)| version, nothing_older);
        versions.retain(|(version, _)| version.seq <= *up_to);
    }
}
