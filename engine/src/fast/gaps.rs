//! The keys that merging has found it cannot read in some fast run.
//!
//! What that run and older ones have there stays where it is, so that those keys stay errors and no
//! older value shows through. Newer runs are still merged with one another, but nothing there can be
//! demoted. Everywhere else, work goes on.

use std::sync::Arc;

use crate::Error;
use crate::ids::RunId;
use crate::keys::KeyRange;
use crate::runs::{Gap, Run, RunSet};

#[derive(Default)]
pub(crate) struct UnreadableRanges(Vec<(RunId, Gap)>);

impl UnreadableRanges {
    pub(crate) fn add(&mut self, run: RunId, gap: Gap) {
        tracing::error!(error = %gap.error, "some keys of a fast run are left out of merges");
        self.0.push((run, gap));
    }

    /// A read that failed may work the next time. Damage does not pass.
    pub(crate) fn retry(&mut self) {
        self.0.retain(|(_, gap)| matches!(gap.error, Error::Damaged { .. }));
    }

    /// The first that was met.
    pub(crate) fn error(&self) -> Option<&Error> {
        self.0.first().map(|(_, gap)| &gap.error)
    }

    /// Shortens `range` until it is wholly readable or wholly not. For the latter it returns how many
    /// of the newest runs are sound there, and the error.
    pub(crate) fn narrow(&mut self, set: &RunSet, range: &mut KeyRange) -> Option<(usize, Error)> {
        let position = |id: RunId, keys: &KeyRange| {
            set.runs.iter().position(|run| run.id == id && !run.pieces_in(keys).is_empty())
        };
        self.0.retain(|(run, gap)| position(*run, &gap.keys).is_some());
        for (_, Gap { keys, .. }) in self.0.iter().filter(|(_, gap)| gap.keys.end > range.start) {
            let bound = if keys.start > range.start { &keys.start } else { &keys.end };
            range.end = range.end.clone().min(bound.clone());
        }
        let here = self.0.iter().filter(|(_, gap)| gap.keys.contains(&range.start));
        let barriers = here.filter_map(|(run, gap)| Some((position(*run, &gap.keys)?, &gap.error)));
        barriers.min_by_key(|(at, _)| *at).map(|(at, error)| (at, error.duplicate()))
    }

    /// `set` without what no merge can move, for planning one.
    pub(crate) fn movable(&self, set: Arc<RunSet>) -> Arc<RunSet> {
        if self.0.is_empty() {
            return set;
        }
        let movable = |run: &Arc<Run>| {
            let mut run = Run::clone(run);
            run.pieces
                .retain(|piece| !self.0.iter().any(|(_, gap)| gap.keys.overlaps(piece.keys())));
            (!run.pieces.is_empty()).then(|| Arc::new(run))
        };
        Arc::new(RunSet { runs: set.runs.iter().filter_map(movable).collect(), ..*set })
    }
}
