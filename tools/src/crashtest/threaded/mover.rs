//! The calls that move records between the tiers, and must change no answer.

use anyhow::Result;
use fastrand::Rng;

use super::scene::Scene;

pub(super) fn step(scene: &Scene, rng: &mut Rng) -> Result<()> {
    let lane = scene.any_lane(rng);
    let Some(keyspace) = scene.keyspace(lane.shape.space) else { return Ok(()) };
    let keys = lane.likely_range(rng);
    let keys = keys.start.bytes()..keys.end.bytes();
    let moved = match rng.u32(..100) {
        0..2 => scene.db.demote_all(),
        2..5 => scene.db.compact(),
        5..55 => keyspace.demote(keys),
        _ => keyspace.promote(keys),
    };
    scene.excuse(moved).map(drop)
}
