//! The oracle: every state that one writer's keys have been in, and which of them a read may give.

use std::ops::{Range, RangeInclusive};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};
use std::sync::{PoisonError, RwLock};

use anyhow::{Result, ensure};
use fastrand::Rng;

use crate::crashtest::model::Change;
use crate::crashtest::records::{KeyId, KeyspaceId, ValueId};

#[derive(Clone)]
pub(super) struct LaneShape {
    pub(super) space: KeyspaceId,
    pub(super) numbers: Range<u32>,
    pub(super) value_lens: RangeInclusive<u32>,
    /// The most changes in a batch.
    pub(super) batch: u32,
    /// Its writer's commits, in a hundred of the whole store's.
    pub(super) pace: u64,
}

/// A key's values, each with the commit that gave it, oldest first.
type Versions = Vec<(u64, Option<ValueId>)>;

/// A state is named by the number of the commit that led to it. The lane starts empty, in state 0.
pub(super) struct Lane {
    pub(super) shape: LaneShape,
    versions: RwLock<Vec<Versions>>,
    begun: AtomicU64,
    acknowledged: AtomicU64,
    /// The latest that has been acknowledged, or that a read has proved to be in force.
    seen: AtomicU64,
    synced: AtomicU64,
    /// Where the writer is at work, which is where the others can race with it.
    focus: AtomicU32,
}

/// What sets the oldest state that may be found.
#[derive(Clone, Copy)]
pub(super) enum Floor {
    Read,
    Kill,
    PowerLoss,
}

impl Lane {
    pub(super) fn new(shape: LaneShape) -> Self {
        Self {
            versions: vec![Versions::new(); shape.numbers.len()].into(),
            begun: 0.into(),
            acknowledged: 0.into(),
            seen: 0.into(),
            synced: 0.into(),
            focus: shape.numbers.start.into(),
            shape,
        }
    }

    pub(super) fn key(&self, number: u32) -> KeyId {
        KeyId { space: self.shape.space, number }
    }

    pub(super) fn all_keys(&self) -> Range<KeyId> {
        self.key(self.shape.numbers.start)..self.key(self.shape.numbers.end)
    }

    pub(super) fn any_key(&self, rng: &mut Rng) -> KeyId {
        self.key(rng.u32(self.shape.numbers.clone()))
    }

    /// Usually one of the few at the focus.
    pub(super) fn likely_key(&self, rng: &mut Rng) -> KeyId {
        match rng.u32(..4) {
            0 => self.any_key(rng),
            _ => self.key((self.focus.load(SeqCst) + rng.u32(..4)).min(self.shape.numbers.end - 1)),
        }
    }

    /// It is not empty, and has a likely key.
    pub(super) fn likely_range(&self, rng: &mut Rng) -> Range<KeyId> {
        let (middle, reach) = (self.likely_key(rng).number, 1 + rng.u32(..=self.shape.batch));
        let Range { start, end } = self.shape.numbers;
        self.key(middle.saturating_sub(rng.u32(..reach)).max(start))
            ..self.key((middle + reach).min(end))
    }

    pub(super) fn move_focus(&self, rng: &mut Rng) {
        self.focus.store(self.any_key(rng).number, SeqCst);
    }

    /// Call before the store hears of the commit.
    pub(super) fn begin(&self, changes: &[Change]) {
        let commit = self.begun.load(SeqCst) + 1;
        let mut versions = self.versions.write().unwrap_or_else(PoisonError::into_inner);
        for change in changes {
            let (numbers, value) = match change {
                Change::Put(key, value) => (key.number..key.number + 1, Some(*value)),
                Change::Delete(key) => (key.number..key.number + 1, None),
                Change::DeleteRange(keys) => (keys.start.number..keys.end.number, None),
                Change::Drop(_) => (self.shape.numbers.clone(), None),
                Change::Define(..) => continue,
            };
            numbers.for_each(|number| versions[self.position(number)].push((commit, value)));
        }
        self.begun.store(commit, SeqCst);
    }

    /// A commit that was refused keeps its number, and changes nothing.
    pub(super) fn end(&self, was_applied: bool) {
        let commit = self.begun.load(SeqCst);
        if !was_applied {
            let mut versions = self.versions.write().unwrap_or_else(PoisonError::into_inner);
            versions.iter_mut().for_each(|of_key| of_key.retain(|version| version.0 != commit));
        }
        self.acknowledged.store(commit, SeqCst);
        self.seen.fetch_max(commit, SeqCst);
    }

    /// For the writer, after a sync of its own.
    pub(super) fn synced(&self) {
        self.synced.store(self.acknowledged.load(SeqCst), SeqCst);
    }

    /// Take it before the read or the crash begins.
    pub(super) fn floor(&self, floor: Floor) -> u64 {
        match floor {
            Floor::Read => self.seen.load(SeqCst),
            Floor::Kill => self.acknowledged.load(SeqCst),
            Floor::PowerLoss => self.synced.load(SeqCst),
        }
    }

    /// Take it once the store has chosen the state to give.
    pub(super) fn window_from(&self, floor: u64) -> Window<'_> {
        Window { lane: self, states: (floor..=self.begun.load(SeqCst)).collect() }
    }

    fn position(&self, number: u32) -> usize {
        (number - self.shape.numbers.start) as usize
    }
}

/// The states that one view of a lane may be of. Each answer from it leaves fewer.
pub(super) struct Window<'a> {
    lane: &'a Lane,
    /// Ascending, and never empty.
    states: Vec<u64>,
}

impl Window<'_> {
    /// Fails if no state that is left gives `key` this value.
    pub(super) fn narrow(&mut self, key: KeyId, found: Option<ValueId>) -> Result<()> {
        let versions = self.lane.versions.read().unwrap_or_else(PoisonError::into_inner);
        let versions = &versions[self.lane.position(key.number)];
        let known_at = |state| versions.partition_point(|version| version.0 <= state);
        let value_at = |state| versions[..known_at(state)].last().and_then(|version| version.1);
        let (first, last) = (self.states[0], self.states[self.states.len() - 1]);
        if known_at(first) == known_at(last) && value_at(first) == found {
            return Ok(());
        }
        self.states.retain(|&state| value_at(state) == found);
        ensure!(
            !self.states.is_empty(),
            "{key:?} is {found:?}, last so by commit {:?} of its lane, in a view of one of commits \
             {first} to {last}; it was {:?} after the first of those",
            versions.iter().rfind(|version| version.1 == found).map(|version| version.0),
            value_at(first),
        );
        Ok(())
    }

    /// The same for every key in `keys`.
    pub(super) fn narrow_range(
        &mut self,
        keys: Range<KeyId>,
        found: impl Fn(&KeyId) -> Option<ValueId>,
    ) -> Result<()> {
        let mut keys = (keys.start.number..keys.end.number).map(|number| self.lane.key(number));
        keys.try_for_each(|key| self.narrow(key, found(&key)))
    }

    /// For a view of the live store: no read that begins later may be older.
    pub(super) fn raise_floor(&self) {
        self.lane.seen.fetch_max(self.states[0], SeqCst);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(serial: u32) -> ValueId {
        ValueId { serial, len: 8, expires: 0 }
    }

    /// Both keys were set to 1 and then to 2. A commit that sets them to 3 is under way.
    fn lane() -> Lane {
        let shape = LaneShape { space: 0, numbers: 0..2, value_lens: 8..=8, batch: 2, pace: 1 };
        let lane = Lane::new(shape);
        for serial in 1..=3 {
            lane.begin(&[0, 1].map(|number| Change::Put(lane.key(number), value(serial))));
            if serial < 3 {
                lane.end(true);
            }
        }
        lane
    }

    fn accepts(lane: &Lane, serials: [u32; 2]) -> bool {
        let mut window = lane.window_from(lane.floor(Floor::Read));
        let found = |key: &KeyId| Some(value(serials[key.number as usize]));
        window.narrow_range(lane.all_keys(), found).map(|()| window.raise_floor()).is_ok()
    }

    #[test]
    fn a_read_is_of_one_state_from_the_last_acknowledged_to_the_last_begun() {
        assert!(accepts(&lane(), [2, 2]) && accepts(&lane(), [3, 3]));
        for wrong in [[1, 1], [2, 3], [4, 4]] {
            assert!(!accepts(&lane(), wrong), "{wrong:?}");
        }
    }

    #[test]
    fn a_read_is_no_older_than_an_earlier_read() {
        let lane = lane();
        assert!(accepts(&lane, [3, 3]) && !accepts(&lane, [2, 2]));
    }

    #[test]
    fn a_refused_commit_changes_nothing() {
        let lane = lane();
        lane.end(false);
        assert!(accepts(&lane, [2, 2]) && !accepts(&lane, [3, 3]));
    }
}
