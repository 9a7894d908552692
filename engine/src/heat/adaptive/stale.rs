//! How often *stale* records are accessed: those that have been idle since the hot set moved.
//!
//! Their scores tell of the old hot set, so they are measured apart from the rest. If it has gone
//! they are the first to leave, and if part of it is still hot, the highest scores stay.

use super::grid::LEVELS;
use super::hazard::Evidence;
use crate::heat::Tick;

/// The turns after which a move is forgotten: by then the stale records have left or been read.
const LIFETIME: f32 = 16.0;
/// Of evidence, as a share of the time since the move. The records that are still hot are read
/// first, so the rate of those that remain keeps falling.
const HALF_LIFE: f32 = 0.5;
/// With no evidence, the accesses per turn at the lowest level. Each level starts from the rate of
/// the one below, held as firmly as one access would.
const PRIOR_RATE: f32 = 0.03;

pub(super) struct StaleEvidence {
    pub(super) moved_at: Tick,
    accesses: [f32; LEVELS],
    /// In turns.
    waited: [f32; LEVELS],
}

impl StaleEvidence {
    pub(super) fn new(moved_at: Tick) -> Self {
        Self { moved_at, accesses: [0.0; LEVELS], waited: [0.0; LEVELS] }
    }

    /// After so many more `turns`, which make `since_move` in all. `None` once it is forgotten.
    pub(super) fn faded(self, turns: f32, since_move: f32) -> Option<Self> {
        let kept = (-turns / (since_move * HALF_LIFE)).exp2();
        let [accesses, waited] = [self.accesses, self.waited].map(|sums| sums.map(|it| it * kept));
        (since_move < LIFETIME).then_some(Self { accesses, waited, ..self })
    }

    /// Ages are pooled: the sample is too thin to tell them apart in the little time there is.
    pub(super) fn add(&mut self, evidence: &Evidence) {
        for level in 0..LEVELS {
            self.accesses[level] += evidence.accesses[level].iter().sum::<f32>();
            self.waited[level] += evidence.waited[level].iter().sum::<f32>();
        }
    }

    /// The accesses per turn, at each level.
    pub(super) fn rates(&self) -> [f32; LEVELS] {
        let mut rate = PRIOR_RATE;
        std::array::from_fn(|level| {
            rate = (self.accesses[level] + 1.0) / (self.waited[level] + 1.0 / rate);
            rate
        })
    }
}
