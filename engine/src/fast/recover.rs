//! Rebuilding the index: from the summaries and bitmaps, then from the log's tail.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use smallvec::smallvec;
use thermocline_devices::Staging;

use super::frame::Mark;
use super::log::Tail;
use super::replay::{Replay, Replayed};
use super::ring::Ring;
use super::segment::Source;
use super::space::Space;
use super::state::SegmentState;
use super::summary::Summary;
use super::walk::walk;
use super::{
    Directive, FastState, FastTier, Geometry, Head, Index, Located, NoteId, Place, Role, Segment,
};
use crate::base::{Access, Disk, IdSource, Salt, SegmentId, Seq, Slot, StoreId};
use crate::{Error, Result};

/// What it takes to open the fast tier.
pub(crate) struct Recovery {
    pub(crate) disk: Disk,
    pub(crate) staging: Box<dyn Staging>,
    pub(crate) geometry: Geometry,
    pub(crate) store: StoreId,
    pub(crate) ids: Arc<IdSource>,
    pub(crate) state: FastState,
    /// The segments of the manifest that `state` came from.
    pub(crate) manifest: Vec<SegmentId>,
    pub(crate) access: Access,
}

impl Recovery {
    /// The log has no plan until a checkpoint, which makes what was recovered durable and gives
    /// the plan new generations. So a commit that survived beyond a hole can never be replayed.
    ///
    /// In a salvage, what would have been an error is added to `left_out`.
    pub(crate) fn run(
        self,
        mut new_slot: impl FnMut() -> Slot,
        left_out: &mut Vec<Error>,
    ) -> Result<FastTier> {
        let Self { disk, staging, geometry, store, ids, state, manifest, access } = self;
        let may_write = access == Access::ReadWrite;
        let mut tolerate = |error| match access {
            Access::Salvage => {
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
            .chain(tail.iter().flat_map(|replayed| &replayed.segment.parts));
        let space =
            Space::new(geometry, state.capacity, state.grown as usize, manifest, in_use.copied());
        let fast = FastTier {
            ring: Ring::new(&disk, geometry, staging),
            index: RwLock::new(Index::new(geometry, state.last_seq)),
            space: Mutex::new(space),
            tail: Mutex::new(Tail::default()),
            group_sync: Default::default(),
            disk,
            geometry,
            store,
            ids,
        };

        let mut index = fast.index.write();
        for segment in sealed {
            fast.load(&mut index, segment, &mut new_slot).or_else(&mut tolerate)?;
        }
        fast.load_tail(&mut index, tail, open.first().copied(), &mut new_slot)?;
        let last_seq = index.visible;
        drop(index);
        fast.tail.lock().last_seq = last_seq;
        Ok(fast)
    }
}

impl FastTier {
    fn load(
        &self,
        index: &mut Index,
        state: &SegmentState,
        new_slot: &mut impl FnMut() -> Slot,
    ) -> Result<()> {
        let segment = Arc::new(Segment {
            parts: state.parts.as_slice().into(),
            generation: state.generation,
            salt: Salt::new(self.store, state.generation.0),
            source: Source::Device,
        });
        let place = state.summary.clone().unwrap_or_default();
        let summary = self.read_summary(&segment, place.clone(), state.records)?;
        index.segments.add(segment.clone());
        index.segments.seal(segment.id(), state.records, place);
        for (place, head) in summary.records(segment.id()) {
            if state.live.get(place.ordinal) {
                self.apply(index, &head, place, new_slot)?;
            }
        }
        Ok(())
    }

    /// `open` is the manifest's account of the tail's first records. The rest count if their
    /// commit is whole.
    fn load_tail(
        &self,
        index: &mut Index,
        tail: Vec<Replayed>,
        open: Option<&SegmentState>,
        new_slot: &mut impl FnMut() -> Slot,
    ) -> Result<()> {
        let mut summaries = Vec::new();
        for Replayed { segment, summary, summary_place } in tail {
            let id = segment.id();
            index.segments.add(Arc::new(segment));
            index.segments.seal(id, summary.count(), summary_place);
            summaries.push((id, summary));
        }
        let mut commit = Vec::new();
        for (place, head) in summaries.iter().flat_map(|(id, summary)| summary.records(*id)) {
            match open
                .filter(|open| open.parts == [place.segment] && place.ordinal.0 < open.records)
            {
                Some(open) if open.live.get(place.ordinal) => {
                    self.apply(index, &head, place, new_slot)?
                }
                Some(_) => {}
                None => commit.push((place, head)),
            }
            if head.ends_commit {
                for (place, head) in commit.drain(..) {
                    self.apply(index, &head, place, new_slot)?;
                }
            }
        }
        Ok(())
    }

    /// No snapshot outlives the store, so only a key's newest version is kept.
    fn apply(
        &self,
        index: &mut Index,
        head: &Head<'_>,
        place: Place,
        new_slot: &mut impl FnMut() -> Slot,
    ) -> Result<()> {
        let Head { role, version, key, .. } = *head;
        let size = index.segments.get(place.segment).map_or(0, |usage| usage.segment.parts.len());
        if version.seq >= Seq::LIMIT || place.range().end > self.geometry.bytes(size) {
            return Err(self.disk.damaged(self.geometry.span(place.segment).offset, "a summary"));
        }
        index.visible = index.visible.max(version.seq);
        if role == Role::Note {
            NoteId::from_key(key).into_iter().for_each(|id| index.set_note(id, Some(place)));
            return Ok(());
        }
        if role == Role::Directive {
            let offset = self.geometry.span(place.segment).offset;
            let directive =
                Directive::from_key(key).ok_or_else(|| self.disk.damaged(offset, "a summary"))?;
            index.add_directive(directive, version.seq, place);
            return Ok(());
        }
        index.edit(key, |entry| {
            let replaces = match entry.versions.first() {
                // An equal number is a later write in the same batch, or a needless promotion.
                Some(held) if held.version.seq == version.seq => role == Role::Write,
                Some(held) => held.version.seq < version.seq,
                None => {
                    entry.slot = new_slot();
                    true
                }
            };
            if replaces {
                entry.versions = smallvec![Located { version, place }];
                entry.has_cold_copy = role == Role::Promotion;
            }
        });
        Ok(())
    }

    /// A sealed segment's summary. If it is damaged, the records themselves give the same list.
    pub(super) fn read_summary(
        &self,
        segment: &Segment,
        place: Range<u32>,
        records: u32,
    ) -> Result<Summary> {
        let is_whole = |summary: &Summary| summary.count() == records;
        let bytes = self.fetch(segment, place.start.into()..place.end.into())?;
        let mark = Mark::decode(&bytes, segment.salt, place.start);
        if let Some(summary) = mark.and_then(|mark| Summary::decode(mark.entries)).filter(is_whole)
        {
            return Ok(summary);
        }
        let mut image = self.fetch(segment, 0..place.end.into())?.to_vec();
        let offset = self.geometry.span(segment.id()).offset + place.start.into();
        Some(walk(&mut image, None, segment.salt).summary)
            .filter(is_whole)
            .ok_or_else(|| self.disk.damaged(offset, "a segment's summary and its records"))
    }
}
