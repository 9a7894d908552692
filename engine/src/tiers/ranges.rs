//! What a store keeps about key ranges beside the runs, and the one way to change which are covered.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use parking_lot::Mutex;

use super::Tiers;
use crate::Result;
use crate::encoding::{Decoder, Put};
use crate::fast::{CoverageChange, CoveredRange, LONGEST_SPILLED_KEY};
use crate::heat::{Cell, Locality, PagedScans, RangeHeat, RangeLimits, Tick};
use crate::keys::{Key, KeyHash, KeyRange};
use crate::layout::Budget;
use crate::log::NoteId;

/// The manifest keeps no more of a bound. No row of a fast run has so long a key.
const LONGEST_BOUND: usize = LONGEST_SPILLED_KEY + 1;

pub(crate) struct Ranges {
    pub(crate) heat: RangeHeat,
    pub(crate) locality: Mutex<Locality>,
    pub(crate) paged_scans: Mutex<PagedScans>,
    /// The segments that are kept from the log, for the ranges that wait to be promoted.
    pub(crate) wanted_segments: AtomicUsize,
    /// What those ranges take in memory.
    pub(crate) waiting_bytes: AtomicU64,
    changing: Mutex<()>,
}

impl Ranges {
    pub(super) fn new(budget: &Budget, now: Tick) -> Self {
        let limits = RangeLimits {
            tier_bytes: budget.fast.capacity,
            ranges: budget.coverage / CoveredRange::memory_for(&KeyRange::all()),
            history_bytes: budget.history / 8,
            read_cost: budget.slow.read_cost,
        };
        Self {
            heat: RangeHeat::new(now, limits),
            locality: Locality::new(budget.history / 16).into(),
            paged_scans: Mutex::default(),
            wanted_segments: 0.into(),
            waiting_bytes: 0.into(),
            changing: Mutex::default(),
        }
    }
}

/// The fast runs that readers are given must already have what `ranges` need. They are in order and
/// do not overlap. The next checkpoint makes it durable.
pub(crate) fn cover(tiers: &Tiers, mut ranges: Vec<CoveredRange>) {
    for CoveredRange { keys, .. } in &mut ranges {
        *keys = KeyRange { start: rounded_up(&keys.start), end: rounded_down(&keys.end) };
    }
    tiers.counters.covered.add(ranges.len() as u64);
    change_coverage(tiers, ranges.into_iter().map(CoverageChange::Cover));
}

/// It is always safe. `ranges` are in order.
pub(crate) fn uncover(tiers: &Tiers, ranges: impl IntoIterator<Item = KeyRange>) {
    let (coverage, mut changes, mut done) = (tiers.fast.coverage(), Vec::new(), Key::new());
    for keys in ranges.into_iter().filter(|keys| !keys.is_empty()) {
        let start = rounded_down(&keys.start).max(done.clone());
        let mut keys = KeyRange { start, end: rounded_up(&keys.end) };
        let met = coverage.overlapping(&keys);
        // What is left of a range can take more room than the whole did.
        if coverage.memory() > tiers.budget.coverage {
            keys = met.iter().fold(keys, |keys, range| keys.hull(&range.keys));
        }
        for range in met.iter().filter(|range| keys.covers(&range.keys)) {
            tiers.ranges.heat.leave(range.name, range.cell.get());
            tiers.counters.uncovered.add(1);
        }
        if !met.is_empty() {
            done.clone_from(&keys.end);
            changes.push(CoverageChange::Uncover(keys));
        }
    }
    if !changes.is_empty() {
        change_coverage(tiers, changes);
    }
}

fn change_coverage(tiers: &Tiers, changes: impl IntoIterator<Item = CoverageChange>) {
    let _alone = tiers.ranges.changing.lock();
    let before = tiers.fast.coverage();
    let next = Arc::new(before.with(changes));
    let _index = tiers.log.index.write();
    *tiers.fast.coverage.write() = next;
}

fn rounded_down(bound: &[u8]) -> Key {
    bound[..bound.len().min(LONGEST_BOUND)].into()
}

fn rounded_up(bound: &[u8]) -> Key {
    match bound.len() > LONGEST_BOUND {
        true => KeyRange::with_prefix(rounded_down(bound)).end,
        false => bound.into(),
    }
}

/// The note has four bytes of the hash of each range's start, and a sketch of its cell.
pub(crate) fn save_range_heat(tiers: &Tiers) -> Result<()> {
    let (now, mut note) = (tiers.ranges.heat.now(), Vec::new());
    for range in tiers.fast.coverage().ranges() {
        note.put_u32(tag_of(range));
        note.put_bytes(&range.cell.get().sketch(now));
    }
    if note.is_empty() {
        tiers.log.index.write().set_note(NoteId::RangeHeat, None);
        return Ok(());
    }
    tiers.write_note(NoteId::RangeHeat, &note).map(drop)
}

pub(crate) fn restore_range_heat(tiers: &Tiers) {
    let (heat, note) = (&tiers.ranges.heat, tiers.log.reader().read_note(NoteId::RangeHeat));
    let mut reader = Decoder(note.as_deref().unwrap_or_default());
    let saved: HashMap<_, _> = std::iter::from_fn(|| reader.u32().zip(reader.array())).collect();
    for range in tiers.fast.coverage().ranges() {
        let cell = saved.get(&tag_of(range)).map(|sketch| Cell::from_sketch(*sketch, heat.now()));
        range.cell.set(cell.unwrap_or_else(|| heat.unknown()));
    }
}

fn tag_of(range: &CoveredRange) -> u32 {
    KeyHash::of(&range.keys.start).0 as u32
}
