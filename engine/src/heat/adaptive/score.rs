//! A record's score: a count of its accesses that fades, and in which a burst counts for little.

pub(super) const FIRST: f32 = 1.0;
/// For a write that is part of a load, which says next to nothing about later reads.
pub(super) const LOADED: f32 = 0.125;
/// In turns. Under a Zipf law the coldest record worth keeping is accessed every 10 turns or so,
/// and a score has to span a few of those accesses.
const HALF_LIFE: f32 = 32.0;
/// Accesses closer than this, in turns, count in proportion: they would hit under any policy.
const BURST: f32 = 0.5;
/// What any hit adds. Much less would be rounded away in the cell, and on a very large tier the
/// busiest records would never gain.
const LEAST_GAIN: f32 = 1.0 / 1024.0;

#[inline]
pub(super) fn faded(score: f32, turns: f32) -> f32 {
    score * (-turns / HALF_LIFE).exp2()
}

#[inline]
pub(super) fn after_hit(score: f32, turns_since_last: f32) -> f32 {
    let gain = (turns_since_last / BURST).clamp(LEAST_GAIN, 1.0);
    (faded(score, turns_since_last) + gain).max(FIRST)
}
