//! Copying each extent's index into a note, so that no get has to fetch it from the slow tier.
//!
//! So is its range filter, which is several times larger, if scans read its run in vain.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;

use super::Tiers;
use crate::log::NoteId;
use crate::runs::{Extent, RunSet, Section};
use crate::slow::note_of_copy;
use crate::{Error, Result};

/// The parts of the fast tier that copies may take: of indexes, of the range filters that no scan
/// wants yet, and of those that are wanted.
const INDEX_SHARE: u64 = 4;
const RANGE_FILTER_SHARES: (u64, u64) = (64, 8);
/// Each may cost a read of the slow tier.
const COPIES_PER_STEP: usize = 96;

pub(crate) struct SectionCopier {
    /// Some extent may have no copy of its index on the fast tier.
    has_work: AtomicBool,
}

impl SectionCopier {
    pub(super) fn new() -> Self {
        Self { has_work: true.into() }
    }

    /// For after the set of runs has changed.
    pub(super) fn update(&self, tiers: &Tiers) -> Result<()> {
        self.has_work.store(true, Ordering::Relaxed);
        self.step(tiers).map(drop)
    }

    pub(crate) fn notice_scan(&self, tiers: &Tiers) {
        if tiers.slow.store.range_filter_demand.take_notice() {
            self.has_work.store(true, Ordering::Relaxed);
            tiers.wakers.migrator.wake();
        }
    }

    /// Makes some of the copies that are missing. Returns whether it made any.
    pub(crate) fn step(&self, tiers: &Tiers) -> Result<bool> {
        let unsaved = &self.has_work;
        if !unsaved.swap(false, Ordering::Relaxed) {
            return Ok(false);
        }
        let (runs, notes) = drop_orphaned_notes(tiers);
        let (demand, occupancy) = (&tiers.slow.store.range_filter_demand, tiers.occupancy());
        let (in_demand, others): (Vec<_>, Vec<_>) =
            runs.runs.iter().partition(|run| demand.includes(run.id));
        let (mut made, mut may_read) = (0, !tiers.health.is_resting());
        for (section, runs, is_needed, share) in [
            (Section::Index, runs.runs.iter().collect(), true, INDEX_SHARE),
            (Section::RangeFilter, in_demand, true, RANGE_FILTER_SHARES.1),
            (Section::RangeFilter, others, false, RANGE_FILTER_SHARES.0),
        ] {
            let len = |extent: &Extent| extent.info.len_of(section);
            let (copied, missing): (Vec<_>, Vec<_>) = (runs.iter().flat_map(|run| run.extents()))
                .partition(|extent| notes.contains(&note_of_copy(extent.info.id, section)));
            let mut used: u64 = copied.iter().map(|extent| len(extent)).sum();
            for extent in missing {
                // Nobody may ever want a range filter, so none is fetched before somebody has.
                let is_wanted = is_needed || extent.pager().is_in_memory(section);
                let fits = is_wanted
                    && used + len(extent)
                        <= occupancy.usable as u64 * occupancy.segment_bytes / share;
                if let Some(stored) =
                    fits.then(|| section_to_copy(tiers, extent, section, &mut may_read)).flatten()
                {
                    if made == COPIES_PER_STEP
                        || !tiers.write_note(note_of_copy(extent.info.id, section), &stored)?
                    {
                        unsaved.store(true, Ordering::Relaxed);
                        return Ok(made > 0);
                    }
                    extent.pager().forget_stored(section);
                    (used, made) = (used + len(extent), made + 1);
                }
                if !is_needed {
                    extent.pager().forget_stored(section);
                }
            }
        }
        Ok(made > 0)
    }
}

/// `None` if it cannot be had before the runs next change. A bucket is not asked again after a
/// failure, because each request could take half a minute.
fn section_to_copy(
    tiers: &Tiers,
    extent: &Extent,
    section: Section,
    may_read: &mut bool,
) -> Option<Bytes> {
    if !*may_read && !extent.pager().is_in_memory(section) {
        return None;
    }
    let stored = extent.pager().stored(section);
    *may_read &=
        tiers.slow.storage().bucket().is_none() || !matches!(stored, Err(Error::Io { .. }));
    stored.ok().flatten()
}

/// Returns the runs, and the notes that there were.
fn drop_orphaned_notes(tiers: &Tiers) -> (Arc<RunSet>, BTreeSet<NoteId>) {
    let mut index = tiers.log.index.write();
    let runs = tiers.slow.runs();
    let parts = runs
        .extents()
        .flat_map(|extent| Section::ALL.map(|section| note_of_copy(extent.info.id, section)));
    let fast = tiers.fast.runs();
    let rows = fast.extents().map(|extent| NoteId::RowHeat(extent.info.id));
    let segments = index.segments.iter().map(|usage| NoteId::Heat(usage.segment.generation));
    let (subjects, notes): (BTreeSet<_>, BTreeSet<_>) =
        (parts.chain(segments).chain(rows).collect(), index.notes().collect());
    let is_unwanted = |note: &&NoteId| match note {
        NoteId::Slice(_) => tiers.heat.sampler().is_none(),
        note => **note != NoteId::RangeHeat,
    };
    notes
        .difference(&subjects)
        .filter(is_unwanted)
        .for_each(|&orphan| index.set_note(orphan, None));
    (runs, notes)
}
