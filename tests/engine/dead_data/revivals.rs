//! What was dead may get a value again, and what was deleted must stay so.

use thermocline::internals::{Checked, Worker, range_deletes};
use thermocline::{Batch, Db, Siberia};

use super::ingest;
use crate::support::{MIB, Rig, get, ingest_all, key, keys, noise, small};

#[test]
fn a_scan_finds_a_key_that_one_commit_deletes_and_puts_among_dead_keys() {
    let ways: [fn(&Db); 2] = [
        |db| {
            let mut batch = Batch::new();
            batch.delete(key(50));
            batch.put(key(50), "again");
            db.write(batch).unwrap();
        },
        |db| {
            let mut transaction = db.transaction();
            transaction.delete(key(50));
            transaction.put(key(50), "again");
            transaction.commit().unwrap();
        },
    ];
    for replace in ways {
        let rig = Rig::new();
        (0..100).for_each(|number| rig.delete(key(number)).unwrap());
        assert_eq!(rig.iter().count(), 0);
        replace(&rig);
        assert_eq!(get(&rig, key(50)).unwrap(), b"again");
        assert_eq!(keys(rig.iter()), [key(50)]);
        assert_eq!(keys(rig.iter().rev()), [key(50)]);
    }
}

#[test]
fn an_old_snapshot_revives_no_key_whose_range_delete_is_expanded_during_its_read() {
    // Under this policy a get pages in nothing to learn of its neighbours.
    let rig = Rig::with(0, small().memory(MIB).policy(Siberia::new()));
    ingest(&rig, 0..2000, |_| 100);
    let old = rig.snapshot();
    rig.delete_range(key(7)..key(8)).unwrap();
    // The reader will have to page in this run's filter, because the filler's displace it.
    ingest_all(&rig, [(key(6), "later"), (key(9), "later")]);
    let filler = rig.create_keyspace("filler").unwrap();
    ingest_all(&filler, (0..400_000u32).map(|number| ((2 * number).to_be_bytes(), [])));
    for number in (0..1_200_000u32).step_by(100) {
        assert!(!filler.contains_key((2 * (number % 400_000) + 1).to_be_bytes()).unwrap());
    }
    (3000..3400).for_each(|start| rig.delete_range(key(start)..key(start + 1)).unwrap());
    assert_eq!(range_deletes(&rig), 401);

    let (mut db, mut has_read_row) = (Some(Db::clone(&rig)), false);
    rig.machine().on_read(Some(Box::new(move |disk| {
        has_read_row |= disk == "slow";
        if let Some(db) = db.take_if(|_| has_read_row && disk == "fast") {
            db.settle().and_then(|()| db.demote_all()).unwrap();
        }
    })));
    assert_eq!(old.get(key(7)).unwrap().unwrap(), noise(7, 100));
    rig.machine().on_read(None);
    rig.settle().unwrap();
    assert_eq!(get(&rig, key(7)), None);
}

#[test]
fn promote_revives_no_key_whose_range_delete_is_expanded_during_its_read() {
    let mut rig = Rig::with(0, small().memory(MIB));
    ingest(&rig, 0..2000, |_| 100);
    let (db, mut reads) = (Db::clone(&rig), 0);
    rig.machine().on_read(Some(Box::new(move |disk| {
        reads += u32::from(disk == "slow");
        match (disk, reads) {
            // The scan. A departure has its row looked up again.
            ("slow", 1) => {
                db.put(key(5000), "later").and_then(|()| db.demote_all()).unwrap();
                for start in [7].into_iter().chain(3000..3400) {
                    db.delete_range(key(start)..key(start + 1)).unwrap();
                }
                assert_eq!(range_deletes(&db), 401);
            }
            ("slow", 2) => db.settle().and_then(|()| db.demote_all()).unwrap(),
            _ => {}
        }
    })));
    rig.promote(key(7)..key(8)).unwrap();
    rig.machine().on_read(None);
    assert_eq!(get(&rig, key(7)), None);
    rig.reopen();
    assert_eq!(get(&rig, key(7)), None);
}

#[test]
fn a_check_accepts_an_old_copy_that_an_expanded_range_delete_hides() {
    let rig = Rig::with(0, small().memory(MIB));
    ingest(&rig, 0..100, |_| 100);
    let old = rig.snapshot();
    ingest(&rig, 6..9, |_| 50);
    rig.delete_range(key(7)..key(8)).unwrap();
    // The copy leaves out the second version, which nobody reads.
    rig.promote(key(0)..key(20)).unwrap();
    (3000..3400).for_each(|start| rig.delete_range(key(start)..key(start + 1)).unwrap());
    while rig.step(Worker::Migrator) {}
    assert!(range_deletes(&rig) < 401);
    assert_eq!(old.get(key(7)).unwrap().unwrap(), noise(7, 100));
    assert_eq!(get(&rig, key(7)), None);
    let findings = Checked::of_layers(&rig).findings;
    assert!(findings.is_empty(), "{findings:?}");
}
