//! The log's latest bytes, kept in staging on their way to the device.
//!
//! The byte at log position `p` lies at `p % size`. Staging's cursor says how far the device has
//! been written, so after a kill the device and the `size` bytes from the cursor are the whole log.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;
use thermocline_devices::{AlignedBuf, Staging};

use super::primitives::AtomicU64;
use crate::Result;
use crate::device::Disk;
use crate::ids::{LogPosition, SegmentId};
use crate::layout::Geometry;

const MAX_WRITE: usize = 1 << 20;
/// So many writes into the first half of a segment mean that many more will follow.
const FREQUENT_WRITES: u32 = 4;
/// The most that is copied in one hold of the lock, so that nobody has to sleep on it.
const SLICE: usize = 16 << 10;

pub(super) struct StagingRing {
    geometry: Geometry,
    shared: Mutex<RingState>,
    /// Both change only under the lock, and `written <= head <= written + size`.
    head: AtomicU64,
    written: AtomicU64,
    /// Held by whoever is writing to the device.
    writer: Mutex<DeviceWriter>,
}

struct DeviceWriter {
    buffer: AlignedBuf,
    /// The writes so far into the segment that holds the position `written`.
    writes: u32,
    /// Whether that segment has been zeroed, or found to need no zeroing.
    is_prepared: bool,
}

struct RingState {
    staging: Box<dyn Staging>,
    /// The segment that holds the position `written`, and those after it.
    destinations: VecDeque<SegmentId>,
}

impl StagingRing {
    /// Leaves staging as it is until the first push: until then it may be the old log's only copy.
    pub(super) fn new(disk: &Disk, geometry: Geometry, staging: Box<dyn Staging>) -> Self {
        Self {
            geometry,
            shared: Mutex::new(RingState { staging, destinations: VecDeque::new() }),
            head: AtomicU64::new(0),
            written: AtomicU64::new(0),
            writer: Mutex::new(DeviceWriter {
                buffer: disk.buffer(MAX_WRITE.min(geometry.segment_size as usize)),
                writes: 0,
                is_prepared: false,
            }),
        }
    }

    pub(super) fn head(&self) -> LogPosition {
        LogPosition(self.head.load(Ordering::Acquire))
    }

    fn written(&self) -> LogPosition {
        LogPosition(self.written.load(Ordering::Acquire))
    }

    /// Whether enough has gathered for a large write.
    pub(super) fn has_backlog(&self) -> bool {
        self.head() - self.written() >= self.geometry.bytes(1)
    }

    /// Names the segments that the next bytes go to.
    pub(super) fn extend(&self, parts: &[SegmentId]) {
        let mut shared = self.shared.lock();
        shared.staging.set_cursor(self.written().0);
        shared.destinations.extend(parts);
    }

    /// Only the holder of the log's tail may push. It writes to the device only if the ring is full.
    pub(super) fn push(&self, disk: &Disk, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let mut shared = self.shared.lock();
            let (head, size) = (self.head(), shared.staging.size());
            let at = (head.0 % size as u64) as usize;
            let room = size - (head - self.written()) as usize;
            let (now, later) = bytes.split_at(bytes.len().min(room).min(size - at).min(SLICE));
            shared.staging.write(at, now);
            self.head.store(head.0 + now.len() as u64, Ordering::Release);
            drop(shared);
            if room == 0 {
                self.write_up_to(disk, LogPosition(head.0 - size as u64 + self.geometry.bytes(1)))?;
            }
            bytes = later;
        }
        Ok(())
    }

    pub(super) fn push_zeros(&self, disk: &Disk, count: usize) -> Result<()> {
        static ZEROS: [u8; SLICE] = [0; SLICE];
        (0..count)
            .step_by(SLICE)
            .try_for_each(|done| self.push(disk, &ZEROS[..SLICE.min(count - done)]))
    }

    /// Writes every whole sector before `end`, which must not be past the head.
    pub(super) fn write_up_to(&self, disk: &Disk, end: LogPosition) -> Result<()> {
        let end = LogPosition(end.0 - end.0 % disk.sector() as u64);
        let segment_size = self.geometry.bytes(1);
        // The buffer is given up after each write, so that a short wait is not stuck behind a long one.
        while self.written() < end {
            let DeviceWriter { buffer, writes, is_prepared } = &mut *self.writer.lock();
            let start = self.written();
            let within = start.0 % segment_size;
            let len = (end - start).min(segment_size - within).min(buffer.len() as u64);
            let destination = self.shared.lock().destinations.front().copied();
            let Some(destination) = destination.filter(|_| len > 0) else { break };
            let sectors = &mut buffer[..len as usize];
            for (done, slice) in (0..).step_by(SLICE).zip(sectors.chunks_mut(SLICE)) {
                copy_out(&*self.shared.lock().staging, start + done, slice);
            }
            disk.write(self.geometry.span(destination).offset + within, sectors)?;

            let mut shared = self.shared.lock();
            *writes += 1;
            if within + len == segment_size {
                shared.destinations.pop_front();
                (*writes, *is_prepared) = (0, false);
            }
            shared.staging.set_cursor(start.0 + len);
            self.written.store(start.0 + len, Ordering::Release);
        }
        Ok(())
    }

    /// If syncs are coming a few sectors apart into a new part of the file, zeroes the rest of the
    /// segment. The first write of a sector changes the file's metadata, which halves their rate.
    pub(super) fn zero_ahead(
        &self,
        disk: &Disk,
        is_new: impl FnOnce(SegmentId) -> bool,
    ) -> Result<()> {
        let DeviceWriter { buffer, writes, is_prepared } = &mut *self.writer.lock();
        let (size, written) = (self.geometry.bytes(1), self.written().0);
        let is_worthwhile =
            *writes >= FREQUENT_WRITES && written % size < size / 2 && !disk.info().fixed_size;
        let destination = self.shared.lock().destinations.front().copied();
        let is_due = |&segment: &_| {
            is_worthwhile && !std::mem::replace(is_prepared, true) && is_new(segment)
        };
        let Some(segment) = destination.filter(is_due) else { return Ok(()) };
        buffer.fill(0);
        for start in (written % size..size).step_by(buffer.len()) {
            let len = buffer.len().min((size - start) as usize);
            disk.write(self.geometry.span(segment).offset + start, &buffer[..len])?;
        }
        Ok(())
    }

    /// As much of the end of `range` as the ring still holds. All before that is on the device.
    pub(super) fn read_end(&self, range: Range<LogPosition>) -> Vec<u8> {
        if !self.may_hold(range.end) {
            return Vec::new();
        }
        let shared = self.shared.lock();
        let start = range.start.max(self.oldest());
        let mut bytes = vec![0; (range.end - start) as usize];
        copy_out(&*shared.staging, start, &mut bytes);
        bytes
    }

    /// False once everything before `end` has left the ring for good.
    pub(super) fn may_hold(&self, end: LogPosition) -> bool {
        end > self.oldest()
    }

    fn oldest(&self) -> LogPosition {
        LogPosition(self.head().0.saturating_sub(self.geometry.staging_size() as u64))
    }
}

/// `out` must be no longer than staging.
pub(super) fn copy_out(staging: &dyn Staging, from: LogPosition, out: &mut [u8]) {
    let at = (from.0 % staging.size() as u64) as usize;
    let (before_wrap, after_wrap) = out.split_at_mut(out.len().min(staging.size() - at));
    staging.read(at, before_wrap);
    staging.read(0, after_wrap);
}
