//! Rebuilding the index: from the summaries and bitmaps, then from the log's tail.

use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use smallvec::smallvec;
use thermocline_devices::Staging;

use super::free_segments::FreeSegments;
use super::replay::{Replay, Replayed};
use super::ring::StagingRing;
use super::segment::SegmentSource;
use super::state::SegmentState;
use super::writer::Tail;
use super::{Directive, Head, Index, Log, LogState, LogVersion, NoteId, Place, Role, Segment};
use crate::cache::Caches;
use crate::device::{Disk, OpenMode};
use crate::ids::{IdSource, SegmentId, Seq, Slot, StoreId};
use crate::layout::Geometry;
use crate::{Error, Result};

/// What it takes to open the fast tier.
pub(crate) struct Recovery {
    pub(crate) disk: Disk,
    pub(crate) staging: Box<dyn Staging>,
    pub(crate) geometry: Geometry,
    pub(crate) store: StoreId,
    pub(crate) ids: Arc<IdSource>,
    pub(crate) caches: Arc<Caches>,
    pub(crate) state: LogState,
    /// The segments of the manifest that `state` came from.
    pub(crate) manifest: Vec<SegmentId>,
    /// Those that hold fast runs.
    pub(crate) in_runs: Vec<SegmentId>,
    pub(crate) mode: OpenMode,
}

impl Recovery {
    /// The log has no plan until a checkpoint, which makes what was recovered durable and gives
    /// the plan new generations. So a commit that survived beyond a hole can never be replayed.
    ///
    /// In a salvage, what would have been an error is added to `left_out`.
    pub(crate) fn run(
        self,
        new_slot: impl FnMut() -> Slot,
        left_out: &mut Vec<Error>,
    ) -> Result<Log> {
        let Self { disk, staging, geometry, store, ids, caches, state, manifest, in_runs, mode } =
            self;
        let may_write = mode == OpenMode::ReadWrite;
        let mut tolerate = |error| match mode {
            OpenMode::Salvage => {
                left_out.push(error);
                Ok(())
            }
            _ => Err(error),
        };
        let replay = Replay { disk: &disk, geometry, store, staging: &*staging, may_write };
        let tail = replay.run(&state, &mut tolerate)?;

        let (sealed, open): (Vec<_>, Vec<_>) =
            state.segments.iter().partition(|s| s.summary.is_some());
        let in_use = (sealed.iter().flat_map(|segment| &segment.parts))
            .chain(tail.iter().flat_map(|replayed| &replayed.segment.parts))
            .chain(&in_runs);
        let space = FreeSegments::new(
            geometry,
            state.capacity,
            state.grown as usize,
            manifest,
            in_use.copied(),
        );
        let log = Log {
            ring: StagingRing::new(&disk, geometry, staging),
            index: RwLock::new(Index::new(geometry, state.last_seq)),
            space: Mutex::new(space),
            tail: Mutex::new(Tail::default()),
            group_sync: Default::default(),
            disk,
            geometry,
            store,
            ids,
            caches,
        };

        let mut index = log.index.write();
        let mut loader = IndexLoader { log: &log, index: &mut index, new_slot };
        for segment in sealed {
            loader.load(segment).or_else(&mut tolerate)?;
        }
        loader.load_tail(tail, open.first().copied())?;
        let last_seq = index.visible;
        drop(index);
        log.tail.lock().last_seq = last_seq;
        Ok(log)
    }
}

/// Fills the index of a log that is being recovered.
struct IndexLoader<'a, F> {
    log: &'a Log,
    index: &'a mut Index,
    new_slot: F,
}

impl<F: FnMut() -> Slot> IndexLoader<'_, F> {
    fn load(&mut self, state: &SegmentState) -> Result<()> {
        let segment = Arc::new(Segment::new(
            self.log.store,
            &state.parts,
            state.generation,
            SegmentSource::Device,
        ));
        let place = state.summary.clone().unwrap_or_default();
        let summary = self.log.reader().read_summary(&segment, place.clone(), state.records)?;
        self.index.segments.add(segment.clone());
        self.index.segments.seal(segment.id(), state.records, place);
        for (place, head) in summary.records(segment.id()) {
            if state.live.get(place.ordinal) {
                self.apply(&head, place)?;
            }
        }
        Ok(())
    }

    /// `open` is the manifest's account of the tail's first records. The rest count if their
    /// commit is whole.
    fn load_tail(&mut self, tail: Vec<Replayed>, open: Option<&SegmentState>) -> Result<()> {
        let mut summaries = Vec::new();
        for Replayed { segment, summary, summary_place } in tail {
            let id = segment.id();
            self.index.segments.add(Arc::new(segment));
            self.index.segments.seal(id, summary.count(), summary_place);
            summaries.push((id, summary));
        }
        let mut commit = Vec::new();
        for (place, head) in summaries.iter().flat_map(|(id, summary)| summary.records(*id)) {
            match open
                .filter(|open| open.parts == [place.segment] && place.ordinal.0 < open.records)
            {
                Some(open) if open.live.get(place.ordinal) => self.apply(&head, place)?,
                Some(_) => {}
                None => commit.push((place, head)),
            }
            if head.ends_commit {
                for (place, head) in commit.drain(..) {
                    self.apply(&head, place)?;
                }
            }
        }
        Ok(())
    }

    /// No snapshot outlives the store, so only a key's newest version is kept.
    fn apply(&mut self, head: &Head<'_>, place: Place) -> Result<()> {
        let Head { role, version, key, .. } = *head;
        let size =
            self.index.segments.get(place.segment).map_or(0, |usage| usage.segment.parts.len());
        if version.seq >= Seq::LIMIT || place.range().end > self.log.geometry.bytes(size) {
            return Err(self
                .log
                .disk
                .damaged(self.log.geometry.span(place.segment).offset, "a summary"));
        }
        self.index.visible = self.index.visible.max(version.seq);
        if role == Role::Note {
            NoteId::from_key(key).into_iter().for_each(|id| self.index.set_note(id, Some(place)));
            return Ok(());
        }
        if role == Role::Directive {
            let offset = self.log.geometry.span(place.segment).offset;
            let directive = Directive::from_key(key)
                .ok_or_else(|| self.log.disk.damaged(offset, "a summary"))?;
            self.index.add_directive(directive, version.seq, place);
            return Ok(());
        }
        self.index.edit(key, |entry| {
            let replaces = match entry.versions.first() {
                // An equal number is a later write in the same batch, or a needless promotion.
                Some(held) if held.version.seq == version.seq => role == Role::Write,
                Some(held) => held.version.seq < version.seq,
                None => {
                    entry.slot = (self.new_slot)();
                    true
                }
            };
            if replaces {
                entry.versions = smallvec![LogVersion { version, place }];
                entry.has_cold_copy = role == Role::Promotion;
            }
        });
        Ok(())
    }
}
