//! The slow tier's free space.
//!
//! Some is always kept from new records: without it, a full tier could take neither the
//! tombstones that delete from it nor the merge that gives the space back. Beyond that, free
//! space may be *hollow*: it has been given back, and counts like space that the device has yet to
//! grow to.

use smallvec::smallvec;

use super::span_set::SpanSet;
use crate::Result;
use crate::device::{Disk, FreeList, HEADER_LEN, Span, Storage, SurplusWatch};
use crate::ids::Offset;
use crate::layout::Shape;
use crate::runs::{MAX_SPANS, Purpose, Spans};

pub(super) struct FreeSpace {
    shape: Shape,
    sector: u64,
    /// The end of the device.
    grown: Offset,
    /// The filesystem refused the last attempt to grow. Until one succeeds, the tier is this small.
    blocked: bool,
    /// Each byte of it is in one of the next two as well.
    free: SpanSet,
    backed: SpanSet,
    hollow: SpanSet,
    used: u64,
    /// The end of the last allocation. Going on from there saves a seek.
    rover: Offset,
    watch: SurplusWatch,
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
            free: SpanSet::default(),
            backed: SpanSet::default(),
            hollow: SpanSet::default(),
            used,
            rover: Offset(0),
            watch: SurplusWatch::default(),
        };
        let mut start = Offset(HEADER_LEN);
        for span in in_use.into_iter().chain([Span { offset: grown, len: 0 }]) {
            space.add_free(start, span.offset);
            start = span.end();
        }
        for hole in storage.disk().map_or(Ok(Vec::new()), Disk::holes)? {
            let touched =
                Offset(hole.start / sector * sector)..Offset(hole.end.next_multiple_of(sector));
            space.backed.within(touched).into_iter().for_each(|span| space.make_hollow(span));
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
        if !self.blocked {
            let unused = (self.end() - Offset(HEADER_LEN)).saturating_sub(self.used);
            return unused.saturating_sub(self.reserve(purpose, self.end().0));
        }
        // The tier may be small, and then the reserve grows by a byte for each that is taken.
        let unused = self.occupied().saturating_sub(HEADER_LEN + self.used);
        let beyond_reserve = |data| unused.saturating_sub(self.reserve(purpose, data));
        beyond_reserve(u64::MAX).max(beyond_reserve(self.used) / 2)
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
        if !self.occupy(storage, needed.0)? {
            return Ok(None);
        }
        if self.find_whole(&self.free, len).is_none() && !self.blocked {
            self.grow_to(storage, self.grown + len)?;
        }
        let anywhere = self.find(&self.free, len).filter(|_| !self.blocked);
        let spans = match anywhere {
            Some(spans) if self.fill_holes_in(storage, &spans)? => Some(spans),
            _ => self.find(&self.backed, len),
        };
        let Some(spans) = spans else { return Ok(None) };
        for &span in &spans {
            self.free.remove(span);
            self.backed.remove(span);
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
        let before = self.surplus();
        for span in spans {
            self.used -= span.len;
            self.add_free(span.offset, span.end());
        }
        self.watch.freed(before, self.surplus());
    }

    pub(super) fn retry_growth(&mut self, storage: &Storage) -> Result<()> {
        if self.blocked {
            self.occupy(storage, (self.occupied() + self.shape.extent_size).min(self.end().0))?;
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

    /// Fills holes, and then grows the device, until the tier occupies `size` bytes.
    fn occupy(&mut self, storage: &Storage, size: u64) -> Result<bool> {
        while self.occupied() < size && size <= self.end().0 {
            let lacking = (size - self.occupied()).next_multiple_of(self.sector);
            let first_hole = self.hollow.iter().next();
            let has_grown = match first_hole {
                Some(hole) => {
                    self.fill_hole(storage, Span { len: hole.len.min(lacking), ..hole })?
                }
                None => self.grow_to(storage, Offset(size))?,
            };
            if !has_grown {
                break;
            }
        }
        Ok(size <= self.occupied())
    }

    fn fill_holes_in(&mut self, storage: &Storage, spans: &[Span]) -> Result<bool> {
        for span in spans {
            for hole in self.hollow.within(span.offset..span.end()) {
                if !self.fill_hole(storage, hole)? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    fn fill_hole(&mut self, storage: &Storage, hole: Span) -> Result<bool> {
        self.blocked = !storage.disk().map_or(Ok(true), |disk| disk.allocate(hole))?;
        if !self.blocked {
            self.hollow.remove(hole);
            self.backed.insert(hole);
        }
        Ok(!self.blocked)
    }

    fn make_hollow(&mut self, span: Span) {
        self.backed.remove(span);
        self.hollow.insert(span);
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

    fn find(&self, among: &SpanSet, len: u64) -> Option<Spans> {
        self.find_whole(among, len).or_else(|| find_pieces(among, len))
    }

    fn find_whole(&self, among: &SpanSet, len: u64) -> Option<Spans> {
        let mut gaps = among.starting_at(self.rover).into_iter().chain(among.iter());
        gaps.find(|gap| gap.len >= len).map(|gap| smallvec![Span { len, ..gap }])
    }

    /// Only whole sectors: the tier may have been written on a device with smaller ones.
    fn add_free(&mut self, start: Offset, end: Offset) {
        let start = Offset(start.0.next_multiple_of(self.sector));
        let end = Offset(end.0 / self.sector * self.sector);
        if start < end {
            let span = Span { offset: start, len: end - start };
            self.free.insert(span);
            self.backed.insert(span);
        }
    }
}

impl FreeList for FreeSpace {
    fn occupied(&self) -> u64 {
        self.grown.0 - self.hollow.bytes()
    }

    fn surplus(&self) -> u64 {
        let kept = self.reserve(Purpose::Records, self.used);
        self.backed.bytes().saturating_sub(kept) / self.sector * self.sector
    }

    fn watch(&mut self) -> &mut SurplusWatch {
        &mut self.watch
    }

    /// The lowest goes first, so that a freed extent loses its header before the rest. Otherwise a
    /// salvage would find it, and take it for a damaged one.
    fn give_back(&mut self, disk: &Disk, most: u64) -> u64 {
        let wanted = self.surplus().min(most.next_multiple_of(self.sector));
        let first = self.backed.iter().next().map(|gap| Span { len: gap.len.min(wanted), ..gap });
        let Some(span) = first.filter(|&span| span.len > 0 && disk.discard(span)) else { return 0 };
        self.make_hollow(span);
        self.blocked = false;
        span.len
    }
}

fn find_pieces(among: &SpanSet, mut len: u64) -> Option<Spans> {
    let mut gaps: Vec<_> = among.iter().collect();
    gaps.sort_by_key(|gap| std::cmp::Reverse(gap.len));
    let mut spans = Spans::new();
    for gap in gaps.into_iter().take(MAX_SPANS) {
        spans.push(Span { len: gap.len.min(len), ..gap });
        len -= gap.len.min(len);
        if len == 0 {
            return Some(spans);
        }
    }
    None
}
