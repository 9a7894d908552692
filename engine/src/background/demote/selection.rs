//! Choosing the records that leave the fast tier: by their heat, or because a caller says so.

use std::ops::ControlFlow;

use super::cutoff::Cutoff;
use crate::background::victims::{Quota, Scorer, Victim};
use crate::keys::{Key, KeyRange, KeyspaceId};
use crate::log::{Entry, Index};
use crate::tiers::{KeyspaceSet, Tiers};

/// Which keys of a range a caller wants demoted. The two must agree.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'a> {
    /// It is called with the index held.
    pub(crate) in_log: &'a dyn Fn(&[u8]) -> bool,
    pub(crate) in_runs: &'a dyn Fn(&[u8]) -> bool,
}

impl Wanted<'_> {
    pub(crate) const ALL: Self = Self { in_log: &|_| true, in_runs: &|_| true };
}

/// What one demotion is to take, and how far through the log's keys it has come.
pub(super) struct Selection {
    pub(super) unvisited: KeyRange,
    /// What may still be spent.
    pub(super) quota: Quota,
    /// With none, every record that is wanted leaves, unless it is always fast.
    pub(super) cutoff: Option<Cutoff>,
    /// The only ones whose records are wanted, if not all.
    pub(super) keyspaces: Option<KeyspaceSet>,
    /// A record that is wanted has found no room, so nothing after it can be chosen.
    pub(super) is_stalled: bool,
}

impl Selection {
    pub(super) fn new(unvisited: KeyRange, quota: Quota, cutoff: Option<Cutoff>) -> Self {
        Self { unvisited, quota, cutoff, keyspaces: None, is_stalled: false }
    }

    pub(super) fn scorer<'a>(&self, tiers: &'a Tiers) -> Scorer<'a> {
        let mut scorer = Scorer::new(tiers);
        scorer.now = self.cutoff.as_ref().map_or(scorer.now, |cutoff| cutoff.now);
        scorer
    }

    /// The log's next victims before `end`, in key order, as many as fit in `memory`.
    pub(super) fn choose(
        &mut self,
        tiers: &Tiers,
        end: Key,
        memory: u64,
        wanted: Wanted<'_>,
    ) -> Vec<Victim> {
        let (scorer, mut victims) = (self.scorer(tiers), Vec::new());
        let mut window = KeyRange { start: self.unvisited.start.clone(), end };
        self.quota.memory = memory;
        tiers.log.visit_index(&mut window, |index, key, entry| {
            if self.quota.memory == 0 {
                return ControlFlow::Break(());
            }
            if self.keyspaces.as_ref().is_some_and(|it| !it.contains(&KeyspaceId::of(key))) {
                return ControlFlow::Continue(());
            }
            let entry = entry();
            let staying = self.versions_staying(&scorer, index, key, &entry, wanted);
            victims.extend(staying.map(|staying| Victim::to_demote(index, key, &entry, staying)));
            if self.is_stalled { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        self.unvisited.start = window.start;
        victims
    }

    /// `None` if all of them do. Otherwise the rest are paid for.
    fn versions_staying(
        &mut self,
        scorer: &Scorer<'_>,
        index: &Index,
        key: &[u8],
        entry: &Entry,
        wanted: Wanted<'_>,
    ) -> Option<usize> {
        let choices = match &self.cutoff {
            Some(cutoff) => cutoff.choices(scorer, key, entry),
            None if (wanted.in_log)(key) && scorer.score(key, entry) != f32::INFINITY => 0..1,
            None => return None,
        };
        let mut costs = choices.map(|staying| (staying, scorer.cost(index, key, entry, staying)));
        let affordable = costs.find(|(_, cost)| self.quota.covers(*cost));
        self.is_stalled = affordable.is_none() && self.cutoff.is_none();
        let (staying, cost) = affordable?;
        self.quota.spend(cost, 1);
        self.cutoff.iter_mut().for_each(|cutoff| cutoff.count_freed(cost.freed));
        Some(staying)
    }
}
