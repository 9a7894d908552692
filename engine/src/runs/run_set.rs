//! The runs of a tier at one moment.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use super::{Extent, ExtentInfo, Piece, Run, RunSetState, RunStore};
use crate::ids::{RunsCommit, Seq};
use crate::keys::{Key, KeyHash, KeyRange, Retention};
use crate::{Error, Result};

#[derive(Clone, Default)]
pub(crate) struct RunSet {
    /// Newest first.
    pub(crate) runs: Vec<Arc<Run>>,
    pub(crate) commit: RunsCommit,
}

impl RunSet {
    pub(crate) fn from_state(state: &RunSetState, store: &Arc<RunStore>) -> Self {
        let mut extents = BTreeMap::new();
        let mut extent = |info: &Arc<ExtentInfo>| {
            let new = || Arc::new(Extent::new(info.clone(), store));
            Arc::clone(extents.entry(info.id).or_insert_with(new))
        };
        let runs = state.runs.iter().map(|run| Arc::new(run.with_extents(&mut extent))).collect();
        Self { runs, commit: state.commit }
    }

    pub(crate) fn state(&self, capacity: u64) -> RunSetState {
        let runs = self.runs.iter().map(|run| run.with_extents(|it| it.info.clone())).collect();
        RunSetState { capacity, commit: self.commit, runs }
    }

    pub(crate) fn extents(&self) -> impl Iterator<Item = &Arc<Extent>> {
        self.runs.iter().flat_map(|run| run.extents())
    }

    pub(crate) fn pieces_in<'a>(&'a self, range: &'a KeyRange) -> impl Iterator<Item = &'a Piece> {
        self.runs.iter().flat_map(|run| &run.pieces[run.pieces_in(range)])
    }

    pub(crate) fn pieces_for<'a>(&'a self, key: &'a [u8]) -> impl Iterator<Item = &'a Piece> {
        self.runs.iter().flat_map(|run| run.pieces_for(key))
    }

    pub(crate) fn sum(&self, figure: impl Fn(&ExtentInfo) -> u64) -> u64 {
        self.runs.iter().map(|run| run.sum(&figure)).sum()
    }

    pub(crate) fn size(&self) -> u64 {
        self.sum(ExtentInfo::size)
    }

    /// The part of all rows that `rows` are.
    pub(crate) fn share_of(&self, rows: u64) -> f64 {
        rows as f64 / self.sum(|extent| extent.rows).max(1) as f64
    }

    /// The runs that have anything newer than `seq`.
    pub(crate) fn newer_than(&self, seq: Seq) -> Self {
        let is_newer = |run: &&Arc<Run>| run.pieces.iter().any(|piece| piece.info.newest > seq);
        Self { runs: self.runs.iter().filter(is_newer).cloned().collect(), ..*self }
    }

    /// Whether a lookup would surely read no block. This reads nothing whose seeks are dear.
    pub(crate) fn rules_out(&self, key: &[u8], hash: KeyHash) -> bool {
        self.pieces_for(key).all(|piece| piece.rules_out(key, hash))
    }

    /// Whether a filter lets the key through.
    pub(crate) fn may_contain(&self, key: &[u8], hash: KeyHash) -> Result<bool> {
        for piece in self.pieces_for(key) {
            if piece.pager().page_for(key)?.filter.may_contain(hash) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Where the damage is that `error` reports, if it reports any.
    pub(crate) fn site_of(&self, error: &Error) -> Option<&Run> {
        let is_the_site = |piece: &Piece| piece.store.space.is_site_of(&piece.info, error);
        self.runs.iter().find(|run| run.pieces.iter().any(is_the_site)).map(|run| &**run)
    }

    /// Whether a later migration has come since the run's.
    pub(super) fn is_past_migration(&self, run: &Run) -> bool {
        self.runs.iter().any(|other| other.migration > run.migration)
    }

    /// The rows that a merge of everything would surely drop, with those that they hide.
    pub(super) fn droppable_rows(&self, retention: &Retention) -> u64 {
        self.sum(|extent| {
            let is_unpinned =
                retention.snapshots.first().is_none_or(|&oldest| oldest >= extent.newest);
            let is_expired = extent.last_expiry <= retention.horizon;
            u64::from(is_unpinned) * (2 * extent.tombstones + extent.old_rows)
                + u64::from(is_expired) * extent.expiring
        })
    }

    /// What the set itself takes, with the copies that a change and a checkpoint make of it.
    pub(crate) fn memory(&self) -> u64 {
        let each = size_of::<Extent>() + size_of::<ExtentInfo>() + 6 * size_of::<Piece>();
        let on_heap = |key: &Key| if key.spilled() { key.capacity() } else { 0 };
        let pieces = self.runs.iter().flat_map(|run| &run.pieces);
        pieces
            .map(|it| (each + on_heap(&it.info.keys.start) + on_heap(&it.info.keys.end)) as u64)
            .sum()
    }
}

/// The set that readers of a tier are given.
pub(crate) struct CurrentRuns {
    current: RwLock<Arc<RunSet>>,
    kept: Mutex<Vec<Arc<RunSet>>>,
}

impl CurrentRuns {
    pub(crate) fn new(runs: RunSet) -> Self {
        Self { current: RwLock::new(runs.into()), kept: Mutex::default() }
    }

    /// No extent of the set is reused while it is held.
    #[inline]
    pub(crate) fn get(&self) -> Arc<RunSet> {
        self.current.read().clone()
    }

    /// Returns the set before, which must be held until the manifest no longer names it.
    #[must_use]
    pub(crate) fn install(&self, runs: RunSet) -> Arc<RunSet> {
        std::mem::replace(&mut self.current.write(), Arc::new(runs))
    }

    /// For a set that the manifest may name for good, because its commit failed.
    pub(crate) fn keep_until_closed(&self, runs: Arc<RunSet>) {
        self.kept.lock().push(runs);
    }
}
