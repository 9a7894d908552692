//! Segments, and the places of records in them.

use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::base::wire::{Put, Reader};
use crate::base::{Generation, HEADER_LEN, LogPosition, Offset, Ordinal, Salt, SegmentId, Span};

/// How the fast tier is cut into segments. It is fixed when the store is created.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Geometry {
    pub(crate) segment_size: u32,
}

impl Geometry {
    pub(crate) const SEGMENT_SIZES: std::ops::RangeInclusive<u64> = 16 << 10..=64 << 20;

    /// The segments that a new tier starts with: the reserve, and a few to write in.
    pub(crate) const MIN_GROWN: u32 = 10;
    /// The fewest with which a quarter of the tier fits beside the reserve, however it packs.
    pub(crate) const MIN_SEGMENTS: usize = 28;

    /// The bytes in `count` segments.
    pub(crate) fn bytes(self, count: usize) -> u64 {
        count as u64 * u64::from(self.segment_size)
    }

    /// The segments that `bytes` fill.
    pub(crate) fn segments_for(self, bytes: u64) -> usize {
        bytes.div_ceil(self.segment_size.into()) as usize
    }

    /// The segments in a tier of `size` bytes.
    pub(crate) fn segments_in(self, size: u64) -> usize {
        (size.saturating_sub(HEADER_LEN) / u64::from(self.segment_size)).min(u32::MAX.into())
            as usize
    }

    pub(crate) fn tier_size(self, segments: usize) -> u64 {
        HEADER_LEN + self.bytes(segments)
    }

    pub(crate) fn span(self, id: SegmentId) -> Span {
        Span { offset: Offset(self.tier_size(id.0 as usize)), len: self.segment_size.into() }
    }

    /// Where `range` lies, of the bytes that are stored in `parts` one after another.
    pub(crate) fn locate(self, parts: &[SegmentId], range: Range<u64>) -> SmallVec<[Span; 1]> {
        Span::locate(parts.iter().map(|&id| self.span(id)), range)
    }
}

/// One use of a segment. It is not reused while anybody but the index holds an `Arc` of it.
#[derive(Debug)]
pub(crate) struct Segment {
    /// Its id, then those of the segments that it borrows if its one record is too long for it.
    pub(super) parts: SmallVec<[SegmentId; 1]>,
    pub(crate) generation: Generation,
    pub(super) salt: Salt,
    pub(super) source: Source,
}

/// Where a segment's bytes are.
#[derive(Debug)]
pub(super) enum Source {
    Device,
    /// On the device or in the ring, whichever they have reached from this position of the log.
    Log(LogPosition),
    /// Rebuilt from staging by a recovery that may not write.
    Memory(Vec<u8>),
}

impl Segment {
    pub(crate) fn id(&self) -> SegmentId {
        self.parts[0]
    }

    pub(crate) fn is_long(&self) -> bool {
        self.parts.len() > 1
    }
}

/// Where a record lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    pub(crate) segment: SegmentId,
    pub(crate) ordinal: Ordinal,
    pub(super) offset: u32,
    pub(crate) len: u32,
}

impl Place {
    pub(super) fn range(self) -> Range<u64> {
        self.offset.into()..u64::from(self.offset) + u64::from(self.len)
    }

    pub(super) fn encode(self, out: &mut impl Put) {
        for field in [self.segment.0, self.ordinal.0, self.offset, self.len] {
            out.put_varint(field);
        }
    }

    #[inline]
    pub(super) fn decode(reader: &mut Reader<'_>) -> Option<Self> {
        Some(Self {
            segment: SegmentId(reader.varint()?),
            ordinal: Ordinal(reader.varint()?),
            offset: reader.varint()?,
            len: reader.varint()?,
        })
    }
}

/// A place that stays readable for as long as this is held.
#[derive(Clone, Debug)]
pub(crate) struct Pinned {
    pub(super) segment: Arc<Segment>,
    pub(crate) place: Place,
}
