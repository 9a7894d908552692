//! Segments, and the places of records in them.

use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::image::ImageSlot;
use crate::encoding::Salt;
use crate::encoding::{Decoder, Put};
use crate::ids::{Generation, LogPosition, Ordinal, SegmentId, StoreId};

/// One use of a segment. It is not reused while anybody but the index holds an `Arc` of it.
pub(crate) struct Segment {
    /// Its id, then those of the segments that it borrows if its one record is too long for it.
    pub(super) parts: SmallVec<[SegmentId; 1]>,
    pub(crate) generation: Generation,
    pub(super) salt: Salt,
    pub(super) source: SegmentSource,
    pub(super) image: ImageSlot,
}

/// Where a segment's bytes are.
pub(super) enum SegmentSource {
    Device,
    /// On the device or in the ring, whichever they have reached from this position of the log.
    Log(LogPosition),
    /// Rebuilt from staging by a recovery that may not write.
    Memory(Vec<u8>),
}

impl Segment {
    pub(super) fn new(
        store: StoreId,
        parts: &[SegmentId],
        generation: Generation,
        source: SegmentSource,
    ) -> Self {
        let salt = Salt::new(store, generation.0);
        Self { parts: parts.into(), generation, salt, source, image: ImageSlot::default() }
    }

    pub(crate) fn id(&self) -> SegmentId {
        self.parts[0]
    }

    /// The memory that a copy of its records takes. 0 unless it is sealed and they are short.
    pub(crate) fn image_len(&self) -> u64 {
        self.image.len().map_or(0, u64::from)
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

    /// In the order of the device.
    pub(super) fn position(self) -> (SegmentId, u32) {
        (self.segment, self.offset)
    }

    pub(super) fn encode(self, out: &mut impl Put) {
        for field in [self.segment.0, self.ordinal.0, self.offset, self.len] {
            out.put_varint(field);
        }
    }

    #[inline(always)]
    pub(super) fn decode(reader: &mut Decoder<'_>) -> Option<Self> {
        Some(Self {
            segment: SegmentId(reader.varint()?),
            ordinal: Ordinal(reader.varint()?),
            offset: reader.varint()?,
            len: reader.varint()?,
        })
    }
}

/// A place that stays readable for as long as this is held.
#[derive(Clone)]
pub(crate) struct Pinned {
    pub(super) segment: Arc<Segment>,
    pub(crate) place: Place,
}
