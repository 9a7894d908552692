//! Keeping heat across a close or a crash: a note for each segment, with two bytes a record.
//!
//! A note is the clock's reading, then a sketch of each record's cell in the segment's order.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::atomic::Ordering;

use super::levels::Levels;
use crate::Result;
use crate::base::wire::{Put, Reader};
use crate::base::{Generation, KeyRange, Slot};
use crate::fast::{Index, NoteId, Place};
use crate::heat::{Cell, Tick};
use crate::store::Store;

/// Heat is saved after this many accesses a record, and no sooner than after `MIN_ACCESSES`.
const ACCESSES_PER_RECORD: u64 = 8;
const MIN_ACCESSES: u64 = 100_000;
/// For a record that was dead, or not yet written.
const UNKNOWN: [u8; 2] = [0, 0];

fn generation_of(index: &Index, place: Place) -> Option<Generation> {
    index.segments.get(place.segment).map(|usage| usage.segment.generation)
}

impl Store {
    pub(super) fn save_heat_if_due(&self, levels: &Levels) -> Result<bool> {
        let is_due =
            self.accesses_since_saved() >= MIN_ACCESSES.max(ACCESSES_PER_RECORD * levels.records);
        if is_due { self.save_heat().map(|()| true) } else { Ok(false) }
    }

    /// Rewrites the notes of the segments in which some record has been accessed since last time.
    pub(super) fn save_heat(&self) -> Result<()> {
        let (now, accesses) = (self.heat.now(), self.accesses_since_saved());
        if accesses == 0 {
            return Ok(());
        }
        self.migration.heat_saved_at.store(now.get(), Ordering::Relaxed);
        let mut segments = BTreeMap::<Generation, (bool, Vec<[u8; 2]>)>::new();
        self.visit_index(&mut KeyRange::all(), |index, _, entry| {
            let entry = entry();
            let (cell, place) = (self.heat.cell(entry.slot), entry.versions[0].place);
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
            self.write_heat_note(generation, now, &sketches)
        })
    }

    /// For a new segment of survivors, which are the records whose heat matters most.
    pub(super) fn save_heat_of(
        &self,
        generation: Generation,
        slots: &[Option<Slot>],
    ) -> Result<()> {
        let now = self.heat.now();
        let sketch =
            |slot: &Option<Slot>| slot.map_or(UNKNOWN, |slot| self.heat.cell(slot).sketch(now));
        match slots.iter().any(Option::is_some) {
            true => {
                self.write_heat_note(generation, now, &slots.iter().map(sketch).collect::<Vec<_>>())
            }
            false => Ok(()),
        }
    }

    /// A record with no saved heat is taken to be untouched since it was written.
    pub(crate) fn restore_heat(&self) {
        let generations: Vec<_> =
            self.fast.index.read().segments.iter().map(|usage| usage.segment.generation).collect();
        let read = |generation| Some((generation, self.fast.read_note(NoteId::Heat(generation))?));
        let notes: BTreeMap<_, _> = generations.into_iter().filter_map(read).collect();
        let now = self.heat.now();
        self.visit_index(&mut KeyRange::all(), |index, _, entry| {
            let entry = entry();
            let newest = entry.versions[0];
            let saved = generation_of(index, newest.place).and_then(|generation| {
                let mut reader = Reader(notes.get(&generation)?);
                let then = Tick::new(reader.u64()?);
                reader.bytes(size_of_val(&UNKNOWN) * newest.place.ordinal.0 as usize)?;
                let sketch = reader.array().filter(|sketch| *sketch != UNKNOWN)?;
                Some(Cell::from_sketch(sketch, now.back(now.since(then))))
            });
            let age = index.visible.0 - newest.version.seq.0;
            self.heat.restore(entry.slot, saved.unwrap_or_else(|| self.heat.untouched(age)));
            ControlFlow::Continue(())
        });
    }

    fn write_heat_note(
        &self,
        generation: Generation,
        now: Tick,
        sketches: &[[u8; 2]],
    ) -> Result<()> {
        let mut note = Vec::new();
        note.put_u64(now.get());
        note.put_bytes(sketches.as_flattened());
        self.write_note(NoteId::Heat(generation), &note).map(drop)
    }

    fn accesses_since_saved(&self) -> u64 {
        self.heat.now().since(Tick::new(self.migration.heat_saved_at.load(Ordering::Relaxed)))
    }
}
