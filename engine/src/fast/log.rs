//! Appending to the log.
//!
//! The log moves only into segments that the manifest has planned for it, in that order. So
//! recovery knows where to look without a pointer that damage could hide.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::MutexGuard;

use super::filling::{self, Filling};
use super::frame::MarkKind;
use super::segment::Source;
use super::state::Planned;
use super::{FastTier, Index, Place, Record, Segment};
use crate::Result;
use crate::base::{LogPosition, Offset, Salt, Seq};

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
    pub(super) filling: Filling,
}

/// The right to append. Hold it until the index has what was appended: a checkpoint takes it too,
/// and so sees the two agree, at the end of a commit.
pub(crate) struct LogWriter<'a> {
    fast: &'a FastTier,
    pub(super) tail: MutexGuard<'a, Tail>,
}

impl FastTier {
    pub(crate) fn log(&self) -> LogWriter<'_> {
        LogWriter { fast: self, tail: self.tail.lock() }
    }

    pub(crate) fn has_backlog(&self) -> bool {
        self.ring.has_backlog()
    }

    /// Moves every whole sector from staging to the device, without a sync.
    pub(crate) fn write_backlog(&self) -> Result<()> {
        self.ring.write_up_to(&self.disk, self.ring.head())
    }

    /// How much has been appended since the store was opened.
    pub(crate) fn log_head(&self) -> LogPosition {
        self.ring.head()
    }
}

impl LogWriter<'_> {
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

    /// The planned segments that `records` would take, at most.
    pub(crate) fn segments_needed(&self, records: &[Record<'_>]) -> usize {
        let geometry = self.fast.geometry;
        let mut room = self.tail.open.as_ref().map_or(0, |open| open.filling.room());
        let mut needed = 0;
        for Record { head, .. } in records {
            let footprint = filling::footprint(head);
            if footprint > room {
                needed += filling::parts_for(geometry, head);
                room = geometry.segment_size as usize - filling::OVERHEAD;
            }
            room = room.saturating_sub(footprint);
        }
        needed
    }

    /// The plan must have the [segments needed](Self::segments_needed). The record survives a
    /// kill once this returns.
    pub(crate) fn append(&mut self, record: &Record<'_>) -> Result<Place> {
        let FastTier { disk, ring, .. } = self.fast;
        disk.check_writable()?;
        let footprint = filling::footprint(&record.head);
        if self.tail.open.as_ref().is_none_or(|open| open.filling.room() < footprint) {
            self.seal()?;
            self.open(filling::parts_for(self.fast.geometry, &record.head))?;
        }
        let Tail { open: Some(open), scratch, .. } = &mut *self.tail else {
            return Err(disk.poisoned_by(disk.damaged(Offset(0), "the plan of the log")));
        };
        let (place, is_long) = (open.filling.add(record, scratch), open.segment.is_long());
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
        let FastTier { disk, ring, .. } = self.fast;
        let Some(first) = self.tail.plan.front().copied().filter(|_| parts <= self.planned())
        else {
            return Ok(());
        };
        let segment = Arc::new(Segment {
            parts: self.tail.plan.drain(..parts).map(|planned| planned.id).collect(),
            generation: first.generation,
            salt: Salt::new(self.fast.store, first.generation.0),
            source: Source::Log(ring.head()),
        });
        self.fast.index.write().segments.add(segment.clone());
        ring.extend(&segment.parts);
        let mut filling = Filling::new(self.fast.geometry, &segment.parts, segment.salt);
        filling.progress(self.fast.group_sync.durable(), &mut self.tail.scratch);
        self.tail.open = Some(OpenSegment { segment, filling });
        ring.push(disk, &self.tail.scratch)
    }

    /// Ends the open segment, if there is one, so that it can be cleaned or freed.
    pub(crate) fn seal(&mut self) -> Result<()> {
        let FastTier { disk, ring, .. } = self.fast;
        disk.check_writable()?;
        let Some(OpenSegment { segment, filling }) = self.tail.open.take() else { return Ok(()) };
        let mut seal = Vec::new();
        let summary = filling.seal(MarkKind::Seal, self.fast.group_sync.durable(), &mut seal);
        ring.push(disk, &seal)?;
        ring.push_zeros(disk, filling.size() - summary.end as usize)?;
        self.fast.index.write().segments.seal(segment.id(), filling.records(), summary);
        self.tail.padded_end = ring.head();
        Ok(())
    }

    pub(super) fn records_end(&self) -> LogPosition {
        self.tail.records_end
    }

    /// Fills the sector in which the records end, so that it is never written again once synced.
    /// Returns the position to sync up to.
    pub(super) fn pad(&mut self) -> Result<LogPosition> {
        let FastTier { disk, ring, group_sync, .. } = self.fast;
        let tail = &mut *self.tail;
        if let Some(open) = tail.open.as_mut().filter(|_| tail.padded_end < tail.records_end) {
            if open.filling.pad(disk.sector(), group_sync.durable(), &mut tail.scratch) {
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
        open.filling.progress(self.fast.group_sync.durable(), scratch);
        self.fast.ring.push(&self.fast.disk, scratch)
    }

    /// The position of the open segment, or else of the next one.
    pub(super) fn segment_start(&self) -> LogPosition {
        let filled = self.tail.open.as_ref().map_or(0, |open| open.filling.offset());
        LogPosition(self.fast.ring.head().0 - u64::from(filled))
    }
}
