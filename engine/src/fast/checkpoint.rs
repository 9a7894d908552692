//! The fast tier's part in committing a manifest.

use super::state::Planned;
use super::{FastState, FastTier, Index, NoteId};
use crate::Result;
use crate::base::{Generation, SegmentId};

/// A state that is on its way into the manifest, and what may be reused once it is there.
pub(crate) struct Checkpoint {
    pub(crate) state: FastState,
    newly_planned: Vec<Planned>,
    retiring: Vec<SegmentId>,
}

impl FastTier {
    /// Captures the tier at the end of a commit, with the log's plan extended to `plan` segments
    /// as far as space allows. `also` runs while nothing can change the index.
    ///
    /// One checkpoint at a time. It must be finished, or else the tier poisoned.
    pub(crate) fn begin_checkpoint<T>(
        &self,
        plan: usize,
        also: impl FnOnce(&Index) -> T,
    ) -> Result<(Checkpoint, T)> {
        self.disk.check_writable()?;
        let reusable = self.index.read().segments.reusable();
        let lacking = plan.saturating_sub(self.log().planned() + reusable);
        // If the device will not grow, the plan is shorter, and a writer that needs more is told why.
        let _ = self.space.lock().grow_for(&self.disk, lacking);

        let log = self.log();
        // A write that failed in the middle of a commit has left the log ahead of the index.
        self.disk.check_writable()?;
        let mut index = self.index.write();
        let retired = index.segments.retire();
        for segment in &retired {
            index.set_note(NoteId::Heat(segment.generation), None);
        }
        let mut state = FastState {
            last_seq: log.last_seq(),
            segments: index.segments.state(),
            chain_start: log.segment_start(),
            durable: log.records_end(),
            ..FastState::default()
        };
        let also = also(&index);
        drop(index);
        if let Some(open) = &log.tail.open {
            state
                .chain
                .push(Planned { id: open.segment.id(), generation: open.segment.generation });
            for unsealed in state.segments.iter_mut().filter(|segment| segment.summary.is_none()) {
                unsealed.records = open.filling.records();
            }
        }
        state.chain.extend(&log.tail.plan);
        let lacking = plan.saturating_sub(log.planned());
        drop(log);

        let mut retiring = retired.iter().flat_map(|segment| segment.parts.clone()).collect();
        let mut space = self.space.lock();
        let newly_planned: Vec<_> = (space.take_for_log(lacking, &mut retiring).into_iter())
            .map(|id| Planned { id, generation: Generation(self.ids.draw()) })
            .collect();
        state.chain.extend(&newly_planned);
        (state.capacity, state.grown) = (space.capacity(), space.grown() as u32);
        Ok((Checkpoint { state, newly_planned, retiring }, also))
    }

    /// Call once the manifest, stored in the segments `manifest`, is durable.
    pub(crate) fn finish_checkpoint(&self, checkpoint: Checkpoint, manifest: Vec<SegmentId>) {
        self.log().tail.plan.extend(checkpoint.newly_planned);
        let mut space = self.space.lock();
        space.release(checkpoint.retiring);
        space.replace_manifest(manifest);
    }

    /// Seals the log and gives up its plan, so that the next checkpoint leaves nothing to replay.
    pub(crate) fn end_log(&self) -> Result<()> {
        let mut log = self.log();
        log.seal()?;
        log.tail.plan.clear();
        Ok(())
    }
}
