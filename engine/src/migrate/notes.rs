//! Notes: what the engine keeps in the log for itself, when there is room.
//!
//! Each extent's outline is copied into one, so that no get has to fetch it from the slow tier.
//! So is its range filter, which is several times larger, if the store is scanned.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;

use super::Need;
use crate::base::{ExtentId, Kind, Seq, Version};
use crate::fast::{FastTier, NoteId, Role, StoredValue};
use crate::slow::{Extent, OutlineCopies, Part, RunSet};
use crate::store::Store;
use crate::{Error, Result};

/// The parts of the fast tier that copies may take: of outlines, and of range filters before and
/// after a scan has first asked for one.
const OUTLINE_SHARE: u64 = 4;
const RANGE_FILTER_SHARES: (u64, u64) = (64, 8);
/// Each may cost a read of the slow tier.
const COPIES_PER_STEP: usize = 96;

fn note_of(extent: ExtentId, part: Part) -> NoteId {
    match part {
        Part::Outline => NoteId::Outline(extent),
        Part::RangeFilter => NoteId::RangeFilter(extent),
    }
}

impl OutlineCopies for FastTier {
    fn fetch(&self, extent: ExtentId, part: Part) -> Option<Vec<u8>> {
        self.read_note(note_of(extent, part))
    }
}

impl Store {
    /// Returns false if the log has no room just now.
    pub(super) fn write_note(&self, id: NoteId, contents: &[u8]) -> Result<bool> {
        let (key, stored) = (id.key(), StoredValue::new(contents));
        let record = stored.record(Role::Note, &key, Version::new(Seq(0), Kind::Value));
        for may_checkpoint in [true, false] {
            let mut log = self.fast.log();
            let need = Need::for_note(log.segments_needed(&[record]));
            if self.has_room(&log, need) {
                let place = log.append(&record)?;
                self.fast.index.write().set_note(id, Some(place));
                self.wakers.log.wake();
                return Ok(true);
            }
            drop(log);
            if !(may_checkpoint && self.extend_plan(&self.levels(), need)?) {
                break;
            }
        }
        Ok(false)
    }

    /// For after the set of runs has changed.
    pub(super) fn update_outline_copies(&self) -> Result<()> {
        self.migration.outlines_unsaved.store(true, Ordering::Relaxed);
        self.save_outlines().map(drop)
    }

    /// The first scan that asks for a range filter has them all copied.
    pub(crate) fn notice_scan(&self) {
        let copies_them = &self.migration.copies_range_filters;
        if !copies_them.load(Ordering::Relaxed) && self.slow.uses_range_filters() {
            copies_them.store(true, Ordering::Relaxed);
            self.migration.outlines_unsaved.store(true, Ordering::Relaxed);
            self.wakers.migrator.wake();
        }
    }

    /// Makes some of the copies that are missing. Returns whether it made any.
    pub(super) fn save_outlines(&self) -> Result<bool> {
        let unsaved = &self.migration.outlines_unsaved;
        if !unsaved.swap(false, Ordering::Relaxed) {
            return Ok(false);
        }
        let (runs, notes) = self.drop_orphaned_notes();
        let (is_scanned, levels) = (self.slow.uses_range_filters(), self.levels());
        let range_filter_share =
            if is_scanned { RANGE_FILTER_SHARES.1 } else { RANGE_FILTER_SHARES.0 };
        let (mut made, mut may_read) = (0, !self.migration.health.is_resting());
        for (part, share) in
            [(Part::Outline, OUTLINE_SHARE), (Part::RangeFilter, range_filter_share)]
        {
            let len = |extent: &Extent| extent.place_of(part).end - extent.place_of(part).start;
            let (copied, missing): (Vec<_>, Vec<_>) =
                runs.extents().partition(|extent| notes.contains(&note_of(extent.info.id, part)));
            let mut used: u64 = copied.iter().map(|extent| len(extent)).sum();
            for extent in missing {
                let fits =
                    used + len(extent) <= levels.usable as u64 * levels.segment_bytes / share;
                if let Some(stored) =
                    fits.then(|| self.part_to_copy(extent, part, &mut may_read)).flatten()
                {
                    if made == COPIES_PER_STEP
                        || !self.write_note(note_of(extent.info.id, part), &stored)?
                    {
                        unsaved.store(true, Ordering::Relaxed);
                        return Ok(made > 0);
                    }
                    (used, made) = (used + len(extent), made + 1);
                }
                if part == Part::RangeFilter && !is_scanned {
                    self.slow.forget(extent, part);
                }
            }
        }
        Ok(made > 0)
    }

    /// `None` if it cannot be had before the runs next change. A bucket is not asked again after a
    /// failure, because each request could take half a minute.
    fn part_to_copy(&self, extent: &Extent, part: Part, may_read: &mut bool) -> Option<Vec<u8>> {
        if !*may_read && !self.slow.is_nearby(extent, part) {
            return None;
        }
        let stored = self.slow.stored_part(extent, part);
        *may_read &=
            self.slow.medium.bucket().is_none() || !matches!(stored, Err(Error::Io { .. }));
        stored.ok().flatten()
    }

    /// Returns the runs, and the notes that there were.
    fn drop_orphaned_notes(&self) -> (std::sync::Arc<RunSet>, BTreeSet<NoteId>) {
        let mut index = self.fast.index.write();
        let runs = self.slow.runs();
        let parts = runs.extents().flat_map(|extent| {
            [Part::Outline, Part::RangeFilter].map(|part| note_of(extent.info.id, part))
        });
        let segments = index.segments.iter().map(|usage| NoteId::Heat(usage.segment.generation));
        let (subjects, notes): (BTreeSet<_>, BTreeSet<_>) =
            (parts.chain(segments).collect(), index.notes().collect());
        let is_unwanted =
            |note: &&NoteId| !matches!(note, NoteId::Slice(_)) || self.heat.sampler().is_none();
        notes
            .difference(&subjects)
            .filter(is_unwanted)
            .for_each(|&orphan| index.set_note(orphan, None));
        (runs, notes)
    }
}
