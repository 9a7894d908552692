//! Keeping and classifying the access log of a policy that samples, and following the result.
//!
//! Each slice is a note, so the log lies on the fast tier and outlives a restart.

use std::ops::ControlFlow;

use super::{Promoter, Promotion};
use crate::heat::{Cell, Classification, Slice};
use crate::keys::{Key, KeyHash, KeyRange};
use crate::log::NoteId;
use crate::runs::LookupOptions;
use crate::tiers::{Layers, Occupancy, Tiers};
use crate::{Placement, Result, Tier};

/// The part of the fast tier that the log may take.
const MAX_SHARE: u64 = 32;
const PROMOTIONS_PER_STEP: usize = 32;

#[derive(Default)]
pub(super) struct Classifier {
    /// The latest, while it has promotions left to make.
    pending: Option<Classification>,
}

impl Classifier {
    pub(super) fn step(&mut self, tiers: &Tiers, occupancy: &Occupancy) -> Result<bool> {
        let classification = &mut self.pending;
        let Some(sampler) = tiers.heat.sampler() else { return Ok(false) };
        if let Some(slice) = sampler.take_slice(|| tiers.heat.now()) {
            let _span = tracing::info_span!("classification").entered();
            // Classifying holds the log and twice as much again, in a batch's memory.
            let most_bytes = (occupancy.usable as u64 * occupancy.segment_bytes / MAX_SHARE)
                .min(tiers.budget.batch / 3);
            let log = extend_access_log(tiers, slice, sampler.slices_to_keep(), most_bytes)?;
            *classification = Some(sampler.classify(&log, tiers.watermarks.kept_share()));
            classification.iter_mut().for_each(|classification| reweigh(tiers, classification));
            return Ok(true);
        }
        let Some(pending) = classification.as_mut().filter(|_| !tiers.health.is_resting()) else {
            return Ok(false);
        };
        let keys = pending
            .to_promote
            .split_off(pending.to_promote.len().saturating_sub(PROMOTIONS_PER_STEP));
        let promoted = promote_hot(tiers, &keys, pending);
        classification.take_if(|classification| classification.to_promote.is_empty());
        promoted.map(|()| true)
    }
}

/// The slices that are stored, oldest first.
pub(crate) fn read_access_log(tiers: &Tiers) -> Vec<(u64, Slice)> {
    let number = |note| if let NoteId::Slice(number) = note { Some(number) } else { None };
    let numbers: Vec<_> = tiers.log.index.read().notes().filter_map(number).collect();
    let read = |number| {
        (number, Slice(tiers.log.reader().read_note(NoteId::Slice(number)).unwrap_or_default()))
    };
    numbers.into_iter().map(read).collect()
}

/// Returns the log, less the slices that it has dropped to stay within bounds.
fn extend_access_log(
    tiers: &Tiers,
    mut slice: Slice,
    most_slices: usize,
    most_bytes: u64,
) -> Result<Vec<Slice>> {
    let mut log = read_access_log(tiers);
    let number = log.last().map_or(0, |(last, _)| last.wrapping_add(1));
    slice.0.truncate(most_bytes as usize);
    tiers.write_note(NoteId::Slice(number), &slice.0)?;
    log.push((number, slice));
    let mut bytes = 0;
    let fits = |(_, slice): &&(u64, Slice)| {
        bytes += slice.0.len() as u64;
        bytes <= most_bytes
    };
    let kept = log.iter().rev().take(most_slices).take_while(fits).count();
    for (number, _) in log.drain(..log.len() - kept) {
        tiers.log.index.write().set_note(NoteId::Slice(number), None);
    }
    Ok(log.into_iter().map(|(_, slice)| slice).collect())
}

/// Gives every record its estimate, so that those which are not hot are the next to be demoted.
fn reweigh(tiers: &Tiers, classification: &mut Classification) {
    tiers.log.visit_index(&mut KeyRange::all(), |_, key, entry| {
        let slot = entry().slot;
        tiers.heat.restore(
            slot,
            Cell { weight: classification.weight_of(KeyHash::of(key)), ..tiers.heat.cell(slot) },
        );
        ControlFlow::Continue(())
    });
    let fast = tiers.fast.runs();
    let is_in_log = |key: &Key| tiers.log.index.read().get(key).is_some();
    let is_cold = |key: &Key| !is_in_log(key) && fast.rules_out(key, KeyHash::of(key));
    classification
        .to_promote
        .retain(|key| is_cold(key) && tiers.keyspaces.placement_of(key) != Placement::Slow);
}

fn promote_hot(tiers: &Tiers, keys: &[Key], classification: &Classification) -> Result<()> {
    let keys: Vec<_> = keys.iter().map(|key| (&key[..], KeyHash::of(key))).collect();
    let index = tiers.log.index.read();
    let layers = Layers::beneath(&index, tiers);
    let keys: Vec<_> = keys.into_iter().filter(|(key, _)| index.get(key).is_none()).collect();
    drop(index);
    // These reads are for nobody, so one that fails is simply not followed by a promotion.
    let (lookups, as_of) =
        (layers.multi_get(&keys, LookupOptions::QUIET).unwrap_or_default(), layers.as_of);
    for ((key, hash), (tier, lookup)) in keys.into_iter().zip(lookups) {
        let cold =
            lookup.found.filter(|_| tier == Tier::Slow).map(|(row, _)| (row.version, row.value));
        let present =
            cold.filter(|(version, _)| tiers.latest().is_present(key, *version, &layers.deletes));
        let Some((version, value)) =
            present.filter(|(_, value)| Promoter::accepts_size(tiers, value))
        else {
            continue;
        };
        let cell = Cell { weight: classification.weight_of(hash), last: tiers.heat.now() };
        let promotion = Promotion { key: key.into(), version, value, cell, as_of, is_copy: true };
        if let Some(need) = promotion.install(tiers)?
            && tiers.extend_plan(&tiers.occupancy(), need)?
        {
            promotion.install(tiers)?;
        }
    }
    tiers.wakers.log.wake();
    Ok(())
}
