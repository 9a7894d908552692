//! Saved heat and the other notes, mutated and stored with the right checksum.

#![allow(clippy::unwrap_used, reason = "it fails by panicking, as a test does")]

use std::sync::Arc;

use crate::Db;
use crate::encoding::Put;
use crate::heat::{Cell, Slice};
use crate::ids::{RowNumber, Slot};
use crate::log::NoteId;
use crate::mutation::scene::Scene;
use crate::mutation::workout::options;
use crate::mutation::{Case, list_decoders, list_forgeries};

list_decoders!(access_log_slice);
list_forgeries!(heat_notes: 600, any_note: 40);

fn access_log_slice() -> Vec<Case> {
    let mut stored = Vec::new();
    stored.put_string(b"\0cold");
    stored.put_string(b"");
    stored.put_u64(7);
    vec![Case::new(&stored, |bytes| {
        let slice = Slice(bytes.to_vec());
        assert!(slice.keys().count() <= slice.hashes().len());
        slice.hashes().len() == 2
    })]
}

fn notes_of(db: &Db) -> Vec<(NoteId, Vec<u8>)> {
    let ids: Vec<_> = db.tiers().log.index.read().notes().collect();
    ids.into_iter().map(|id| (id, db.tiers().log.reader().read_note(id).unwrap())).collect()
}

/// Restores the heat, and asserts that every record, row and covered range has a finite one.
fn restore(db: &Db) {
    let (tiers, fast) = (db.tiers(), db.tiers().fast.runs());
    super::restore_heat(tiers);
    // A store that has just been opened has given out its slots in order.
    let mut slots = (0..tiers.log.index.read().len() as u32).map(Slot);
    assert!(slots.all(|slot| tiers.heat.heat(slot, tiers.heat.now()).is_finite()));
    let (scorer, coverage) = (super::victims::Scorer::new(tiers), tiers.fast.coverage());
    assert!(coverage.ranges().iter().all(|range| scorer.score_range(range).is_finite()));
    for extent in fast.extents() {
        *extent.row_heat.lock() = None;
        let heat = extent.heat(&tiers.heat);
        let mut rows = (0..extent.info.key_count() as u32).map(RowNumber);
        assert!(rows.all(|row| heat.cell(row).weight.is_finite()));
    }
}

/// Those that a close saves.
fn heat_notes(scene: &Arc<Scene>) -> Vec<Case> {
    let store = scene.start();
    let db = store.open(&options()).unwrap();
    for (key, _) in db.iter().step_by(10).map(Result::unwrap) {
        db.get(key).unwrap();
    }
    let warm = Cell { weight: 8.0, last: db.tiers().ranges.heat.now() };
    db.tiers().fast.coverage().ranges().iter().for_each(|range| range.cell.set(warm));
    drop(db);
    let case = |(id, note): (NoteId, Vec<u8>)| {
        let store = store.clone();
        Case::new(&note, move |bytes| {
            let copy = crate::internals::Simulation { machine: store.machine.fork(), ..store };
            let db = copy.open(&options()).unwrap();
            assert!(db.tiers().write_note(id, bytes).unwrap());
            restore(&db);
            true
        })
    };
    let is_heat = |id| matches!(id, NoteId::Heat(_) | NoteId::RowHeat(_) | NoteId::RangeHeat);
    let notes = notes_of(&store.open(&options().read_only(true)).unwrap());
    notes.into_iter().filter(|(id, _)| is_heat(*id)).map(case).collect()
}

/// Of any length, in a store that is then killed.
fn any_note(scene: &Arc<Scene>) -> Vec<Case> {
    let case = |(id, note): (NoteId, Vec<u8>)| {
        let scene = scene.clone();
        Case::new(&note, move |bytes| {
            let store = scene.start();
            let db = store.open(&options()).unwrap();
            assert!(db.tiers().write_note(id, bytes).unwrap());
            db.sync().unwrap();
            store.machine.kill();
            drop(db);
            scene.is_sound(&store)
        })
    };
    notes_of(&scene.open_to_read()).into_iter().map(case).collect()
}

#[test]
fn the_heat_of_a_record_and_of_a_covered_range_outlives_a_close() {
    let store = Scene::sample().start();
    let db = store.open(&options()).unwrap();
    (0..16).for_each(|_| drop(db.get("010").unwrap()));
    assert_eq!(db.range("070".."072").count(), 2);
    let slot_of = |db: &Db| db.tiers().log.index.read().get(b"\x00010").unwrap().slot;
    let range_in = |db: &Db| db.tiers().fast.coverage().range_of(b"\x00070").unwrap().clone();
    range_in(&db).cell.set(Cell { weight: 8.0, last: db.tiers().ranges.heat.now() });
    let weight = db.tiers().heat.cell(slot_of(&db)).weight;
    drop(db);

    let db = store.open(&options()).unwrap();
    assert!(
        weight > 16.0 && (db.tiers().heat.cell(slot_of(&db)).weight / weight - 1.0).abs() < 0.06
    );
    assert!((range_in(&db).cell.get().weight / 8.0 - 1.0).abs() < 0.06);
}
