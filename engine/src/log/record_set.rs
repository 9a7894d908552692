//! A set of the log's records, in one bit each.

use std::collections::BTreeMap;

use super::usage::{Bitmap, SegmentTable};
use super::{Pinned, Place};
use crate::ids::{Generation, Ordinal};

/// It keeps no segment from being reused. A record of a later use is not taken for one of these.
#[derive(Default)]
pub(crate) struct RecordSet(BTreeMap<Generation, Bitmap>);

impl RecordSet {
    pub(crate) fn insert(&mut self, record: LogRecordId) {
        let bitmap = self.0.entry(record.generation).or_default();
        if !bitmap.get(record.ordinal) {
            bitmap.flip(record.ordinal);
        }
    }

    /// `place` must be live in `segments`.
    #[inline]
    pub(super) fn contains(&self, segments: &SegmentTable, place: Place) -> bool {
        let bitmap = segments.get(place.segment).and_then(|it| self.0.get(&it.segment.generation));
        bitmap.is_some_and(|bitmap| bitmap.get(place.ordinal))
    }
}

/// Names one record for good, where a [`Place`] does so only while its segment is in use.
#[derive(Clone, Copy)]
pub(crate) struct LogRecordId {
    generation: Generation,
    ordinal: Ordinal,
}

impl LogRecordId {
    pub(crate) fn of(pinned: &Pinned) -> Self {
        Self { generation: pinned.segment.generation, ordinal: pinned.place.ordinal }
    }
}
