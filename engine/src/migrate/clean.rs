//! Cleaning: turning the space of dead and demoted records into free segments.

use std::sync::Arc;

use super::levels::Levels;
use crate::Result;
use crate::base::Generation;
use crate::fast::{Installed, Segment, Survivors, Usage};
use crate::slow::Urgency;
use crate::store::Store;

/// Rounds in a row that may free no whole segment before a full store gives up. Each still packs
/// records closer, so a few of them add up to one.
const MAX_FRUITLESS: u32 = 16;

/// What is remembered from one round to the next.
#[derive(Default)]
pub(super) struct Cleaner {
    fruitless: u32,
    /// The tier's count of dead bytes after the last round.
    dead_bytes: u64,
    /// Segments that could not be read.
    pub(super) unreadable: Vec<Generation>,
}

/// Some segments to empty. The checkpoint at the end frees them.
pub(super) struct Round {
    /// The next is last.
    victims: Vec<Arc<Segment>>,
    survivors: Option<Survivors>,
    installed: Vec<Installed>,
    emptied: usize,
}

impl Store {
    /// Takes the segments that cost the least to empty, until they would free `wanted`.
    pub(super) fn plan_cleaning(
        &self,
        cleaner: &mut Cleaner,
        levels: &Levels,
        wanted: usize,
        urgency: Urgency,
    ) -> Option<Round> {
        let size = levels.segment_bytes;
        let (most_live, most_fruitless) = match urgency {
            Urgency::Routine => (size / 8 * 7, 1),
            Urgency::OutOfSpace => (size / 32 * 31, MAX_FRUITLESS),
        };
        let room = self.fast.space.lock().room_for_survivors() as u64 * (size / 64 * 63);
        let index = self.fast.index.read();
        if index.segments.dead_bytes() - cleaner.dead_bytes >= size / 2 {
            cleaner.fruitless = 0;
        }
        let mut candidates: Vec<_> = (index.segments.iter())
            .filter(|usage| usage.is_sealed() && (1..=most_live).contains(&usage.live_bytes))
            .filter(|usage| {
                !usage.segment.is_long() && !cleaner.unreadable.contains(&usage.segment.generation)
            })
            .collect();
        let mut pack = |weighs_age: bool| {
            let age = |usage: &Usage| {
                if weighs_age { index.segments.dead_bytes() - usage.born + size } else { size }
            };
            let cost = |usage: &Usage| {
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
        let (victims, _) = victims.filter(|_| cleaner.fruitless < most_fruitless)?;
        Some(Round { victims, survivors: None, installed: Vec::new(), emptied: 0 })
    }

    /// Empties one victim, or ends the round. Returns the round unless it has ended.
    pub(super) fn cleaning_step(
        &self,
        cleaner: &mut Cleaner,
        mut round: Round,
    ) -> Result<Option<Round>> {
        let _span = tracing::debug_span!("cleaning").entered();
        let Some(victim) = round.victims.pop() else {
            return self.end_round(cleaner, round).map(|()| None);
        };
        match self.fast.evacuate(&victim, &mut round.survivors, &mut round.installed) {
            Ok(true) => round.emptied += 1,
            Ok(false) => round.victims.clear(),
            Err(error) => {
                self.fast.disk.check_writable()?;
                tracing::warn!(%error, "a segment cannot be cleaned");
                cleaner.unreadable.push(victim.generation);
            }
        }
        Ok(Some(round))
    }

    fn end_round(&self, cleaner: &mut Cleaner, round: Round) -> Result<()> {
        let Round { survivors, mut installed, emptied, .. } = round;
        installed.extend(survivors.map(|last| self.fast.install(last)).transpose()?);
        cleaner.fruitless = if emptied > installed.len() { 0 } else { cleaner.fruitless + 1 };
        self.checkpoint(0)?;
        self.counters.cleanings.add(1);
        tracing::debug!(emptied, filled = installed.len(), "cleaned");
        for segment in installed {
            self.counters.survivor_bytes.add(segment.bytes);
            // In a full tier the notes would use up what cleaning gains, and it would never end.
            if !self.levels().is_very_short() {
                self.save_heat_of(segment.generation, &segment.slots)?;
            }
        }
        cleaner.dead_bytes = self.fast.index.read().segments.dead_bytes();
        Ok(())
    }
}

/// The first `candidates` that free `wanted` segments of `size` bytes, or as many as have `room` for
/// their survivors. They come in reverse, with the number that they free.
fn first_to_gain(
    candidates: &[&Usage],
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
