//! The slow tier's free space.
//!
//! Some is always kept from new records: without it, a full tier could take neither the
//! tombstones that delete from it nor the merge that gives the space back.

use std::collections::BTreeMap;

use smallvec::smallvec;

use crate::Result;
use crate::device::{HEADER_LEN, Span, Storage};
use crate::ids::Offset;
use crate::layout::Shape;
use crate::runs::{MAX_SPANS, Purpose, Spans};

pub(super) struct FreeSpace {
    shape: Shape,
    sector: u64,
    /// The end of the space that the device has now.
    grown: Offset,
    /// The filesystem refused the last attempt to grow. Until one succeeds, the tier is this small.
    blocked: bool,
    free: BTreeMap<Offset, u64>,
    used: u64,
    /// The end of the last allocation. Going on from there saves a seek.
    rover: Offset,
}

impl FreeSpace {
    /// The spans `in_use` must be sorted, disjoint and within the device.
    pub(super) fn new(storage: &Storage, shape: Shape, in_use: Vec<Span>) -> Result<Self> {
        let sector = storage.sector() as u64;
        let size = match storage.disk() {
            Some(disk) => disk.size()?,
            None => in_use.last().map_or(0, |last| (last.end() + (sector - 1)).0),
        };
        let grown = Offset((size.min(shape.capacity) / sector * sector).max(HEADER_LEN));
        let used = in_use.iter().map(|span| span.len).sum();
        let mut space = Self {
            shape,
            sector,
            grown,
            blocked: false,
            free: BTreeMap::new(),
            used,
            rover: Offset(0),
        };
        let mut start = Offset(HEADER_LEN);
        for span in in_use.into_iter().chain([Span { offset: grown, len: 0 }]) {
            space.add_free(start, span.offset);
            start = span.end();
        }
        Ok(space)
    }

    pub(super) fn used(&self) -> u64 {
        self.used
    }

    pub(super) fn is_blocked(&self) -> bool {
        self.blocked
    }

    pub(super) fn room(&self, purpose: Purpose) -> u64 {
        let limit = if self.blocked { self.grown } else { self.end() };
        let unused = (limit - Offset(HEADER_LEN)).saturating_sub(self.used);
        unused.saturating_sub(self.reserve(purpose, limit.0))
    }

    /// `len` must be whole sectors. `None` if there is no room for this purpose.
    pub(super) fn allocate(
        &mut self,
        storage: &Storage,
        len: u64,
        purpose: Purpose,
    ) -> Result<Option<Spans>> {
        // The reserve must exist on the device, or a full filesystem would take it away.
        let needed = Offset(HEADER_LEN) + self.used + len + self.reserve(purpose, self.used + len);
        if !self.grow_to(storage, needed)? {
            return Ok(None);
        }
        if self.find_whole(len).is_none() && !self.blocked {
            self.grow_to(storage, self.grown + len)?;
        }
        let Some(spans) = self.find_whole(len).or_else(|| self.find_pieces(len)) else {
            return Ok(None);
        };
        for span in &spans {
            let whole = self.free.remove(&span.offset).unwrap_or(span.len);
            self.add_free(span.end(), span.offset + whole);
            self.rover = span.end();
        }
        self.used += len;
        Ok(Some(spans))
    }

    /// For extents that a search found, on a tier that will not be written.
    #[cfg(feature = "internals")]
    pub(super) fn count_as_used(&mut self, spans: &[Span]) {
        self.used += spans.iter().map(|span| span.len).sum::<u64>();
    }

    pub(super) fn release(&mut self, spans: &[Span]) {
        for span in spans {
            self.used -= span.len;
            self.add_free(span.offset, span.end());
        }
    }

    pub(super) fn retry_growth(&mut self, storage: &Storage) -> Result<()> {
        if self.blocked {
            self.grow_to(storage, self.grown + self.shape.extent_size)?;
        }
        Ok(())
    }

    /// A merge holds at most one part-read extent of each input, and never more than all the data.
    fn reserve(&self, purpose: Purpose, data: u64) -> u64 {
        let extent = self.shape.extent_size;
        let for_merge = (self.shape.max_runs as u64 * extent).min(data) + 2 * extent;
        match purpose {
            Purpose::Records => for_merge + 3 * extent,
            Purpose::Tombstones => for_merge,
            Purpose::Merge => 0,
        }
    }

    fn end(&self) -> Offset {
        Offset(self.shape.capacity / self.sector * self.sector)
    }

    fn grow_to(&mut self, storage: &Storage, end: Offset) -> Result<bool> {
        if self.grown < end && end <= self.end() {
            let end = Offset(end.0.next_multiple_of(self.sector));
            self.blocked = !storage.grow(end.0)?;
            if !self.blocked {
                self.add_free(self.grown, end);
                self.grown = end;
            }
        }
        Ok(end <= self.grown)
    }

    fn find_whole(&self, len: u64) -> Option<Spans> {
        let mut gaps = self.free.get_key_value(&self.rover).into_iter().chain(&self.free);
        gaps.find(|(_, gap)| **gap >= len).map(|(&offset, _)| smallvec![Span { offset, len }])
    }

    fn find_pieces(&self, mut len: u64) -> Option<Spans> {
        let mut gaps: Vec<_> = self.free.iter().collect();
        gaps.sort_by_key(|(_, gap)| std::cmp::Reverse(**gap));
        let mut spans = Spans::new();
        for (&offset, &gap) in gaps.into_iter().take(MAX_SPANS) {
            spans.push(Span { offset, len: gap.min(len) });
            len -= gap.min(len);
            if len == 0 {
                return Some(spans);
            }
        }
        None
    }

    /// Only whole sectors: the tier may have been written on a device with smaller ones.
    fn add_free(&mut self, start: Offset, end: Offset) {
        let mut start = Offset(start.0.next_multiple_of(self.sector));
        let mut end = Offset(end.0 / self.sector * self.sector);
        if start >= end {
            return;
        }
        if let Some((&before, &len)) = self.free.range(..start).next_back()
            && before + len == start
        {
            start = before;
        }
        end = end + self.free.remove(&end).unwrap_or(0);
        self.free.insert(start, end - start);
    }
}
