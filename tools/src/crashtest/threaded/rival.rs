//! Threads that are started for one commit, because chance would seldom bring them to it in time.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use anyhow::{Context, Result, anyhow, ensure};
use fastrand::Rng;
use thermocline::internals::{Worker, step};
use thermocline::{Placement, Tier};

use super::auditor;
use super::lane::Floor;
use super::pauses::pause;
use super::scene::{PASSING, Scene};
use crate::crashtest::commit::CommitKind;
use crate::crashtest::model::Change;
use crate::crashtest::records::{KeyId, ValueId};

pub(super) enum Rival {
    /// Only the writer of that keyspace starts one, so no two run at once.
    Placer(Placement),
    /// Promotes a row of an ingest as soon as it can be read, and kills the process.
    Chaser(KeyId, ValueId),
}

impl Rival {
    pub(super) fn of(changes: &[Change], kind: CommitKind, rng: &mut Rng) -> Option<Self> {
        let is_ingest = kind == CommitKind::Ingest;
        match *changes.first()? {
            ref first
                if first.space() == PASSING && rng.u32(..20) < if is_ingest { 15 } else { 1 } =>
            {
                let placements =
                    [Placement::Fast, Placement::Fast, Placement::Slow, Placement::Automatic];
                Some(Self::Placer(placements[rng.usize(..4)]))
            }
            Change::Put(key, value) if is_ingest && rng.u32(..3) == 0 => {
                Some(Self::Chaser(key, value))
            }
            _ => None,
        }
    }

    pub(super) fn race<T>(self, scene: &Scene, commit: impl FnOnce() -> T) -> Result<T> {
        let is_over = AtomicBool::new(false);
        thread::scope(|scope| {
            let rival = scope.spawn(|| match self {
                Self::Placer(placement) => place(scene, placement),
                Self::Chaser(key, value) => chase(scene, key, value, &is_over),
            });
            let outcome = commit();
            is_over.store(true, Ordering::Relaxed);
            rival.join().map_err(|_| anyhow!("the engine panicked"))?.map(|()| outcome)
        })
    }
}

fn chase(scene: &Scene, key: KeyId, value: ValueId, is_over: &AtomicBool) -> Result<()> {
    let (Some(keyspace), value) = (scene.keyspace(key.space), value.bytes()) else { return Ok(()) };
    while !is_over.load(Ordering::Relaxed) {
        if keyspace.get(key.bytes())?.is_some_and(|found| found == value) {
            step(&scene.db, Worker::Log)?;
            return auditor::crash(scene, Floor::Kill).context("after a kill in an ingest");
        }
        thread::sleep(super::NAP / 6);
    }
    Ok(())
}

fn place(scene: &Scene, placement: Placement) -> Result<()> {
    let Some(keyspace) = scene.keyspace(PASSING) else { return Ok(()) };
    (0..20).for_each(|_| pause());
    if scene.excuse(keyspace.set_placement(placement))?.is_none() || placement != Placement::Fast {
        return Ok(());
    }
    for lane in scene.lanes.iter().filter(|lane| lane.shape.space == PASSING) {
        for key in lane.shape.numbers.clone().map(|number| lane.key(number)) {
            let tier = scene.excuse(keyspace.tier_of(key.bytes()))?.flatten();
            ensure!(tier != Some(Tier::Slow), "{key:?} is always fast, but on the slow tier");
        }
    }
    // It takes no ingest while it is always fast.
    scene.excuse(keyspace.set_placement(Placement::Automatic)).map(drop)
}
