//! The manifest: all that recovery needs besides the log's tail.
//!
//! Each commit stores an edit: the state of the log, which memory bounds, and what has changed in
//! the runs of each tier and in the covered ranges.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::encoding::{Decoder, Format, Put};
use crate::fast::Coverage;
use crate::heat::Tick;
use crate::ids::SegmentId;
use crate::layout::Geometry;
use crate::log::LogState;
use crate::runs::RunSetState;

/// No file or device is longer, and arithmetic on offsets needs room above it.
const MAX_TIER_SIZE: u64 = i64::MAX as u64;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Manifest {
    pub(crate) log: LogState,
    pub(crate) fast: RunSetState,
    pub(crate) slow: RunSetState,
    pub(crate) coverage: Arc<Coverage>,
    /// An id of the epoch in which it was written.
    pub(super) last_id: u64,
    pub(crate) clock: Tick,
}

impl Manifest {
    /// The edit that turns `before` into this. From the default, that is all of it.
    pub(super) fn encode(&self, before: &Self) -> Vec<u8> {
        let mut out = Vec::new();
        out.put_varint(self.last_id);
        out.put_varint(self.clock.get());
        self.log.encode(&mut out);
        self.slow.encode(&before.slow, &mut out);
        self.fast.encode(&before.fast, &mut out);
        self.coverage.encode(&before.coverage, &mut out);
        out
    }

    /// The result may be unsound.
    pub(super) fn apply(self, edit: &[u8], geometry: Geometry, format: Format) -> Option<Self> {
        let reader = &mut Decoder(edit);
        let manifest = Self {
            last_id: reader.varint().filter(|&id| id < u64::MAX / 2)?,
            clock: Tick::new(reader.varint()?),
            log: LogState::decode(reader, geometry)?,
            slow: RunSetState::decode(reader, format, self.slow)?,
            fast: match format {
                Format::One => self.fast,
                Format::Two => RunSetState::decode(reader, format, self.fast)?,
            },
            coverage: match format {
                Format::One => self.coverage,
                Format::Two => Coverage::decode(reader, self.coverage)?,
            },
        };
        reader.is_empty().then_some(manifest)
    }

    /// Whether every id and every segment has one use. `own` are the segments that hold it.
    pub(super) fn is_sound(&self, geometry: Geometry, own: &[SegmentId]) -> bool {
        let (mut seen, in_runs) = (BTreeSet::new(), self.segments_in_runs(geometry));
        let slow_ids = BTreeSet::from_iter(self.slow.extents().map(|extent| extent.id));
        [&self.fast, &self.slow].iter().all(|runs| runs.is_sound(self.last_id))
            // A salvage and a bucket have no device to hold the extents to.
            && self.slow.end().0 <= MAX_TIER_SIZE
            && self.coverage.is_sound()
            && self.fast.extents().all(|extent| !slow_ids.contains(&extent.id))
            && in_runs.len() == self.fast.spans().len()
            && (self.log.segment_ids().chain(in_runs).chain(own.iter().copied()))
                .all(|id| id.0 < self.log.grown && seen.insert(id))
    }

    pub(super) fn segments_in_runs(&self, geometry: Geometry) -> Vec<SegmentId> {
        self.fast.spans().into_iter().filter_map(|span| geometry.segment_of(span)).collect()
    }
}
