//! How the fast tier is cut into segments.

use std::ops::Range;

use smallvec::SmallVec;

use crate::device::{HEADER_LEN, Span};
use crate::ids::{Offset, SegmentId};

const STAGING_SEGMENTS: usize = 4;

/// Fixed when the store is created.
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

    /// The length of the ring that holds the log's latest bytes.
    pub(crate) fn staging_size(self) -> usize {
        self.bytes(STAGING_SEGMENTS) as usize
    }

    pub(crate) fn span(self, id: SegmentId) -> Span {
        Span { offset: Offset(self.tier_size(id.0 as usize)), len: self.segment_size.into() }
    }

    /// `None` unless `span` is exactly one segment.
    pub(crate) fn segment_of(self, span: Span) -> Option<SegmentId> {
        Some(SegmentId(self.segments_in(span.offset.0) as u32)).filter(|&id| self.span(id) == span)
    }

    /// Where `range` lies, of the bytes that are stored in `parts` one after another.
    pub(crate) fn locate(self, parts: &[SegmentId], range: Range<u64>) -> SmallVec<[Span; 1]> {
        Span::locate(parts.iter().map(|&id| self.span(id)), range)
    }
}
