//! The fast tier's free segments.
//!
//! Some are always kept from the log: without them, a full tier could neither clean nor commit
//! the manifest that frees what it has cleaned. Beyond those, a free segment may be *hollow*: its
//! space has been given back. It then counts like one that the device has yet to grow to.

use std::collections::BTreeSet;

use crate::Result;
use crate::device::{Disk, FreeList, Span, SurplusWatch};
use crate::ids::SegmentId;
use crate::layout::Geometry;

/// A superblock can list about 5,400 segments. The rest is room for the bitmaps to grow.
const MOST_FOR_MANIFEST: usize = 4096;

/// The fewest that are kept for the survivors of cleaning.
const FOR_CLEANING: usize = 3;
/// Those of them that fast runs leave free. A slice may free nothing and lengthen the manifest, and
/// the commit after that must find room too.
const LEFT_BY_RUNS: usize = 1;

pub(crate) struct FreeSegments {
    geometry: Geometry,
    /// The most bytes that the tier may occupy.
    capacity: u64,
    /// The segments within the size of the device.
    grown: usize,
    /// The filesystem refused the last attempt to grow. Until one succeeds, the tier is this small.
    blocked: bool,
    /// Named neither by the manifest nor by anybody in memory, and ready to be written.
    free: BTreeSet<SegmentId>,
    /// The same, but without space.
    hollow: BTreeSet<SegmentId>,
    /// Those that have been used since they were last given space, as far as this opening knows.
    written: BTreeSet<SegmentId>,
    /// The segments that hold the manifest.
    manifest: Vec<SegmentId>,
    /// Those that the next one is known to need besides.
    manifest_growth: usize,
    /// Kept from the log for the next spill, and for merging fast runs. They count as usable.
    for_runs: usize,
    watch: SurplusWatch,
}

impl FreeSegments {
    pub(super) fn new(
        geometry: Geometry,
        capacity: u64,
        grown: usize,
        manifest: Vec<SegmentId>,
        in_use: impl Iterator<Item = SegmentId>,
    ) -> Self {
        let mut free: BTreeSet<_> = (0..grown as u32).map(SegmentId).collect();
        for id in in_use.chain(manifest.iter().copied()) {
            free.remove(&id);
        }
        Self {
            geometry,
            capacity,
            grown,
            blocked: false,
            free,
            hollow: BTreeSet::new(),
            written: BTreeSet::new(),
            manifest,
            manifest_growth: 0,
            for_runs: 0,
            watch: SurplusWatch::default(),
        }
    }

    /// For an opening, before any segment is taken.
    pub(crate) fn find_holes(&mut self, disk: &Disk) -> Result<()> {
        for hole in disk.holes()? {
            let [first, last] = [hole.start, hole.end - 1].map(|at| self.geometry.segments_in(at));
            let ids = (first..self.grown.min(last + 1)).map(|id| SegmentId(id as u32));
            self.hollow.extend(ids.filter(|id| self.free.remove(id)));
        }
        Ok(())
    }

    pub(crate) fn capacity(&self) -> u64 {
        self.capacity
    }

    pub(crate) fn grown(&self) -> usize {
        self.grown
    }

    /// Whether a manifest of `extra` more segments would take too much of the tier. It lists every
    /// extent, so the fast tier bounds the slow one.
    pub(crate) fn manifest_is_full(&self, extra: usize) -> bool {
        self.manifest.len() + extra > self.most_for_manifest()
    }

    pub(crate) fn expect_manifest_to_grow(&mut self, segments: usize) {
        self.manifest_growth = segments;
    }

    pub(crate) fn is_blocked(&self) -> bool {
        self.blocked
    }

    /// The segments that records can fill.
    pub(crate) fn usable(&self) -> usize {
        self.limit()
            .saturating_sub(self.reserve(self.limit()) - self.for_runs + self.manifest.len())
    }

    /// The segments that could be planned for the log, if `retiring` more were free.
    pub(crate) fn spare(&self, retiring: usize) -> usize {
        let unused = self.free.len() + retiring + (self.limit() - self.backed());
        unused.saturating_sub(self.reserve(self.limit()))
    }

    /// The segments that cleaning may fill.
    pub(crate) fn room_for_survivors(&self) -> usize {
        self.free.len().saturating_sub(self.manifest_reserve(self.backed()))
    }

    pub(crate) fn keep_for_runs(&mut self, segments: usize) {
        self.for_runs = segments;
    }

    /// Keeps less for runs, so that `count` segments are spare, if `runs` can then still be merged.
    /// It lasts until the next [`keep_for_runs`](Self::keep_for_runs).
    pub(crate) fn lend_to_log(&mut self, count: usize, runs: usize) -> bool {
        let kept = std::mem::take(&mut self.for_runs);
        // A merge never runs beside cleaning, and so can use its segments.
        let least = (runs + 1 + LEFT_BY_RUNS).saturating_sub(FOR_CLEANING);
        let left = self.spare(0).checked_sub(count).filter(|left| (least..kept).contains(left));
        self.for_runs = left.unwrap_or(kept);
        left.is_some()
    }

    /// The segments that fast runs may fill, if they give about as many back.
    pub(crate) fn room_for_runs(&self) -> usize {
        let unused = self.free.len() + (self.limit() - self.backed());
        unused.saturating_sub(self.manifest_reserve(self.limit()) + LEFT_BY_RUNS)
    }

    /// The same, for good: what a spill frees may first have to be cleaned.
    pub(crate) fn room_for_spill(&self) -> usize {
        self.room_for_runs().saturating_sub(FOR_CLEANING - LEFT_BY_RUNS)
    }

    /// `None` if there is no room.
    pub(crate) fn take_for_runs(&mut self, disk: &Disk, count: usize) -> Option<Vec<SegmentId>> {
        // If the device will not grow, there is less room, and a writer that needs more is told why.
        let _ = self.grow_for(disk, count);
        (count <= self.room_for_survivors()).then(|| self.take_lowest(count))
    }

    /// Grows the device, as far as it will, until `count` segments are free beyond the reserve.
    pub(super) fn grow_for(&mut self, disk: &Disk, count: usize) -> Result<()> {
        let most = self.geometry.segments_in(self.capacity);
        let mut stride = usize::MAX;
        loop {
            let lacking = (count + self.reserve(self.backed())).saturating_sub(self.free.len());
            let (first, available) = match self.hollow.first() {
                Some(first) => (first.0 as usize, adjacent(self.hollow.iter().take(lacking))),
                None => (self.grown, most.saturating_sub(self.grown)),
            };
            let step = lacking.min(available).min(stride);
            if step == 0 {
                return Ok(());
            }
            self.blocked = true;
            self.blocked = !match first < self.grown {
                true => disk.allocate(self.span_of(first, step))?,
                false => disk.grow(self.geometry.tier_size(first + step))?,
            };
            if self.blocked {
                stride = step / 2;
            } else {
                for id in (first..first + step).map(|id| SegmentId(id as u32)) {
                    self.hollow.remove(&id);
                    self.free.insert(id);
                }
                self.grown = self.grown.max(first + step);
            }
        }
    }

    /// Asks the filesystem again, if it refused before.
    pub(crate) fn retry_growth(&mut self, disk: &Disk) -> Result<()> {
        if self.blocked { self.grow_for(disk, self.free.len() + 1) } else { Ok(()) }
    }

    /// Chooses up to `count` segments for the log, first from `retiring`. Those are not free until
    /// the manifest that plans them is committed, and the log does not enter them before that.
    pub(super) fn take_for_log(
        &mut self,
        count: usize,
        retiring: &mut Vec<SegmentId>,
    ) -> Vec<SegmentId> {
        self.written.extend(retiring.iter());
        let spare = (self.free.len() + retiring.len()).saturating_sub(self.reserve(self.backed()));
        let lowest_free = std::iter::from_fn(|| self.free.pop_first());
        let mut taken: Vec<_> = std::iter::from_fn(|| retiring.pop())
            .chain(lowest_free)
            .take(count.min(spare))
            .collect();
        taken.sort_unstable();
        taken
    }

    /// Whether its sectors have probably never been written.
    pub(super) fn is_new(&self, id: SegmentId) -> bool {
        !self.written.contains(&id)
    }

    pub(super) fn take_for_survivors(&mut self) -> Option<SegmentId> {
        (self.room_for_survivors() > 0).then(|| self.free.pop_first()).flatten()
    }

    /// Takes `needed`, and up to half as many again for later edits if they can be spared.
    pub(crate) fn take_for_manifest(&mut self, needed: usize) -> Option<Vec<SegmentId>> {
        let spare = (self.free.len() + self.manifest.len())
            .saturating_sub(self.reserve(self.backed()) + 2 * needed);
        let extra =
            (needed / 2).min(spare / 2).min((self.most_for_manifest() / 2).saturating_sub(needed));
        (needed <= self.free.len()).then(|| self.take_lowest(needed + extra))
    }

    /// Frees the old manifest's segments, now that the new one is committed.
    pub(crate) fn replace_manifest(&mut self, manifest: Vec<SegmentId>) {
        let old = std::mem::replace(&mut self.manifest, manifest);
        self.release(old);
    }

    pub(crate) fn release(&mut self, ids: impl IntoIterator<Item = SegmentId>) {
        let before = self.surplus();
        for id in ids {
            self.free.insert(id);
            self.written.insert(id);
        }
        self.watch.freed(before, self.surplus());
    }

    /// The segments that have space.
    fn backed(&self) -> usize {
        self.grown - self.hollow.len()
    }

    /// A tier keeps as many as a new one has.
    fn surplus_segments(&self) -> usize {
        let beyond_reserve = self.free.len().saturating_sub(self.reserve(self.backed()));
        beyond_reserve.min(self.backed().saturating_sub(Geometry::MIN_GROWN as usize))
    }

    fn span_of(&self, first: usize, count: usize) -> Span {
        Span { len: self.geometry.bytes(count), ..self.geometry.span(SegmentId(first as u32)) }
    }

    fn take_lowest(&mut self, count: usize) -> Vec<SegmentId> {
        std::iter::from_fn(|| self.free.pop_first()).take(count).collect()
    }

    fn most_for_manifest(&self) -> usize {
        (self.usable() / 6).clamp(1, MOST_FOR_MANIFEST)
    }

    fn limit(&self) -> usize {
        if self.blocked {
            self.backed()
        } else {
            self.geometry.segments_in(self.capacity).max(self.grown)
        }
    }

    fn reserve(&self, segments: usize) -> usize {
        (segments / 32).max(FOR_CLEANING) + self.manifest_reserve(segments) + self.for_runs
    }

    /// Room for the next manifest, even if a whole plan of tiny records has swollen its bitmaps.
    fn manifest_reserve(&self, segments: usize) -> usize {
        self.manifest.len() + self.manifest_growth + 1 + segments / 512
    }
}

impl FreeList for FreeSegments {
    fn occupied(&self) -> u64 {
        self.geometry.tier_size(self.backed())
    }

    fn surplus(&self) -> u64 {
        self.geometry.bytes(self.surplus_segments())
    }

    fn watch(&mut self) -> &mut SurplusWatch {
        &mut self.watch
    }

    /// The highest go first, because the lowest are taken first.
    fn give_back(&mut self, disk: &Disk, most: u64) -> u64 {
        let wanted = self.surplus_segments().min(self.geometry.segments_for(most));
        let count = adjacent(self.free.iter().rev().take(wanted));
        let Some(&first) = self.free.iter().rev().take(count).next_back() else { return 0 };
        let span = self.span_of(first.0 as usize, count);
        if !disk.discard(span) {
            return 0;
        }
        for id in self.free.split_off(&first) {
            self.hollow.insert(id);
            self.written.remove(&id);
        }
        self.blocked = false;
        span.len
    }
}

/// How many of the first `ids`, which ascend or descend, lie side by side.
fn adjacent<'a>(ids: impl Iterator<Item = &'a SegmentId>) -> usize {
    let mut first = None;
    (0..).zip(ids).take_while(|&(at, id)| first.get_or_insert(id.0).abs_diff(id.0) == at).count()
}
