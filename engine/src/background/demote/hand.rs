//! Where demotion has got to in the key space, while there are fast runs.
//!
//! It goes round like a clock's hand, a slice at a time. So each slice has gathered a whole round's
//! cold rows when its turn comes.

use std::ops::ControlFlow;

use super::cutoff::Cutoff;
use crate::background::rewrite::SliceRewrite;
use crate::background::victims::{Quota, Scorer};
use crate::ids::{MigrationId, Seq};
use crate::keys::{Key, KeyRange};
use crate::tiers::{SpaceState, Tiers};

#[derive(Default)]
pub(super) struct ClockHand {
    position: Key,
    /// Of this round.
    migration: Option<MigrationId>,
    /// The times that it has come round since it last moved a record.
    idle_rounds: u8,
    /// The state in which it could do nothing. It does not try again until that changes.
    stuck_at: Option<(SpaceState, Seq, usize, bool)>,
}

impl ClockHand {
    /// `None` if nothing is below the cutoff.
    pub(super) fn next_slice(
        &mut self,
        tiers: &Tiers,
        cutoff: &Cutoff,
        quota: Quota,
    ) -> Option<(SliceRewrite, MigrationId)> {
        while self.stuck_at.is_none() {
            if !cutoff.takes_rows {
                match first_victim(tiers, cutoff, quota, self.position.clone()) {
                    None if self.position.is_empty() => return None,
                    _ if !has_room_to_skip(tiers) => {}
                    Some(key) => self.position = key,
                    None => {
                        self.advance(tiers, KeyRange::all().end, false);
                        continue;
                    }
                }
            }
            let slice = SliceRewrite::open(
                tiers,
                KeyRange { start: self.position.clone(), ..KeyRange::all() },
                |_| true,
            );
            if slice.barrier.is_some() {
                self.advance(tiers, slice.range.end, false);
            } else {
                return Some((
                    slice,
                    *self.migration.get_or_insert_with(|| MigrationId(tiers.ids.draw())),
                ));
            }
        }
        None
    }

    pub(super) fn advance(&mut self, tiers: &Tiers, to: Key, has_moved: bool) {
        self.position = to;
        self.idle_rounds *= u8::from(!has_moved);
        if self.position >= KeyRange::all().end {
            (self.position, self.migration) = Default::default();
            self.idle_rounds += 1;
        }
        if self.idle_rounds > 2 {
            self.stick(tiers);
        }
    }

    pub(super) fn stick(&mut self, tiers: &Tiers) {
        (self.stuck_at, self.idle_rounds) = (Some(state(tiers)), 0);
    }

    pub(super) fn is_stuck(&mut self, tiers: &Tiers) -> bool {
        self.stuck_at.take_if(|then| *then != state(tiers));
        self.stuck_at.is_some()
    }

    /// For a caller who has changed something else that it may have been waiting for.
    pub(super) fn release(&mut self) {
        self.stuck_at = None;
    }
}

fn state(tiers: &Tiers) -> (SpaceState, Seq, usize, bool) {
    let visible = tiers.log.index.read().visible;
    (
        SpaceState::of(tiers),
        visible,
        tiers.log.space.lock().room_for_runs().min(2),
        tiers.health.is_resting(),
    )
}

/// To skip some keys leaves a cut extent of each run behind, and the next slice needs as many again.
fn has_room_to_skip(tiers: &Tiers) -> bool {
    let runs = tiers.fast.totals().runs;
    tiers.log.space.lock().room_for_runs() > 2 * runs + 1
}

/// The first key from `start` on of which the log has something to give up.
fn first_victim(tiers: &Tiers, cutoff: &Cutoff, quota: Quota, start: Key) -> Option<Key> {
    let (mut scorer, mut range) = (Scorer::new(tiers), KeyRange { start, ..KeyRange::all() });
    scorer.now = cutoff.now;
    tiers.log.visit_index(&mut range, |index, key, entry| {
        let entry = entry();
        let mut choices = cutoff.choices(&scorer, key, &entry);
        match choices.any(|staying| quota.covers(scorer.cost(index, key, &entry, staying))) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    });
    (!range.is_empty()).then_some(range.start)
}
