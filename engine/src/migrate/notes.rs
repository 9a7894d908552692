//! Notes: what the engine keeps in the log for itself, when there is room.
//!
//! Each extent's outline is copied into one, so that no get has to fetch it from the slow tier.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;

use super::Need;
use crate::Result;
use crate::base::{ExtentId, Kind, Seq, Version};
use crate::fast::{FastTier, NoteId, Role, StoredValue};
use crate::slow::OutlineCopies;
use crate::store::Store;

/// Notes may take up to this part of the fast tier. Outlines beyond it stay on the slow tier.
const MAX_SHARE: u64 = 3;

impl OutlineCopies for FastTier {
    fn fetch(&self, extent: ExtentId) -> Option<Vec<u8>> {
        self.read_note(NoteId::Outline(extent))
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

    /// Drops the notes whose subject is gone, and copies the outlines that have no copy.
    /// Returns whether it wrote any.
    pub(super) fn save_outlines(&self) -> Result<bool> {
        let unsaved = &self.migration.outlines_unsaved;
        if !unsaved.swap(false, Ordering::Relaxed) {
            return Ok(false);
        }
        let mut index = self.fast.index.write();
        let runs = self.slow.runs();
        let extents = runs.extents().map(|extent| NoteId::Outline(extent.info.id));
        let segments = index.segments.iter().map(|usage| NoteId::Heat(usage.segment.generation));
        let (subjects, notes): (BTreeSet<_>, BTreeSet<_>) =
            (extents.chain(segments).collect(), index.notes().collect());
        notes.difference(&subjects).for_each(|&orphan| index.set_note(orphan, None));
        drop(index);

        let levels = self.levels();
        let mut room = (levels.usable as u64 * levels.segment_bytes / MAX_SHARE)
            .saturating_sub(levels.note_bytes);
        let mut wrote = false;
        for extent in
            runs.extents().filter(|extent| !notes.contains(&NoteId::Outline(extent.info.id)))
        {
            let Some(left) = room.checked_sub(extent.info.outline.end - extent.info.outline.start)
            else {
                break;
            };
            let Ok(outline) = self.slow.stored_outline(extent) else { continue };
            if !self.write_note(NoteId::Outline(extent.info.id), &outline)? {
                unsaved.store(true, Ordering::Relaxed);
                break;
            }
            (room, wrote) = (left, true);
        }
        Ok(wrote)
    }
}
