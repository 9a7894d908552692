//! The log's part in committing a manifest.

use super::state::Planned;
use super::{Index, Log, LogState, NoteId};
use crate::Result;
use crate::ids::{Generation, SegmentId};

/// A state that is on its way into the manifest, and what may be reused once it is there.
pub(crate) struct Checkpoint {
    pub(crate) state: LogState,
    newly_planned: Vec<Planned>,
    retiring: Vec<SegmentId>,
}

impl Checkpoint {
    /// Captures the tier at the end of a commit, with the log's plan extended to `plan` segments
    /// as far as space allows. `also` runs while nothing can change the index.
    ///
    /// One checkpoint at a time. It must be finished, or else the tier poisoned.
    pub(crate) fn begin<T>(
        log: &Log,
        plan: usize,
        also: impl FnOnce(&Index) -> T,
    ) -> Result<(Self, T)> {
        log.disk.check_writable()?;
        let reusable = log.index.read().segments.reusable();
        let lacking = plan.saturating_sub(log.writer().planned() + reusable);
        // If the device will not grow, the plan is shorter, and a writer that needs more is told why.
        let _ = log.space.lock().grow_for(&log.disk, lacking);

        let writer = log.writer();
        // A write that failed in the middle of a commit has left the log ahead of the index.
        log.disk.check_writable()?;
        let mut index = log.index.write();
        let retired = index.segments.retire();
        for segment in &retired {
            index.set_note(NoteId::Heat(segment.generation), None);
        }
        let mut state = LogState {
            last_seq: writer.last_seq(),
            segments: index.segments.state(),
            chain_start: writer.segment_start(),
            durable: writer.records_end(),
            ..LogState::default()
        };
        let also = also(&index);
        drop(index);
        if let Some(open) = &writer.tail.open {
            state
                .chain
                .push(Planned { id: open.segment.id(), generation: open.segment.generation });
            for unsealed in state.segments.iter_mut().filter(|segment| segment.summary.is_none()) {
                unsealed.records = open.builder.records();
            }
        }
        state.chain.extend(&writer.tail.plan);
        let lacking = plan.saturating_sub(writer.planned());
        drop(writer);

        let mut retiring = retired.iter().flat_map(|segment| segment.parts.clone()).collect();
        let mut space = log.space.lock();
        let newly_planned: Vec<_> = (space.take_for_log(lacking, &mut retiring).into_iter())
            .map(|id| Planned { id, generation: Generation(log.ids.draw()) })
            .collect();
        state.chain.extend(&newly_planned);
        (state.capacity, state.grown) = (space.capacity(), space.grown() as u32);
        Ok((Self { state, newly_planned, retiring }, also))
    }

    /// Call once the manifest is durable.
    pub(crate) fn finish(self, log: &Log) {
        log.writer().tail.plan.extend(self.newly_planned);
        log.space.lock().release(self.retiring);
    }
}
