//! Extents on the fast tier. Each takes whole segments, nearly always one, so none needs cleaning.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::device::Chunk;
use crate::ids::Offset;
use crate::log::{Log, NoteId};
use crate::runs::{ExtentBytes, ExtentInfo, MAX_SPANS, Purpose, RunSetState, Space, Spans};
use crate::{Error, Result, Tier};

const READ_AHEAD: (u64, usize) = (128 << 10, 1);

pub(super) struct FastSpace {
    log: Arc<Log>,
    used: AtomicU64,
}

impl FastSpace {
    pub(super) fn new(log: Arc<Log>, state: &RunSetState) -> Self {
        Self { log, used: state.extents().map(ExtentInfo::size).sum::<u64>().into() }
    }
}

impl Space for FastSpace {
    fn sector(&self) -> usize {
        self.log.disk.sector()
    }

    fn alignment(&self) -> usize {
        self.log.disk.info().alignment
    }

    fn room(&self, _: Purpose) -> u64 {
        self.log.geometry.bytes(self.log.space.lock().room_for_runs())
    }

    fn used(&self) -> u64 {
        self.used.load(Ordering::Relaxed)
    }

    fn allocate(&self, len: u64, _: Purpose) -> Result<Option<Spans>> {
        let Log { disk, geometry, space, .. } = &*self.log;
        let count = Some(geometry.segments_for(len)).filter(|&count| count <= MAX_SPANS);
        let Some(segments) = count.and_then(|count| space.lock().take_for_runs(disk, count)) else {
            return Ok(None);
        };
        self.used.fetch_add(geometry.bytes(segments.len()), Ordering::Relaxed);
        Ok(Some(segments.into_iter().map(|id| geometry.span(id)).collect()))
    }

    fn release(&self, extent: &ExtentInfo) {
        let segments = extent.spans.iter().filter_map(|&span| self.log.geometry.segment_of(span));
        self.log.space.lock().release(segments);
        self.used.fetch_sub(extent.size(), Ordering::Relaxed);
    }

    fn write(&self, extent: &ExtentInfo, bytes: &[u8]) -> Result<()> {
        self.log.disk.write_split(&extent.spans, bytes)
    }

    fn failed_syncs(&self) -> u64 {
        self.log.disk.failed_syncs()
    }

    fn read(&self, extent: &ExtentInfo, range: Range<u64>) -> Result<Chunk> {
        self.log.disk.read_joined(&extent.locate(range))
    }

    fn read_each(&self, wanted: &[ExtentBytes<'_>]) -> Vec<Result<Chunk>> {
        match self.read_for_get(wanted) {
            Ok(chunks) => chunks.into_iter().map(Ok).collect(),
            // One unreadable sector must not fail the reads beside it.
            Err(_) => {
                wanted.iter().map(|(extent, range)| self.read(extent, range.clone())).collect()
            }
        }
    }

    fn read_for_get(&self, wanted: &[ExtentBytes<'_>]) -> Result<Vec<Chunk>> {
        if let [(extent, range)] = wanted {
            return Ok(vec![self.read(extent, range.clone())?]);
        }
        let spans = wanted.iter().map(|(extent, range)| extent.locate(range.clone()));
        self.log.disk.read_all_joined(&Vec::from_iter(spans))
    }

    fn read_ahead(&self) -> (u64, usize) {
        READ_AHEAD
    }

    fn saved_heat(&self, extent: &ExtentInfo) -> Option<Vec<u8>> {
        self.log.reader().read_note(NoteId::RowHeat(extent.id))
    }

    fn damaged(&self, extent: &ExtentInfo, offset: u64, part: &'static str) -> Error {
        self.log.disk.damaged(extent.device_offset(offset), part)
    }

    fn is_site_of(&self, extent: &ExtentInfo, error: &Error) -> bool {
        matches!(error, Error::Damaged { tier: Tier::Fast, offset, .. } if extent.holds(Offset(*offset)))
    }
}
