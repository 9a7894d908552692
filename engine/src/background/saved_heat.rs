//! Keeping heat across a close or a crash: a note for each segment, with two bytes a record.
//!
//! A note is the clock's reading, then a sketch of each record's cell in the segment's order.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use crate::Result;
use crate::encoding::{Decoder, Put};
use crate::heat::{Cell, Tick};
use crate::ids::{Generation, Slot};
use crate::keys::KeyRange;
use crate::log::{Index, NoteId, Place};
use crate::tiers::{Occupancy, Tiers, restore_range_heat, save_range_heat, save_row_heat};

/// Heat is saved after this many accesses a record, and no sooner than after `MIN_ACCESSES`.
const ACCESSES_PER_RECORD: u64 = 8;
const MIN_ACCESSES: u64 = 100_000;
/// For a record that was dead, or not yet written.
const UNKNOWN: [u8; 2] = [0, 0];

fn generation_of(index: &Index, place: Place) -> Option<Generation> {
    index.segments.get(place.segment).map(|usage| usage.segment.generation)
}

pub(super) struct HeatSaver {
    saved_at: Tick,
}

impl HeatSaver {
    pub(super) fn new(now: Tick) -> Self {
        Self { saved_at: now }
    }

    pub(super) fn step(&mut self, tiers: &Tiers, occupancy: &Occupancy) -> Result<bool> {
        let is_due = tiers.heat.now().since(self.saved_at)
            >= MIN_ACCESSES.max(ACCESSES_PER_RECORD * (occupancy.records + occupancy.runs.rows));
        if is_due { self.save(tiers).map(|()| true) } else { Ok(false) }
    }

    /// Rewrites the notes of the segments and fast extents in which some record has been accessed since last time.
    pub(super) fn save(&mut self, tiers: &Tiers) -> Result<()> {
        let (now, accesses) = (tiers.heat.now(), tiers.heat.now().since(self.saved_at));
        if accesses == 0 {
            return Ok(());
        }
        self.saved_at = now;
        tiers.fast.runs().extents().try_for_each(|extent| save_row_heat(tiers, extent))?;
        save_range_heat(tiers)?;
        let mut segments = BTreeMap::<Generation, (bool, Vec<[u8; 2]>)>::new();
        tiers.log.visit_index(&mut KeyRange::all(), |index, _, entry| {
            let entry = entry();
            let (cell, place) = (tiers.heat.cell(entry.slot), entry.versions[0].place);
            if let Some(generation) = generation_of(index, place) {
                let (has_changed, sketches) = segments.entry(generation).or_default();
                let at = place.ordinal.0 as usize;
                sketches.resize(sketches.len().max(at + 1), UNKNOWN);
                sketches[at] = cell.sketch(now);
                *has_changed |= now.since(cell.last) < accesses;
            }
            ControlFlow::Continue(())
        });
        let mut changed = segments.into_iter().filter(|(_, (has_changed, _))| *has_changed);
        changed.try_for_each(|(generation, (_, sketches))| {
            write_heat_note(tiers, generation, now, &sketches)
        })
    }
}

/// For a new segment of survivors, which are the records whose heat matters most.
pub(super) fn save_heat_of(
    tiers: &Tiers,
    generation: Generation,
    slots: &[Option<Slot>],
) -> Result<()> {
    let now = tiers.heat.now();
    let sketch =
        |slot: &Option<Slot>| slot.map_or(UNKNOWN, |slot| tiers.heat.cell(slot).sketch(now));
    match slots.iter().any(Option::is_some) {
        true => {
            write_heat_note(tiers, generation, now, &slots.iter().map(sketch).collect::<Vec<_>>())
        }
        false => Ok(()),
    }
}

/// A record with no saved heat is taken to be untouched since it was written.
pub(crate) fn restore_heat(tiers: &Tiers) {
    restore_range_heat(tiers);
    let generations: Vec<_> =
        tiers.log.index.read().segments.iter().map(|usage| usage.segment.generation).collect();
    let read =
        |generation| Some((generation, tiers.log.reader().read_note(NoteId::Heat(generation))?));
    let notes: BTreeMap<_, _> = generations.into_iter().filter_map(read).collect();
    let now = tiers.heat.now();
    tiers.log.visit_index(&mut KeyRange::all(), |index, _, entry| {
        let entry = entry();
        let newest = entry.versions[0];
        let saved = generation_of(index, newest.place).and_then(|generation| {
            let mut reader = Decoder(notes.get(&generation)?);
            let then = Tick::new(reader.u64()?);
            reader.bytes(size_of_val(&UNKNOWN) * newest.place.ordinal.0 as usize)?;
            let sketch = reader.array().filter(|sketch| *sketch != UNKNOWN)?;
            Some(Cell::from_sketch(sketch, now.back(now.since(then))))
        });
        let age = index.visible.0 - newest.version.seq.0;
        tiers.heat.restore(entry.slot, saved.unwrap_or_else(|| tiers.heat.untouched(age)));
        ControlFlow::Continue(())
    });
}

fn write_heat_note(
    tiers: &Tiers,
    generation: Generation,
    now: Tick,
    sketches: &[[u8; 2]],
) -> Result<()> {
    let mut note = Vec::new();
    note.put_u64(now.get());
    note.put_bytes(sketches.as_flattened());
    tiers.write_note(NoteId::Heat(generation), &note).map(drop)
}
