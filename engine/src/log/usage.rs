//! Which records of each segment are still needed.
//!
//! The manifest stores these bitmaps. That is why recovery never revives a record that has been
//! replaced, deleted or demoted, however long it lies in a segment.

use std::ops::Range;
use std::sync::Arc;

use super::state::SegmentState;
use super::{Pinned, Place, Segment};
use crate::ids::{Ordinal, SegmentId};
use crate::layout::Geometry;

/// What a summary entry takes beyond its key, roughly.
pub(super) const ENTRY_OVERHEAD: u64 = 11;

/// One bit a record.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Bitmap(pub(super) Vec<u8>);

impl Bitmap {
    pub(super) fn get(&self, ordinal: Ordinal) -> bool {
        self.0.get(ordinal.0 as usize / 8).is_some_and(|byte| byte >> (ordinal.0 % 8) & 1 == 1)
    }

    pub(super) fn flip(&mut self, ordinal: Ordinal) {
        let byte = ordinal.0 as usize / 8;
        if self.0.len() <= byte {
            self.0.resize(byte + 1, 0);
        }
        self.0[byte] ^= 1 << (ordinal.0 % 8);
    }
}

pub(crate) struct SegmentUsage {
    pub(crate) segment: Arc<Segment>,
    pub(crate) live_bytes: u64,
    pub(super) live: Bitmap,
    /// The table's [dead bytes](SegmentTable::dead_bytes) when it was added: a clock for its age.
    pub(crate) born: u64,
    /// Known once the segment is sealed, as is the summary's place.
    pub(crate) records: u32,
    pub(super) summary: Option<Range<u32>>,
}

impl SegmentUsage {
    pub(crate) fn is_sealed(&self) -> bool {
        self.summary.is_some()
    }

    /// Pins are taken under the index's lock, so under its write lock this stays true.
    fn is_reusable(&self) -> bool {
        self.live_bytes == 0 && Arc::strong_count(&self.segment) == 1
    }
}

/// The segments that hold records, by id.
pub(crate) struct SegmentTable {
    geometry: Geometry,
    by_id: Vec<Option<SegmentUsage>>,
    live_bytes: u64,
    occupied: usize,
    /// Grows whenever a record dies.
    dead_bytes: u64,
}

impl SegmentTable {
    pub(super) fn new(geometry: Geometry) -> Self {
        Self { geometry, by_id: Vec::new(), live_bytes: 0, occupied: 0, dead_bytes: 0 }
    }

    pub(crate) fn live_bytes(&self) -> u64 {
        self.live_bytes
    }

    /// The bytes of all records that have died since the store was opened.
    pub(crate) fn dead_bytes(&self) -> u64 {
        self.dead_bytes
    }

    /// The segments in use, borrowed ones included.
    pub(crate) fn occupied(&self) -> usize {
        self.occupied
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &SegmentUsage> {
        self.by_id.iter().flatten()
    }

    pub(crate) fn get(&self, id: SegmentId) -> Option<&SegmentUsage> {
        self.by_id.get(id.0 as usize)?.as_ref()
    }

    /// The segments that the next checkpoint would free.
    pub(crate) fn reusable(&self) -> usize {
        self.iter().filter(|usage| usage.is_reusable()).map(|usage| usage.segment.parts.len()).sum()
    }

    /// Whether some empty segment is waiting only for a reader to finish.
    pub(crate) fn has_lingering_reader(&self) -> bool {
        self.iter().any(|usage| usage.live_bytes == 0 && usage.is_sealed() && !usage.is_reusable())
    }

    /// `place` must come from this index, under the same hold of its lock.
    #[inline]
    #[expect(clippy::expect_used, reason = "a segment leaves only when no place in it is live")]
    pub(crate) fn pin(&self, place: Place) -> Pinned {
        let usage = self.get(place.segment).expect("the index names only segments in use");
        Pinned { segment: usage.segment.clone(), place }
    }

    /// The bytes that a record counts for.
    pub(crate) fn footprint(&self, place: Place, key_len: usize) -> u64 {
        let bytes = u64::from(place.len) + key_len as u64 + ENTRY_OVERHEAD;
        let shares_its_segment = bytes < self.geometry.bytes(1) / 2;
        match self.get(place.segment) {
            Some(usage) if !shares_its_segment && usage.segment.is_long() => {
                self.geometry.bytes(usage.segment.parts.len())
            }
            _ => bytes,
        }
    }

    pub(super) fn add(&mut self, segment: Arc<Segment>) {
        let id = segment.id().0 as usize;
        if self.by_id.len() <= id {
            self.by_id.resize_with(id + 1, || None);
        }
        self.occupied += segment.parts.len();
        self.by_id[id] = Some(SegmentUsage {
            segment,
            live_bytes: 0,
            live: Bitmap::default(),
            born: self.dead_bytes,
            records: 0,
            summary: None,
        });
    }

    pub(super) fn seal(&mut self, id: SegmentId, records: u32, summary: Range<u32>) {
        if let Some(Some(usage)) = self.by_id.get_mut(id.0 as usize) {
            usage.segment.image.notice_seal(records, summary.start);
            (usage.records, usage.summary) = (records, Some(summary));
        }
    }

    /// Makes a dead record live, or a live one dead.
    pub(super) fn toggle(&mut self, place: Place, key_len: usize) {
        let bytes = self.footprint(place, key_len);
        let Some(Some(usage)) = self.by_id.get_mut(place.segment.0 as usize) else { return };
        usage.live.flip(place.ordinal);
        if usage.live.get(place.ordinal) {
            usage.live_bytes += bytes;
            self.live_bytes += bytes;
        } else {
            usage.live_bytes -= bytes;
            self.live_bytes -= bytes;
            self.dead_bytes += bytes;
        }
    }

    /// Removes the segments that nobody needs. They may be written once the manifest omits them.
    pub(super) fn retire(&mut self) -> Vec<Arc<Segment>> {
        let retired: Vec<_> = (self.by_id.iter_mut())
            .filter_map(|slot| slot.take_if(|usage| usage.is_reusable()))
            .map(|usage| usage.segment)
            .collect();
        self.occupied -= retired.iter().map(|segment| segment.parts.len()).sum::<usize>();
        retired
    }

    pub(super) fn state(&self) -> Vec<SegmentState> {
        let state = |usage: &SegmentUsage| SegmentState {
            parts: usage.segment.parts.to_vec(),
            generation: usage.segment.generation,
            records: usage.records,
            summary: usage.summary.clone(),
            live: usage.live.clone(),
        };
        self.iter().map(state).collect()
    }
}
