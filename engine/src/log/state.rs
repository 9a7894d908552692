//! What the manifest records of the log.

use std::collections::BTreeSet;
use std::ops::Range;

use super::usage::Bitmap;
use crate::encoding::{Decoder, Put};
use crate::ids::{Generation, LogPosition, SegmentId, Seq};
use crate::layout::Geometry;

/// The index at the end of one commit, and where the log goes on from there.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct LogState {
    pub(crate) capacity: u64,
    /// The segments that the device has room for.
    pub(crate) grown: u32,
    pub(super) last_seq: Seq,
    pub(super) segments: Vec<SegmentState>,
    /// The segments of the log's tail, in order: the open one, if any, and then the plan.
    pub(super) chain: Vec<Planned>,
    /// The position of the first of them.
    pub(super) chain_start: LogPosition,
    /// The log is durable up to here.
    pub(super) durable: LogPosition,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct SegmentState {
    pub(super) parts: Vec<SegmentId>,
    pub(super) generation: Generation,
    /// The records that `live` speaks for.
    pub(super) records: u32,
    /// `None` for the log's open segment.
    pub(super) summary: Option<Range<u32>>,
    pub(super) live: Bitmap,
}

/// A segment that the log may move into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Planned {
    pub(super) id: SegmentId,
    pub(super) generation: Generation,
}

impl LogState {
    pub(crate) fn empty(capacity: u64) -> Self {
        Self { capacity, ..Self::default() }
    }

    /// Whether it was written by a clean close.
    #[cfg(feature = "internals")]
    pub(crate) fn is_closed(&self) -> bool {
        self.chain.is_empty()
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        for field in [self.capacity, self.grown.into(), self.last_seq.0] {
            out.put_varint(field);
        }
        out.put_list(&self.segments, |out, segment| {
            out.put_list(&segment.parts, |out, id| out.put_varint(id.0));
            out.put_varint(segment.generation.0);
            out.put_varint(segment.records);
            out.put_option(segment.summary.as_ref(), |out, summary| {
                out.put_varint(summary.start);
                out.put_varint(summary.end);
            });
            out.put_string(&segment.live.0);
        });
        out.put_list(&self.chain, |out, planned| {
            out.put_varint(planned.id.0);
            out.put_varint(planned.generation.0);
        });
        out.put_varint(self.chain_start.0);
        out.put_varint(self.durable.0);
    }

    pub(crate) fn decode(reader: &mut Decoder<'_>, geometry: Geometry) -> Option<Self> {
        let state = Self {
            capacity: reader.varint()?,
            grown: reader.varint()?,
            last_seq: reader.varint().map(Seq).filter(|&seq| seq < Seq::LIMIT)?,
            segments: reader.list(|reader| {
                Some(SegmentState {
                    parts: reader.list(|reader| reader.varint().map(SegmentId))?,
                    generation: Generation(reader.varint()?),
                    records: reader.varint()?,
                    summary: reader.option(|reader| Some(reader.varint()?..reader.varint()?))?,
                    live: Bitmap(reader.string()?.to_vec()),
                })
            })?,
            chain: reader.list(|reader| {
                Some(Planned {
                    id: SegmentId(reader.varint()?),
                    generation: Generation(reader.varint()?),
                })
            })?,
            chain_start: LogPosition(reader.varint()?),
            durable: LogPosition(reader.varint()?),
        };
        state.is_consistent(geometry).then_some(state)
    }

    /// Those that the log has, or may move into.
    pub(crate) fn segment_ids(&self) -> impl Iterator<Item = SegmentId> {
        let sealed = self.segments.iter().filter(|segment| segment.summary.is_some());
        self.chain.iter().map(|planned| planned.id).chain(sealed.flat_map(|it| it.parts.clone()))
    }

    /// Whether every segment lies within the tier and has one use.
    fn is_consistent(&self, geometry: Geometry) -> bool {
        let mut seen = BTreeSet::new();
        let mut is_new = |id: &SegmentId| id.0 < self.grown && seen.insert(*id);
        self.chain.iter().all(|planned| is_new(&planned.id))
            && self.segments.iter().all(|segment| match &segment.summary {
                Some(summary) => {
                    !summary.is_empty()
                        && u64::from(summary.end) <= geometry.bytes(segment.parts.len())
                        && segment.parts.iter().all(&mut is_new)
                }
                None => self.chain.first().is_some_and(|open| segment.parts == [open.id]),
            })
    }
}
