//! Reading the records that have been chosen to leave.

use std::borrow::Cow;
use std::ops::Range;

use super::Victim;
use crate::Error;
use crate::device::Arena;
use crate::heat::Cell;
use crate::ids::Seq;
use crate::keys::{KeyHash, Kind, Retention, Version, Versions};
use crate::log::plain_value;
use crate::runs::Purpose;
use crate::tiers::{Eviction, Tiers};

/// Before every version.
const NONE_LEAVES: Seq = Seq(0);

/// Records that have been read from the log, in key order.
pub(in crate::background) struct VictimBatch {
    keys: Vec<(Eviction, Cell)>,
    /// In the order of their keys, and then newest first.
    rows: Vec<BatchRow>,
    /// As the log stored them.
    values: Arena,
    pub(in crate::background) purpose: Purpose,
    /// What they have been thinned with.
    pub(in crate::background) retention: Retention,
    /// Why some records stay behind: the device would not read them.
    pub(in crate::background) unread: Option<Error>,
    /// Whether any had to be read from there.
    pub(in crate::background) was_on_device: bool,
}

/// A version for the run.
struct BatchRow {
    key: usize,
    version: Version,
    value: Range<usize>,
    compressed: bool,
}

/// One key of a batch.
pub(in crate::background) struct Departure<'a> {
    /// Its place among the victims.
    pub(in crate::background) number: usize,
    pub(in crate::background) eviction: &'a Eviction,
    pub(in crate::background) cell: Cell,
    /// Those that must be written, newest first.
    pub(in crate::background) versions: Versions<(Version, Cow<'a, [u8]>)>,
}

impl VictimBatch {
    /// Reads the versions that somebody may still need, and forgets the rest.
    pub(in crate::background) fn read(tiers: &Tiers, mut victims: Vec<Victim>) -> Self {
        let retention = tiers.retention();
        thin(tiers, &mut victims, &retention);
        let (mut rows, mut rows_to_read, mut pins) =
            (Vec::with_capacity(victims.len()), Vec::new(), Vec::new());
        for (key, victim) in victims.iter().enumerate() {
            for (version, pinned) in &victim.versions {
                if version.kind != Kind::Tombstone {
                    rows_to_read.push(rows.len());
                    pins.push(pinned);
                }
                rows.push(BatchRow { key, version: *version, value: 0..0, compressed: false });
            }
        }

        let mut values = Arena::new(pins.iter().map(|pinned| pinned.place.len as usize).sum(), 1);
        let (mut unread, mut staying) = (None, Vec::new());
        let was_on_device = tiers.log.reader().read_in_background(&pins, |at, record| {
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
                Err(error) => {
                    staying.push(row.key);
                    unread = Some(error);
                }
            }
        });
        let purpose = if pins.is_empty() { Purpose::Tombstones } else { Purpose::Records };
        for at in staying {
            let Victim { key, up_to, .. } = &mut victims[at];
            *up_to = NONE_LEAVES;
            // Were they left the coldest, every later batch would be made of them.
            let entry = tiers.log.index.read().get(key);
            entry.into_iter().for_each(|entry| tiers.heat.touch(entry.slot, key, KeyHash::of(key)));
        }
        rows.retain(|row| victims[row.key].up_to != NONE_LEAVES);
        // In a loop of their own, so that the processor waits for many at once.
        let cells = Vec::from_iter(victims.iter().map(|victim| tiers.heat.cell(victim.slot)));
        let eviction = |Victim { key, up_to, has_cold_copy, .. }| Eviction {
            key,
            up_to,
            had_cold_copy: has_cold_copy,
        };
        Self {
            keys: victims.into_iter().map(eviction).zip(cells).collect(),
            rows,
            values,
            purpose,
            retention,
            unread,
            was_on_device,
        }
    }

    pub(in crate::background) fn is_empty(&self) -> bool {
        self.keys.iter().all(|(eviction, _)| eviction.up_to == NONE_LEAVES)
    }

    pub(in crate::background) fn rows(&self) -> u64 {
        self.rows.len() as u64
    }

    pub(in crate::background) fn stored_bytes(&self) -> u64 {
        self.rows.iter().map(|row| (self.keys[row.key].0.key.len() + row.value.len()) as u64).sum()
    }

    /// The keys that leave.
    pub(in crate::background) fn departures(&self) -> impl Iterator<Item = Departure<'_>> {
        let plain =
            |row: &BatchRow| match plain_value(&self.values[row.value.clone()], row.compressed) {
                Some(value) => (row.version, value),
                None => (Version { kind: Kind::Lost, ..row.version }, Default::default()),
            };
        let mut rows = self.rows.iter().peekable();
        let leaving = self.keys.iter().enumerate().filter(|(_, (it, _))| it.up_to != NONE_LEAVES);
        leaving.map(move |(at, (eviction, cell))| {
            let mut versions = Versions::new();
            while let Some(row) = rows.next_if(|row| row.key == at) {
                versions.push(plain(row));
            }
            Departure { number: at, eviction, cell: *cell, versions }
        })
    }
}

/// Leaves each victim with the versions that must be written.
fn thin(tiers: &Tiers, victims: &mut [Victim], retention: &Retention) {
    let beneath = [tiers.fast.runs(), tiers.slow.runs()];
    for Victim { key, up_to, versions, has_cold_copy, .. } in victims {
        // Only the migrator, which is the caller, can bring a key to a run. In the log, the
        // manifest's bitmaps keep whatever this tombstone replaced from coming back.
        let may_end_in_tombstone =
            versions.iter().any(|(version, _)| version.is_absent(|| retention.horizon));
        let nothing_older = may_end_in_tombstone
            && !beneath.iter().any(|runs| runs.may_contain(key, KeyHash::of(key)).unwrap_or(true));
        retention.thin(key, versions, |(version, _)| version, nothing_older);
        // A copy that has expired needs no tombstone: so has the original.
        versions.retain(|(version, _)| {
            version.seq <= *up_to && (version.is_value() || !*has_cold_copy)
        });
    }
}
