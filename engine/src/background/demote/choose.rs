//! Choosing the records that leave the fast tier.

use std::ops::ControlFlow;

use super::cutoff::Cutoff;
use super::score::{Quota, Scorer};
use crate::ids::Seq;
use crate::keys::{Key, KeyRange, Version, Versions};
use crate::log::{Entry, Index, Pinned};
use crate::tiers::Tiers;

/// Some of a key's versions: all, or the oldest. The fast tier must never keep an older version
/// than one that it has given up, because it would shadow it.
pub(super) struct Victim {
    pub(super) key: Key,
    /// The newest version that leaves.
    pub(super) up_to: Seq,
    /// Every version, those that stay too. Empty if the slow tier already has the only one.
    pub(super) versions: Versions<(Version, Pinned)>,
}

/// The next records below `cutoff`, in key order, as many as fit in `memory`.
pub(super) fn choose_coldest(tiers: &Tiers, cutoff: &mut Cutoff, memory: u64) -> Vec<Victim> {
    let (mut scorer, mut victims) = (Scorer::new(tiers), Vec::new());
    scorer.now = cutoff.now;
    let Cutoff { score: hottest_leaving, segments, excess, quota, memory_each, .. } = cutoff;
    quota.memory = memory;
    tiers.log.visit_index(&mut cutoff.unvisited, |index, key, entry| {
        if quota.memory == 0 {
            return ControlFlow::Break(());
        }
        let entry = entry();
        let may_leave = !excess.is_zero()
            && segments
                .as_ref()
                .is_none_or(|chosen| chosen.contains(&entry.versions[0].place.segment));
        let is_cold = match may_leave {
            true => scorer.score(key, &entry) <= *hottest_leaving,
            false => scorer.retention.is_gone(key, entry.versions[0].version),
        };
        let affordable = (usize::from(!is_cold)..entry.versions.len().min(2))
            .map(|staying| (staying, scorer.cost(index, key, &entry, staying)))
            .find(|(_, cost)| quota.covers(*cost));
        if let Some((staying, cost)) = affordable {
            quota.spend(cost, 1);
            excess.shed(cost.freed, *memory_each);
            victims.push(victim(index, key, &entry, staying));
        }
        ControlFlow::Continue(())
    });
    victims
}

/// The first records in `range` that `is_wanted` accepts, whatever their heat, unless they are
/// always fast. The range is moved past them.
pub(super) fn choose_in_range(
    tiers: &Tiers,
    range: &mut KeyRange,
    is_wanted: &dyn Fn(&[u8]) -> bool,
    mut quota: Quota,
) -> Vec<Victim> {
    let (scorer, mut victims) = (Scorer::new(tiers), Vec::new());
    tiers.log.visit_index(range, |index, key, entry| {
        let entry = entry();
        if !is_wanted(key) || scorer.score(key, &entry) == f32::INFINITY {
            return ControlFlow::Continue(());
        }
        let cost = scorer.cost(index, key, &entry, 0);
        if quota.memory == 0 || !quota.covers(cost) {
            return ControlFlow::Break(());
        }
        quota.spend(cost, 1);
        victims.push(victim(index, key, &entry, 0));
        ControlFlow::Continue(())
    });
    victims
}

fn victim(index: &Index, key: &[u8], entry: &Entry, staying: usize) -> Victim {
    let to_move = entry.versions.iter().filter(|_| !entry.has_cold_copy);
    Victim {
        key: key.into(),
        up_to: entry.versions[staying].version.seq,
        versions: to_move
            .map(|located| (located.version, index.segments.pin(located.place)))
            .collect(),
    }
}
