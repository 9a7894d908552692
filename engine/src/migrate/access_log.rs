//! Keeping and classifying the access log of a policy that samples, and following the result.
//!
//! Each slice is a note, so the log lies on the fast tier and outlives a restart.

use std::ops::ControlFlow;

use super::levels::Levels;
use crate::base::{Key, KeyHash, KeyRange, Seq};
use crate::fast::{NoteId, StoredValue};
use crate::heat::{Cell, Slice, Verdict};
use crate::store::{Store, View};
use crate::{Placement, Result};

/// The part of the fast tier that the log may take.
const MAX_SHARE: u64 = 32;
const PROMOTIONS_PER_STEP: usize = 32;

impl Store {
    /// `verdict` is the latest, while it has promotions left to make.
    pub(super) fn access_log_step(
        &self,
        verdict: &mut Option<Verdict>,
        levels: &Levels,
    ) -> Result<bool> {
        let Some(sampler) = self.heat.sampler() else { return Ok(false) };
        if let Some(slice) = sampler.take_slice(|| self.heat.now()) {
            let _span = tracing::info_span!("classification").entered();
            // Classifying holds the log and twice as much again, in a batch's memory.
            let most_bytes = (levels.usable as u64 * levels.segment_bytes / MAX_SHARE)
                .min(self.budget.batch / 3);
            let log = self.extend_access_log(slice, sampler.slices_to_keep(), most_bytes)?;
            *verdict = Some(sampler.classify(&log, self.migration.watermarks.kept_share()));
            verdict.iter_mut().for_each(|verdict| self.reweigh(verdict));
            return Ok(true);
        }
        let Some(pending) = verdict.as_mut().filter(|_| !self.migration.health.is_resting()) else {
            return Ok(false);
        };
        let keys = pending
            .to_promote
            .split_off(pending.to_promote.len().saturating_sub(PROMOTIONS_PER_STEP));
        let promoted = self.promote_hot(&keys, pending);
        verdict.take_if(|verdict| verdict.to_promote.is_empty());
        promoted.map(|()| true)
    }

    /// The slices that are stored, oldest first.
    pub(crate) fn access_log(&self) -> Vec<(u64, Slice)> {
        let number = |note| if let NoteId::Slice(number) = note { Some(number) } else { None };
        let numbers: Vec<_> = self.fast.index.read().notes().filter_map(number).collect();
        let read = |number| {
            (number, Slice(self.fast.read_note(NoteId::Slice(number)).unwrap_or_default()))
        };
        numbers.into_iter().map(read).collect()
    }

    /// Returns the log, less the slices that it has dropped to stay within bounds.
    fn extend_access_log(
        &self,
        mut slice: Slice,
        most_slices: usize,
        most_bytes: u64,
    ) -> Result<Vec<Slice>> {
        let mut log = self.access_log();
        let number = log.last().map_or(0, |(last, _)| last.wrapping_add(1));
        slice.0.truncate(most_bytes as usize);
        self.write_note(NoteId::Slice(number), &slice.0)?;
        log.push((number, slice));
        let mut bytes = 0;
        let fits = |(_, slice): &&(u64, Slice)| {
            bytes += slice.0.len() as u64;
            bytes <= most_bytes
        };
        let kept = log.iter().rev().take(most_slices).take_while(fits).count();
        for (number, _) in log.drain(..log.len() - kept) {
            self.fast.index.write().set_note(NoteId::Slice(number), None);
        }
        Ok(log.into_iter().map(|(_, slice)| slice).collect())
    }

    /// Gives every record its estimate, so that those which are not hot are the next to be demoted.
    fn reweigh(&self, verdict: &mut Verdict) {
        self.visit_index(&mut KeyRange::all(), |_, key, entry| {
            let slot = entry().slot;
            self.heat.restore(
                slot,
                Cell { weight: verdict.weight_of(KeyHash::of(key)), ..self.heat.cell(slot) },
            );
            ControlFlow::Continue(())
        });
        let is_cold = |key: &Key| self.fast.index.read().get(key).is_none();
        verdict
            .to_promote
            .retain(|key| is_cold(key) && self.keyspaces.placement_of(key) != Placement::Slow);
    }

    fn promote_hot(&self, keys: &[Key], verdict: &Verdict) -> Result<()> {
        let keys: Vec<_> = keys.iter().map(|key| (&key[..], KeyHash::of(key))).collect();
        let index = self.fast.index.read();
        let (runs, deletes, as_of) =
            (self.slow.runs(), index.directives().range_deletes().clone(), index.visible);
        let keys: Vec<_> = keys.into_iter().filter(|(key, _)| index.get(key).is_none()).collect();
        drop(index);
        // These reads are for nobody, so one that fails is simply not followed by a promotion.
        let lookups = self.slow.look_up(&runs, &keys, Seq::LATEST).unwrap_or_default();
        for ((key, hash), lookup) in keys.into_iter().zip(lookups) {
            let present = lookup
                .found
                .filter(|(version, _)| self.is_present(key, *version, View::LATEST, &deletes));
            let Some((version, value)) =
                present.filter(|(_, value)| self.is_small_enough_to_promote(value))
            else {
                continue;
            };
            let (stored, cell) = (
                StoredValue::new(&value),
                Cell { weight: verdict.weight_of(hash), last: self.heat.now() },
            );
            if let Some(need) = self.install_promotion(key, version, &stored, cell, as_of)?
                && self.extend_plan(&self.levels(), need)?
            {
                self.install_promotion(key, version, &stored, cell, as_of)?;
            }
        }
        self.wakers.log.wake();
        Ok(())
    }
}
