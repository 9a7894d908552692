//! Saved heat, mutated and stored with the right checksum.

use crate::base::Slot;
use crate::fast::NoteId;
use crate::mutation::store::{STORE, open, sample};
use crate::mutation::survives;

#[test]
fn a_mutated_heat_note_gives_every_record_a_finite_heat() {
    let machine = sample();
    let db = open(&machine).unwrap();
    (0..16).for_each(|_| drop(db.get("010").unwrap()));
    let slot_of = |db: &crate::Db| db.store().fast.index.read().get(b"\x00010").unwrap().slot;
    let weight = db.store().heat.cell(slot_of(&db)).weight;
    drop(db);

    let db = open(&machine).unwrap();
    assert!(
        weight > 16.0 && (db.store().heat.cell(slot_of(&db)).weight / weight - 1.0).abs() < 0.06
    );
    let ids: Vec<_> = db.store().fast.index.read().notes().collect();
    let notes: Vec<_> = (ids.into_iter().filter(|id| matches!(id, NoteId::Heat(_))))
        .map(|id| (id, db.store().fast.read_note(id).unwrap()))
        .collect();
    survives(STORE, move |mutation| {
        let (store, (id, note)) = (db.store(), mutation.choose(&notes));
        assert!(store.write_note(*id, &mutation.of(note)).unwrap());
        store.restore_heat();
        // A store that has just been opened has given out its slots in order.
        let mut slots = (0..store.fast.index.read().len() as u32).map(Slot);
        assert!(slots.all(|slot| store.heat.heat(slot, store.heat.now()).is_finite()));
    });
}
