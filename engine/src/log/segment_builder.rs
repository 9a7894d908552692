//! The layout of a segment that is being filled.
//!
//! ```text
//! opening mark | records and progress marks | seal | seal with the summary | zeros
//! ```
//!
//! The seal comes twice so that damage to either leaves the end of the records known. Room for
//! both is kept free at all times.

use std::ops::Range;

use super::frame::{Mark, MarkKind};
use super::summary::{MAX_OFFSET_LEN, Summary};
use super::{Head, Place, Record};
use crate::encoding::Salt;
use crate::ids::{LogPosition, Ordinal, SegmentId};
use crate::layout::Geometry;

/// The bytes of a segment that no record can use.
pub(super) const OVERHEAD: usize = 3 * Mark::LEN;

/// The most that a record takes from a segment, its summary entry included.
pub(super) fn footprint(head: &Head<'_>) -> usize {
    head.frame_len() + head.encoded_len() + MAX_OFFSET_LEN
}

/// The segments that a record needs if it starts an empty one.
pub(super) fn parts_for(geometry: Geometry, head: &Head<'_>) -> usize {
    geometry.segments_for((OVERHEAD + footprint(head)) as u64)
}

/// Each method that takes `out` replaces its contents with the next bytes of the segment.
pub(super) struct SegmentBuilder {
    id: SegmentId,
    salt: Salt,
    parts: u32,
    size: usize,
    offset: u32,
    summary: Summary,
    /// The count and the length of the entries that padding marks have already carried.
    named: (u32, usize),
}

impl SegmentBuilder {
    /// A segment that already holds the records in `summary`, up to `offset`.
    pub(super) fn resume(
        geometry: Geometry,
        parts: &[SegmentId],
        salt: Salt,
        offset: u32,
        summary: Summary,
    ) -> Self {
        let size = geometry.bytes(parts.len()) as usize;
        Self { id: parts[0], salt, parts: parts.len() as u32, size, offset, summary, named: (0, 0) }
    }

    /// An empty segment, which must be opened with a [`progress`](Self::progress) mark.
    pub(super) fn new(geometry: Geometry, parts: &[SegmentId], salt: Salt) -> Self {
        Self::resume(geometry, parts, salt, 0, Summary::default())
    }

    pub(super) fn offset(&self) -> u32 {
        self.offset
    }

    pub(super) fn size(&self) -> usize {
        self.size
    }

    pub(super) fn records(&self) -> u32 {
        self.summary.count()
    }

    pub(super) fn room(&self) -> usize {
        self.size.saturating_sub(self.offset as usize + 2 * Mark::LEN + self.summary.bytes().len())
    }

    /// Gives the record's front. Its value must follow.
    pub(super) fn add(&mut self, record: &Record<'_>, out: &mut Vec<u8>) -> Place {
        record.encode_front(self.salt, self.offset, out);
        let len = (out.len() + record.value.len()) as u32;
        let ordinal = Ordinal(self.summary.count());
        let place = Place { segment: self.id, ordinal, offset: self.offset, len };
        self.summary.push(self.offset, &record.head);
        self.offset += len;
        place
    }

    /// Gives nothing if there is no room.
    pub(super) fn progress(&mut self, durable: LogPosition, out: &mut Vec<u8>) {
        out.clear();
        if self.room() >= Mark::LEN {
            self.bare_mark(MarkKind::Progress, durable).encode(self.salt, self.offset, out);
            self.offset += out.len() as u32;
        }
    }

    /// Fills the sector, with a mark that names every record not yet named. So a durable record
    /// can be named before its segment is sealed. Returns false if there is no room.
    pub(super) fn pad(&mut self, sector: usize, durable: LogPosition, out: &mut Vec<u8>) -> bool {
        let (skipped, entries) = (self.named.0, &self.summary.bytes()[self.named.1..]);
        let mark_end = self.offset as usize + Mark::LEN + entries.len();
        let end = mark_end.next_multiple_of(sector);
        if end - self.offset as usize > self.room() {
            return false;
        }
        out.clear();
        let padding = (end - mark_end) as u32;
        Mark { padding, skipped, entries, ..self.bare_mark(MarkKind::Progress, durable) }.encode(
            self.salt,
            self.offset,
            out,
        );
        self.named = (self.summary.count(), self.summary.bytes().len());
        self.offset = end as u32;
        true
    }

    /// Returns where the summary lies. The rest of the segment is left to the caller.
    pub(super) fn seal(
        &self,
        kind: MarkKind,
        durable: LogPosition,
        out: &mut Vec<u8>,
    ) -> Range<u32> {
        let bare = self.bare_mark(kind, durable);
        let summary_start = self.offset + Mark::LEN as u32;
        out.clear();
        bare.encode(self.salt, self.offset, out);
        Mark { skipped: 0, entries: self.summary.bytes(), ..bare }.encode(
            self.salt,
            summary_start,
            out,
        );
        summary_start..self.offset + out.len() as u32
    }

    fn bare_mark(&self, kind: MarkKind, durable: LogPosition) -> Mark<'static> {
        Mark { kind, durable, parts: self.parts, padding: 0, skipped: self.records(), entries: &[] }
    }
}
