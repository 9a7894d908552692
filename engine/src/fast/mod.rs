//! The fast tier's sorted runs, which hold hot ranges and what the log's index has no memory for.
//!
//! They are stored in segments that the log does not use. Only the migrator changes them.

mod coverage;
mod gaps;
mod space;

use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use crate::layout::Shape;
use crate::log::Log;
use crate::runs::{CurrentRuns, RunContext, RunSet, RunSetState, RunStore, Section};
pub(crate) use coverage::{Coverage, CoverageChange, CoveredRange};
pub(crate) use gaps::UnreadableRanges;

/// A run's bounds are whole keys, so longer ones stay in the log.
pub(crate) const LONGEST_SPILLED_KEY: usize = 1024;

pub(crate) struct FastRuns {
    pub(crate) store: Arc<RunStore>,
    pub(crate) current: CurrentRuns,
    pub(crate) unreadable: Mutex<UnreadableRanges>,
    /// Replaced only while the index is held for writing, so that it agrees with the runs that a reader is given.
    pub(crate) coverage: Arc<RwLock<Arc<Coverage>>>,
    totals: Mutex<RunTotals>,
}

/// Of the current set.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RunTotals {
    pub(crate) runs: usize,
    pub(crate) bytes: u64,
    /// Each run's keys. Until they are merged, two runs may have the same.
    pub(crate) rows: u64,
    pub(crate) index_bytes: u64,
}

impl FastRuns {
    /// The log must not count the segments of `state` as free.
    pub(crate) fn open(
        log: Arc<Log>,
        shape: Shape,
        context: RunContext,
        state: &RunSetState,
        coverage: Arc<Coverage>,
    ) -> Self {
        let store = RunStore::new(shape, Arc::new(space::FastSpace::new(log, state)), context);
        let runs = RunSet::from_state(state, &store);
        let totals = RunTotals::of(&runs).into();
        let (current, coverage) = (CurrentRuns::new(runs), Arc::new(coverage.into()));
        Self { store, current, unreadable: Mutex::default(), coverage, totals }
    }

    #[inline]
    pub(crate) fn runs(&self) -> Arc<RunSet> {
        self.current.get()
    }

    #[inline]
    pub(crate) fn coverage(&self) -> Arc<Coverage> {
        self.coverage.read().clone()
    }

    pub(crate) fn totals(&self) -> RunTotals {
        *self.totals.lock()
    }

    /// As [`CurrentRuns::install`].
    #[must_use]
    pub(crate) fn install(&self, runs: RunSet) -> Arc<RunSet> {
        *self.totals.lock() = RunTotals::of(&runs);
        self.current.install(runs)
    }
}

impl RunTotals {
    fn of(set: &RunSet) -> Self {
        set.extents().fold(Self { runs: set.runs.len(), ..Self::default() }, |sum, extent| Self {
            bytes: sum.bytes + extent.info.size(),
            rows: sum.rows + extent.info.key_count(),
            index_bytes: sum.index_bytes + extent.info.len_of(Section::Index),
            ..sum
        })
    }
}
