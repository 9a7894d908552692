//! The slow tier: immutable sorted runs, made of blocks and stored in extents.
//!
//! Runs are kept newest first, and every version of a key in one run is newer than every version
//! of it in a later one. So a lookup stops at the first run that has a version for it.

mod block;
mod bloom;
mod codec;
mod copy;
mod cursor;
#[cfg(test)]
mod decoder_tests;
mod discover;
mod estimate;
mod extent;
mod lookup;
mod merge;
mod merge_plan;
mod orphans;
mod outline;
mod outlines;
mod purge;
mod range_filter;
mod run;
mod run_cursor;
mod shape;
mod space;
mod storage;
mod verify;
mod writer;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use parking_lot::{Mutex, RwLock};

use crate::Result;
use crate::base::{IdSource, Medium, StoreId};
pub(crate) use block::Row;
pub(crate) use codec::Codec;
pub(crate) use cursor::MergedCursor;
pub(crate) use extent::Extent;
pub(crate) use lookup::Lookup;
pub(crate) use merge::{Merge, Stint};
pub(crate) use merge_plan::Urgency;
pub(crate) use outlines::{OutlineCopies, Part};
pub(crate) use purge::{Purge, replace_extents};
pub(crate) use run::{Run, RunSet, SlowState};
pub(crate) use shape::Shape;
pub(crate) use space::Claim;
pub(crate) use writer::{RunWriter, WriteError, Written};

pub(crate) struct SlowTier {
    pub(crate) medium: Medium,
    pub(crate) shape: Shape,
    pub(crate) store: StoreId,
    ids: Arc<IdSource>,
    runs: RwLock<Arc<RunSet>>,
    kept: Mutex<Vec<Arc<RunSet>>>,
    holdings: Arc<Holdings>,
    copies: Arc<dyn OutlineCopies>,
    /// Gets that are waiting for the device. Background work lets them go first.
    foreground_reads: AtomicUsize,
    range_filters_used: AtomicBool,
}

/// What an extent gives back when its last user drops it.
struct Holdings {
    space: Mutex<space::Space>,
    outlines: Mutex<crate::cache::Dlk<outlines::Paged>>,
    /// `None` on a disk, where freed space is simply written over.
    orphans: Option<orphans::Orphans>,
}

impl SlowTier {
    /// Whatever the medium holds outside the runs of `state` is free space.
    pub(crate) fn open(
        medium: Medium,
        shape: Shape,
        store: StoreId,
        ids: Arc<IdSource>,
        state: SlowState,
        copies: Arc<dyn OutlineCopies>,
    ) -> Result<Self> {
        let space = Mutex::new(space::Space::new(&medium, shape, state.spans())?);
        let orphans = medium.bucket().map(|_| orphans::Orphans::new(&state, &ids));
        let holdings = Arc::new(Holdings { space, outlines: Mutex::default(), orphans });
        let runs = RwLock::new(Arc::new(RunSet::from_state(state, store, &holdings)));
        Ok(Self {
            medium,
            shape,
            store,
            ids,
            runs,
            kept: Mutex::default(),
            holdings,
            copies,
            foreground_reads: 0.into(),
            range_filters_used: false.into(),
        })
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

    /// The bytes that `claim` could still take.
    pub(crate) fn room(&self, claim: Claim) -> u64 {
        self.holdings.space.lock().room(claim)
    }

    /// The bytes of all extents, including those that only a reader or a writer still holds.
    pub(crate) fn used(&self) -> u64 {
        self.holdings.space.lock().used()
    }

    /// Whether the filesystem is keeping the tier from growing.
    pub(crate) fn is_blocked(&self) -> bool {
        self.holdings.space.lock().is_blocked()
    }

    /// Asks the filesystem again, if it refused before.
    pub(crate) fn retry_growth(&self) -> Result<()> {
        self.holdings.space.lock().retry_growth(&self.medium)
    }
}
