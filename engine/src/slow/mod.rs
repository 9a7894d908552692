//! The slow tier: a set of runs, in a space that is a disk or a bucket.

mod arbiter;
#[cfg(feature = "internals")]
mod copy;
#[cfg(feature = "internals")]
mod discover;
mod free_space;
mod orphans;
mod space;
mod span_set;

use std::sync::Arc;

use parking_lot::Mutex;

use crate::Result;
use crate::device::Storage;
use crate::ids::RunId;
use crate::layout::Shape;
use crate::log::Log;
use crate::runs::{CurrentRuns, Purpose, RunContext, RunSet, RunSetState, RunStore, Space};
#[cfg(feature = "internals")]
pub(crate) use copy::{check_alignment, copy_extents};
#[cfg(feature = "internals")]
pub(crate) use discover::discover;
pub(crate) use space::{SlowSpace, note_of_copy};

pub(crate) struct SlowTier {
    pub(crate) space: Arc<SlowSpace>,
    pub(crate) store: Arc<RunStore>,
    pub(crate) current: CurrentRuns,
    /// The run that a demotion may add later keys to. It is held while one does, and a merge
    /// clears it before it reads that run. It comes before the label.
    pub(crate) growing: Mutex<Option<RunId>>,
}

impl SlowTier {
    /// Whatever the storage holds outside the runs of `state` is free space. `log` has the copies
    /// of the extents' sections. Background work waits for readers only if the store `has_threads`:
    /// otherwise it would wait for its own caller.
    pub(crate) fn open(
        storage: Storage,
        shape: Shape,
        context: RunContext,
        state: &RunSetState,
        log: Option<Arc<Log>>,
        has_threads: bool,
    ) -> Result<Self> {
        let space = Arc::new(SlowSpace::new(storage, shape, &context, state, log, has_threads)?);
        let store = RunStore::new(shape, space.clone(), context);
        let current = CurrentRuns::new(RunSet::from_state(state, &store));
        Ok(Self { space, store, current, growing: Mutex::default() })
    }

    pub(crate) fn storage(&self) -> &Storage {
        &self.space.storage
    }

    pub(crate) fn shape(&self) -> Shape {
        self.store.shape
    }

    /// The bytes that `purpose` could still take.
    pub(crate) fn room(&self, purpose: Purpose) -> u64 {
        self.space.room(purpose)
    }

    pub(crate) fn runs(&self) -> Arc<RunSet> {
        self.current.get()
    }
}
