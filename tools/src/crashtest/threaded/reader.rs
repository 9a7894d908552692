//! Every kind of read, each held to the states that its lane was in while it lasted.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use thermocline::{Bytes, Error, Iter, Keyspace, TryGet};

use super::lane::{Floor, Lane, Window};
use super::pauses::pause;
use super::scene::Scene;
use super::tally::Count;
use crate::crashtest::model::read_all;
use crate::crashtest::records::{KeyId, ValueId};

pub(super) fn step(scene: &Scene, rng: &mut Rng) -> Result<()> {
    let lane = scene.any_lane(rng);
    let key = lane.likely_key(rng);
    read(scene, lane, |mut read| {
        if rng.u32(..10) == 0 {
            read.keyspace = read.keyspace.without_heat();
        }
        match rng.u32(..100) {
            0..55 => read.get(key).context("in a get"),
            55..65 => read.try_get(key).context("in a try_get"),
            65..80 => read.multi_get(rng).context("in a multi_get"),
            80..94 => read.scan(rng).context("in a scan"),
            _ => read.snapshot(scene, rng).context("in a snapshot"),
        }
    })
}

pub(super) fn check_key(scene: &Scene, lane: &Lane, key: KeyId) -> Result<()> {
    read(scene, lane, |read| read.get(key).context("in a get"))
}

fn read<'a>(
    scene: &Scene,
    lane: &'a Lane,
    body: impl FnOnce(LaneRead<'a>) -> Result<Window<'a>>,
) -> Result<()> {
    let floor = lane.floor(Floor::Read);
    let outcome =
        scene.keyspace(lane.shape.space).map(|it| body(LaneRead { lane, floor, keyspace: it }));
    let is_dropped =
        |error: &anyhow::Error| matches!(error.downcast_ref(), Some(Error::NoKeyspace { .. }));
    match outcome.filter(|outcome| !outcome.as_ref().is_err_and(is_dropped)) {
        Some(window) => window?.raise_floor(),
        None => (lane.window_from(floor).narrow_range(lane.all_keys(), |_| None))
            .context("the keyspace is said to be dropped")?,
    }
    scene.tally.count(Count::Reads);
    Ok(())
}

/// A read that has begun. Each method returns the states that its answers fit.
struct LaneRead<'a> {
    lane: &'a Lane,
    floor: u64,
    keyspace: Keyspace,
}

impl<'a> LaneRead<'a> {
    fn window(&self) -> Window<'a> {
        self.lane.window_from(self.floor)
    }

    fn answered(&self, keys: &[KeyId], values: &[Option<Bytes>]) -> Result<Window<'a>> {
        let mut window = self.window();
        check_values(&mut window, keys, values).map(|()| window)
    }

    fn get(&self, key: KeyId) -> Result<Window<'a>> {
        self.answered(&[key], &[self.keyspace.get(key.bytes())?])
    }

    fn try_get(&self, key: KeyId) -> Result<Window<'a>> {
        match self.keyspace.try_get(key.bytes())? {
            TryGet::Ready(value) => self.answered(&[key], &[value]),
            TryGet::SlowTier => self.get(key),
        }
    }

    fn multi_get(&self, rng: &mut Rng) -> Result<Window<'a>> {
        let (keys, bytes) = self.several_keys(rng);
        self.answered(&keys, &self.keyspace.multi_get(&bytes)?)
    }

    /// Most are of a few fixed ranges, which so become hot and are covered.
    fn scan(&self, rng: &mut Rng) -> Result<Window<'a>> {
        let keys = match rng.u32(..3) {
            0 => self.lane.likely_range(rng),
            _ => self.lane.likely_range(&mut Rng::with_seed(rng.u64(..12))),
        };
        let scan = self.keyspace.range(keys.start.bytes()..keys.end.bytes());
        let mut window = self.window();
        check_scan(&mut window, keys, scan, rng.bool()).map(|()| window)
    }

    /// All of its answers must be of one state, however late they are asked for.
    fn snapshot(&self, scene: &Scene, rng: &mut Rng) -> Result<Window<'a>> {
        let snapshot = scene.db.snapshot();
        let mut window = self.window();
        for _ in 0..rng.u32(1..6) {
            (0..10).for_each(|_| pause());
            let (keys, bytes) = self.several_keys(rng);
            check_values(&mut window, &keys, &snapshot.multi_get_in(&self.keyspace, &bytes)?)?;
            check_values(&mut window, &keys[..1], &[snapshot.get_in(&self.keyspace, &bytes[0])?])?;
            let keys = self.lane.likely_range(rng);
            let scan = snapshot.range_in(&self.keyspace, keys.start.bytes()..keys.end.bytes());
            check_scan(&mut window, keys, scan, rng.bool())?;
        }
        Ok(window)
    }

    fn several_keys(&self, rng: &mut Rng) -> (Vec<KeyId>, Vec<Vec<u8>>) {
        let keys = (0..rng.u32(1..8)).map(|_| self.lane.likely_key(rng));
        keys.map(|key| (key, key.bytes())).unzip()
    }
}

fn check_values(window: &mut Window<'_>, keys: &[KeyId], values: &[Option<Bytes>]) -> Result<()> {
    ensure!(keys.len() == values.len(), "{} keys have {} answers", keys.len(), values.len());
    keys.iter().zip(values).try_for_each(|(&key, value)| {
        let parse = |value: &Bytes| ValueId::parse(value).context("a value is garbled");
        window.narrow(key, value.as_ref().map(parse).transpose()?)
    })
}

fn check_scan(
    window: &mut Window<'_>,
    keys: Range<KeyId>,
    scan: Iter,
    is_backward: bool,
) -> Result<()> {
    let found = match is_backward {
        true => read_all(keys.start.space, Vec::from_iter(scan.rev()).into_iter().rev())??,
        false => read_all(keys.start.space, scan)??,
    };
    ensure!(found.keys().all(|key| keys.contains(key)), "a scan has left {keys:?}");
    window.narrow_range(keys, |key| found.get(key).copied())
}
