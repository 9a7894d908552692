//! Appending to the log.
//!
//! The log moves only into segments that the manifest has planned for it, in that order. So
//! recovery knows where to look without a pointer that damage could hide.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::MutexGuard;

use super::frame::MarkKind;
use super::segment::SegmentSource;
use super::segment_builder::{self, SegmentBuilder};
use super::state::Planned;
use super::{Index, Log, Place, Record, Segment};
use crate::Result;
use crate::ids::{LogPosition, Offset, SegmentId, Seq};

#[derive(Default)]
pub(super) struct Tail {
    pub(super) plan: VecDeque<Planned>,
    pub(super) open: Option<OpenSegment>,
    pub(super) last_seq: Seq,
    /// The end of the last record.
    records_end: LogPosition,
    /// The end of the last padding or seal: a sector boundary.
    padded_end: LogPosition,
    scratch: Vec<u8>,
}

pub(super) struct OpenSegment {
    pub(super) segment: Arc<Segment>,
    pub(super) builder: SegmentBuilder,
}

/// The right to append. Hold it until the index has what was appended: a checkpoint takes it too,
/// and so sees the two agree, at the end of a commit.
pub(crate) struct LogWriter<'a> {
    log: &'a Log,
    pub(super) tail: MutexGuard<'a, Tail>,
}

impl<'a> LogWriter<'a> {
    pub(super) fn new(log: &'a Log) -> Self {
        Self { log, tail: log.tail.lock() }
    }

    pub(crate) fn last_seq(&self) -> Seq {
        self.tail.last_seq
    }

    /// For a commit that has no record in the log. Only a manifest can make it durable.
    pub(crate) fn advance_to(&mut self, seq: Seq, index: &mut Index) {
        self.tail.last_seq = self.tail.last_seq.max(seq);
        index.visible = self.tail.last_seq;
    }

    /// The segments that the log may still move into.
    pub(crate) fn planned(&self) -> usize {
        self.tail.plan.len()
    }

    /// The segments that it gives up are not free until a checkpoint has left them out.
    pub(crate) fn shorten_plan(&mut self, kept: usize) -> Vec<SegmentId> {
        let kept = kept.min(self.planned());
        self.tail.plan.drain(kept..).map(|planned| planned.id).collect()
    }

    /// The planned segments that `records` would take, at most.
    pub(crate) fn segments_needed(&self, records: &[Record<'_>]) -> usize {
        let geometry = self.log.geometry;
        let mut room = self.tail.open.as_ref().map_or(0, |open| open.builder.room());
        let mut needed = 0;
        for Record { head, .. } in records {
            let footprint = segment_builder::footprint(head);
            if footprint > room {
                needed += segment_builder::parts_for(geometry, head);
                room = geometry.segment_size as usize - segment_builder::OVERHEAD;
            }
            room = room.saturating_sub(footprint);
        }
        needed
    }

    /// The plan must have the [segments needed](Self::segments_needed). The record survives a
    /// kill once this returns.
    pub(crate) fn append(&mut self, record: &Record<'_>) -> Result<Place> {
        let Log { disk, ring, .. } = self.log;
        disk.check_writable()?;
        let footprint = segment_builder::footprint(&record.head);
        if self.tail.open.as_ref().is_none_or(|open| open.builder.room() < footprint) {
            self.seal()?;
            self.open(segment_builder::parts_for(self.log.geometry, &record.head))?;
        }
        let Tail { open: Some(open), scratch, .. } = &mut *self.tail else {
            return Err(disk.poisoned_by(disk.damaged(Offset(0), "the plan of the log")));
        };
        let (place, is_long) = (open.builder.add(record, scratch), open.segment.is_long());
        ring.push(disk, scratch)?;
        ring.push(disk, record.value)?;
        self.tail.records_end = ring.head();
        self.tail.last_seq = self.tail.last_seq.max(record.head.version.seq);
        if is_long {
            self.seal()?;
        }
        Ok(place)
    }

    /// Opens nothing if the plan is too short.
    fn open(&mut self, parts: usize) -> Result<()> {
        let Log { disk, ring, .. } = self.log;
        let Some(first) = self.tail.plan.front().copied().filter(|_| parts <= self.planned())
        else {
            return Ok(());
        };
        let parts = Vec::from_iter(self.tail.plan.drain(..parts).map(|planned| planned.id));
        let source = SegmentSource::Log(ring.head());
        let segment = Arc::new(Segment::new(self.log.store, &parts, first.generation, source));
        self.log.index.write().segments.add(segment.clone());
        ring.extend(&segment.parts);
        let mut builder = SegmentBuilder::new(self.log.geometry, &segment.parts, segment.salt);
        builder.progress(self.log.group_sync.durable(), &mut self.tail.scratch);
        self.tail.open = Some(OpenSegment { segment, builder });
        ring.push(disk, &self.tail.scratch)
    }

    /// Ends the open segment, if there is one, so that it can be cleaned or freed.
    pub(crate) fn seal(&mut self) -> Result<()> {
        let Log { disk, ring, .. } = self.log;
        disk.check_writable()?;
        let Some(OpenSegment { segment, builder }) = self.tail.open.take() else { return Ok(()) };
        let mut seal = Vec::new();
        let summary = builder.seal(MarkKind::Seal, self.log.group_sync.durable(), &mut seal);
        ring.push(disk, &seal)?;
        ring.push_zeros(disk, builder.size() - summary.end as usize)?;
        self.log.index.write().segments.seal(segment.id(), builder.records(), summary);
        self.tail.padded_end = ring.head();
        Ok(())
    }

    /// Seals the log and gives up its plan, so that the next checkpoint leaves nothing to replay.
    pub(crate) fn end(&mut self) -> Result<()> {
        self.seal()?;
        self.tail.plan.clear();
        Ok(())
    }

    pub(super) fn records_end(&self) -> LogPosition {
        self.tail.records_end
    }

    /// Fills the sector in which the records end, so that it is never written again once synced.
    /// Returns the position to sync up to.
    pub(super) fn pad(&mut self) -> Result<LogPosition> {
        let Log { disk, ring, group_sync, .. } = self.log;
        let tail = &mut *self.tail;
        if let Some(open) = tail.open.as_mut().filter(|_| tail.padded_end < tail.records_end) {
            if open.builder.pad(disk.sector(), group_sync.durable(), &mut tail.scratch) {
                ring.push(disk, &tail.scratch)?;
                tail.padded_end = ring.head();
            } else {
                self.seal()?;
            }
        }
        Ok(self.tail.padded_end)
    }

    /// Records how far the log is durable, so that damage before there is not taken for a torn
    /// tail. If there is no room, the next segment's opening mark does.
    pub(super) fn mark_durable(&mut self) -> Result<()> {
        let Tail { open: Some(open), scratch, .. } = &mut *self.tail else { return Ok(()) };
        open.builder.progress(self.log.group_sync.durable(), scratch);
        self.log.ring.push(&self.log.disk, scratch)
    }

    /// The position of the open segment, or else of the next one.
    pub(super) fn segment_start(&self) -> LogPosition {
        let filled = self.tail.open.as_ref().map_or(0, |open| open.builder.offset());
        LogPosition(self.log.ring.head().0 - u64::from(filled))
    }
}
