//! The slow tier: a set of runs, in a space that is a disk or a bucket.

mod copies_in_log;
#[cfg(feature = "internals")]
mod copy;
#[cfg(feature = "internals")]
mod discover;
mod free_space;
mod orphans;
mod space;

use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use crate::Result;
use crate::device::Storage;
use crate::ids::{IdSource, StoreId};
use crate::layout::Shape;
use crate::runs::{Purpose, RunSet, RunSetState, RunStore, SectionCache, SectionCopies, Space};
pub(crate) use copies_in_log::CopiesInLog;
#[cfg(feature = "internals")]
pub(crate) use copy::{check_alignment, copy_extents};
#[cfg(feature = "internals")]
pub(crate) use discover::discover;
pub(crate) use space::SlowSpace;

pub(crate) struct SlowTier {
    pub(crate) space: Arc<SlowSpace>,
    pub(crate) store: Arc<RunStore>,
    runs: RwLock<Arc<RunSet>>,
    kept: Mutex<Vec<Arc<RunSet>>>,
}

impl SlowTier {
    /// Whatever the storage holds outside the runs of `state` is free space. Background work waits
    /// for gets only if the store `has_threads`: otherwise it would wait for its own caller.
    pub(crate) fn open(
        storage: Storage,
        shape: Shape,
        (id, ids): (StoreId, Arc<IdSource>),
        state: RunSetState,
        copies: Option<Arc<dyn SectionCopies>>,
        has_threads: bool,
    ) -> Result<Self> {
        let space = Arc::new(SlowSpace::new(storage, shape, id, &ids, &state, has_threads)?);
        let sections = SectionCache::new(shape.filter_memory, copies);
        let store = Arc::new(RunStore { shape, space: space.clone(), sections, id, ids });
        let runs = RwLock::new(Arc::new(RunSet::from_state(state, &store)));
        Ok(Self { space, store, runs, kept: Mutex::default() })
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

    /// No extent of the set is reused while it is held.
    pub(crate) fn runs(&self) -> Arc<RunSet> {
        self.runs.read().clone()
    }

    /// Returns the set before, which must be held until the manifest no longer names it.
    #[must_use]
    pub(crate) fn install(&self, runs: RunSet) -> Arc<RunSet> {
        std::mem::replace(&mut self.runs.write(), Arc::new(runs))
    }

    /// For a set that the manifest may name for good, because its commit failed.
    pub(crate) fn keep_until_closed(&self, runs: Arc<RunSet>) {
        self.kept.lock().push(runs);
    }
}
