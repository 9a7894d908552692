//! Cleaning: turning the space of dead and demoted records into free segments.

use std::sync::Arc;

use super::saved_heat::save_heat_of;
use crate::Result;
use crate::ids::Generation;
use crate::log::{Segment, SegmentUsage, Survivors};
use crate::runs::Urgency;
use crate::tiers::{Occupancy, Tiers};

/// Rounds in a row that may free no whole segment before a full store gives up. Each still packs
/// records closer, so a few of them add up to one.
const MAX_FRUITLESS: u32 = 16;

#[derive(Default)]
pub(super) struct Cleaner {
    round: Option<Round>,
    fruitless: u32,
    /// The tier's count of dead bytes after the last round.
    dead_bytes: u64,
    /// Segments that could not be read.
    unreadable: Vec<Generation>,
}

/// Some segments to empty. The checkpoint at the end frees them.
#[derive(Default)]
struct Round {
    /// The next is last.
    victims: Vec<Arc<Segment>>,
    survivors: Survivors,
    emptied: usize,
}

impl Cleaner {
    /// Starts a round on the segments that cost the least to empty. Returns false if none is worth it.
    pub(super) fn start(&mut self, tiers: &Tiers, occupancy: &Occupancy, urgency: Urgency) -> bool {
        let wanted = if occupancy.is_sparse() { 32 } else { occupancy.wanted_headroom() - 1 };
        let size = occupancy.segment_bytes;
        let (most_live, most_fruitless) = match urgency {
            Urgency::Routine => (size / 8 * 7, 1),
            Urgency::OutOfSpace => (size / 32 * 31, MAX_FRUITLESS),
        };
        let room = tiers.log.space.lock().room_for_survivors() as u64 * (size / 64 * 63);
        let index = tiers.log.index.read();
        if index.segments.dead_bytes() - self.dead_bytes >= size / 2 {
            self.fruitless = 0;
        }
        let mut candidates: Vec<_> = (index.segments.iter())
            .filter(|usage| usage.is_sealed() && (1..=most_live).contains(&usage.live_bytes))
            .filter(|usage| {
                !usage.segment.is_long() && !self.unreadable.contains(&usage.segment.generation)
            })
            .collect();
        let mut pack = |weighs_age: bool| {
            let age = |usage: &SegmentUsage| {
                if weighs_age { index.segments.dead_bytes() - usage.born + size } else { size }
            };
            let cost = |usage: &SegmentUsage| {
                usage.live_bytes as f64
                    / (size - usage.live_bytes) as f64
                    / (age(usage) as f64).sqrt()
            };
            candidates.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
            first_to_gain(&candidates, wanted, room, size)
        };
        let victims = match urgency {
            // The records of a young segment are still dying, so it pays to wait for them, and to
            // copy more from an old one. This is after Rosenblum and Ousterhout (1992).
            Urgency::Routine => [true, false].into_iter().map(pack).find(|(_, gain)| *gain > 0),
            Urgency::OutOfSpace => Some(pack(false)).filter(|(victims, _)| victims.len() > 1),
        };
        let victims = victims.filter(|_| self.fruitless < most_fruitless);
        self.round = victims.map(|(victims, _)| Round { victims, ..Round::default() });
        self.is_under_way()
    }

    pub(super) fn is_under_way(&self) -> bool {
        self.round.is_some()
    }

    pub(super) fn retry_unreadable(&mut self) {
        self.unreadable.clear();
    }

    /// Empties one victim, or ends the round. Returns false if none is under way.
    pub(super) fn step(&mut self, tiers: &Tiers) -> Result<bool> {
        let Some(mut round) = self.round.take() else { return Ok(false) };
        let _span = tracing::debug_span!("cleaning").entered();
        let Some(victim) = round.victims.pop() else {
            return self.end_round(tiers, round).map(|()| true);
        };
        match round.survivors.evacuate(&tiers.log, &victim) {
            Ok(true) => round.emptied += 1,
            Ok(false) => round.victims.clear(),
            Err(error) => {
                tiers.log.disk.check_writable()?;
                tracing::warn!(%error, "a segment cannot be cleaned");
                self.unreadable.push(victim.generation);
            }
        }
        self.round = Some(round);
        Ok(true)
    }

    fn end_round(&mut self, tiers: &Tiers, round: Round) -> Result<()> {
        let (installed, emptied) = (round.survivors.finish(&tiers.log)?, round.emptied);
        self.fruitless = if emptied > installed.len() { 0 } else { self.fruitless + 1 };
        tiers.checkpoint(0)?;
        tiers.counters.cleanings.add(1);
        tracing::debug!(emptied, filled = installed.len(), "cleaned");
        for segment in installed {
            tiers.counters.survivor_bytes.add(segment.bytes);
            // In a full tier the notes would use up what cleaning gains, and it would never end.
            if !tiers.occupancy().is_very_short() {
                save_heat_of(tiers, segment.generation, &segment.slots)?;
            }
        }
        self.dead_bytes = tiers.log.index.read().segments.dead_bytes();
        Ok(())
    }
}

/// The first `candidates` that free `wanted` segments of `size` bytes, or as many as have `room` for
/// their survivors. They come in reverse, with the number that they free.
fn first_to_gain(
    candidates: &[&SegmentUsage],
    wanted: usize,
    room: u64,
    size: u64,
) -> (Vec<Arc<Segment>>, usize) {
    let gain = |count: usize, live: u64| count.saturating_sub(live.div_ceil(size) as usize);
    let (mut count, mut live) = (0, 0);
    for usage in candidates {
        // Stop where the last segment of survivors is as full as it will get.
        let starts_another = (live + usage.live_bytes).div_ceil(size) > live.div_ceil(size);
        if live + usage.live_bytes > room || (starts_another && gain(count, live) >= wanted) {
            break;
        }
        (count, live) = (count + 1, live + usage.live_bytes);
    }
    (
        candidates[..count].iter().rev().map(|usage| usage.segment.clone()).collect(),
        gain(count, live),
    )
}
