//! Saved heat, mutated and stored with the right checksum.

use crate::heat::Cell;
use crate::ids::Slot;
use crate::log::NoteId;
use crate::mutation::store::{STORE, open, sample};
use crate::mutation::survives;

#[test]
fn a_mutated_heat_note_gives_every_record_a_finite_heat() {
    let machine = sample();
    let db = open(&machine).unwrap();
    (0..16).for_each(|_| drop(db.get("010").unwrap()));
    let slot_of = |db: &crate::Db| db.tiers().log.index.read().get(b"\x00010").unwrap().slot;
    let weight = db.tiers().heat.cell(slot_of(&db)).weight;
    drop(db);

    let db = open(&machine).unwrap();
    assert!(
        weight > 16.0 && (db.tiers().heat.cell(slot_of(&db)).weight / weight - 1.0).abs() < 0.06
    );
    let ids: Vec<_> = db.tiers().log.index.read().notes().collect();
    let notes: Vec<_> = (ids.into_iter().filter(|id| matches!(id, NoteId::Heat(_))))
        .map(|id| (id, db.tiers().log.reader().read_note(id).unwrap()))
        .collect();
    survives(STORE, move |mutation| {
        let (tiers, (id, note)) = (db.tiers(), mutation.choose(&notes));
        assert!(tiers.write_note(*id, &mutation.of(note)).unwrap());
        super::restore_heat(tiers);
        // A store that has just been opened has given out its slots in order.
        let mut slots = (0..tiers.log.index.read().len() as u32).map(Slot);
        assert!(slots.all(|slot| tiers.heat.heat(slot, tiers.heat.now()).is_finite()));
    });
}

#[test]
fn a_mutated_note_gives_every_covered_range_a_finite_score() {
    let machine = sample();
    let db = open(&machine).unwrap();
    assert_eq!(db.range("070".."072").count(), 2);
    let range_in =
        |db: &crate::Db| db.tiers().fast.coverage().range_of(b"\x00070").unwrap().clone();
    range_in(&db).cell.set(Cell { weight: 8.0, last: db.tiers().ranges.heat.now() });
    drop(db);

    let db = open(&machine).unwrap();
    assert!((range_in(&db).cell.get().weight / 8.0 - 1.0).abs() < 0.06);
    let note = db.tiers().log.reader().read_note(NoteId::RangeHeat).unwrap();
    survives(STORE, move |mutation| {
        let tiers = db.tiers();
        assert!(tiers.write_note(NoteId::RangeHeat, &mutation.of(&note)).unwrap());
        super::restore_heat(tiers);
        let (scorer, coverage) = (super::victims::Scorer::new(tiers), tiers.fast.coverage());
        assert!(coverage.ranges().iter().all(|range| scorer.score_range(range).is_finite()));
    });
}
