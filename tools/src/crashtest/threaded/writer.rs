//! The one writer of a lane.

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use thermocline::Placement;

use super::lane::Lane;
use super::reader;
use super::rival::Rival;
use super::scene::{PASSING, Scene};
use super::tally::Count;
use crate::crashtest::commit::{self, CommitKind};
use crate::crashtest::model::Change;
use crate::crashtest::records::{KeyId, ValueId};

/// A store that refuses so many commits in a row is stuck, whoever pins what.
const MOST_REFUSALS: u32 = 200;

pub(super) struct Writer {
    lane: usize,
    serial: u32,
    refusals: u32,
    /// Commits, in a hundred, that are of these kinds or are followed by these calls.
    range_deletes: u32,
    ingests: u32,
    demotions: u32,
    syncs: u32,
}

impl Writer {
    pub(super) fn new(lane: usize, rng: &mut Rng) -> Self {
        let mut share = |shares: [u32; 3]| shares[rng.usize(..3)];
        Self {
            lane,
            serial: (lane as u32) << 24,
            refusals: 0,
            range_deletes: share([1, 4, 12]),
            ingests: share([1, 2, 6]),
            demotions: share([0, 3, 12]),
            syncs: share([1, 5, 25]),
        }
    }

    pub(super) fn step(&mut self, scene: &Scene, rng: &mut Rng) -> Result<()> {
        let lane = &scene.lanes[self.lane];
        let space = lane.shape.space;
        if scene.keyspace(space).is_none() {
            let create = [Change::Define(space, Placement::Automatic)];
            return self.commit(scene, &create, CommitKind::Batch);
        }
        if rng.u32(..12) == 0 {
            lane.move_focus(rng);
        }
        let key = lane.likely_key(rng);
        // A stale value may last only until the next write, so this is the last chance to see it.
        reader::check_key(scene, lane, key)?;
        let (changes, kind) = self.choose(lane, key, rng);
        match Rival::of(&changes, kind, rng) {
            Some(rival) => rival.race(scene, || self.commit(scene, &changes, kind))??,
            None => self.commit(scene, &changes, kind)?,
        }

        // Whoever is in the middle of reading the old value now finds no trace of the write.
        if rng.u32(..100) < self.demotions
            && let Some(keyspace) = scene.keyspace(space)
        {
            scene.excuse(keyspace.demote(key.bytes()..=key.bytes()))?;
        }
        if rng.u32(..100) < self.syncs {
            scene.db.sync()?;
            lane.synced();
        }
        Ok(())
    }

    fn choose(&mut self, lane: &Lane, key: KeyId, rng: &mut Rng) -> (Vec<Change>, CommitKind) {
        let (draw, mut passed) = (rng.u32(..100), 0);
        let mut is_next = |share| {
            passed += share;
            draw < passed
        };
        let alone = |change| (vec![change], CommitKind::Batch);
        match () {
            () if is_next(2) && lane.shape.space == PASSING => alone(Change::Drop(PASSING)),
            () if is_next(self.range_deletes) => alone(Change::DeleteRange(lane.likely_range(rng))),
            () if is_next(self.ingests) => {
                let keys = lane.likely_range(rng);
                let keys = (keys.start.number..keys.end.number).map(|number| lane.key(number));
                (keys.map(|key| self.put(lane, key, rng)).collect(), CommitKind::Ingest)
            }
            () if is_next(5) => (self.several(lane, key, rng), CommitKind::Transaction),
            () if is_next(35) => (self.several(lane, key, rng), CommitKind::Batch),
            () => alone(self.write(lane, key, rng)),
        }
    }

    fn several(&mut self, lane: &Lane, key: KeyId, rng: &mut Rng) -> Vec<Change> {
        let mut keys = BTreeSet::from([key, lane.likely_key(rng)]);
        keys.extend((0..rng.u32(..lane.shape.batch)).map(|_| lane.any_key(rng)));
        let mut changes: Vec<_> = keys.into_iter().map(|key| self.write(lane, key, rng)).collect();
        if rng.u32(..100) < self.range_deletes {
            changes.insert(rng.usize(..changes.len()), Change::DeleteRange(lane.likely_range(rng)));
        }
        changes
    }

    fn write(&mut self, lane: &Lane, key: KeyId, rng: &mut Rng) -> Change {
        if rng.u32(..10) == 0 { Change::Delete(key) } else { self.put(lane, key, rng) }
    }

    fn put(&mut self, lane: &Lane, key: KeyId, rng: &mut Rng) -> Change {
        self.serial += 1;
        let len = rng.u32(lane.shape.value_lens.clone());
        Change::Put(key, ValueId { serial: self.serial, len, expires: 0 })
    }

    fn commit(&mut self, scene: &Scene, changes: &[Change], kind: CommitKind) -> Result<()> {
        let lane = &scene.lanes[self.lane];
        lane.begin(changes);
        // Nobody else writes these keys, so even a conflict is a failure.
        let outcome = scene.excuse(commit::make(&scene.db, changes, kind));
        let was_applied = outcome.with_context(|| format!("in a commit by {kind:?}"))?.is_some();
        lane.end(was_applied);
        if !was_applied {
            self.refusals += 1;
            ensure!(self.refusals < MOST_REFUSALS, "{MOST_REFUSALS} commits in a row were refused");
            return Ok(());
        }
        self.refusals = 0;
        scene.tally.count(Count::Commits);
        match (changes, kind) {
            ([Change::Drop(_)], _) => scene.tally.count(Count::Drops),
            ([Change::DeleteRange(_)], _) => scene.tally.count(Count::RangeDeletes),
            (_, CommitKind::Ingest) => {
                lane.synced();
                scene.tally.count(Count::Ingests);
            }
            _ => {}
        }
        Ok(())
    }
}
