//! Ingest, backup, read-only stores and growing tiers.

use std::sync::atomic::{AtomicBool, Ordering};

use thermocline::{Batch, Db, Error, FullCause, Options, Placement, Tier};

use crate::support::{MIB, Rig, assert_loaded, get, key, keys, load, noise, small, tier, value};

#[test]
fn an_ingest_goes_straight_to_the_slow_tier_and_leaves_the_hot_set_alone() {
    let mut rig = Rig::new();
    (0..500).for_each(|number| rig.put(key(number * 20) + "hot", "v").unwrap());
    rig.put(key(7), "replaced").unwrap();
    assert!(get(&rig, key(7)).is_some());
    let (snapshot, written) = (rig.snapshot(), rig.stats().fast.io.written_bytes);

    let mut ingest = rig.ingest().unwrap();
    (0..10_000).for_each(|number| ingest.put(key(number), value(number, 1000)).unwrap());
    assert_eq!(rig.iter().count(), 501);
    ingest.finish().unwrap();
    assert!(rig.stats().fast.io.written_bytes - written < MIB / 2);
    assert!(rig.stats().fast.records >= 498 && tier(&rig, key(7)) == Some(Tier::Slow));
    assert_eq!(
        (snapshot.iter().count(), snapshot.get(key(7)).unwrap().unwrap()),
        (501, "replaced".into())
    );
    assert_loaded(&rig, 7..8);
    drop(snapshot);
    rig.cut_power();
    assert_eq!(rig.iter().count(), 10_500);
    assert_loaded(&rig, 0..100);
}

#[test]
fn unsorted_input_is_refused_and_an_ingest_that_is_dropped_leaves_nothing() {
    let rig = Rig::with(0, small().slow_capacity(4 * MIB));
    for _ in 0..5 {
        let mut ingest = rig.ingest().unwrap();
        (0..3000).for_each(|number| ingest.put(key(number), value(number, 1000)).unwrap());
        for number in [2999, 5] {
            assert!(matches!(
                ingest.put(key(number), ""),
                Err(Error::Unsorted { position: 3001, .. })
            ));
        }
    }
    assert_eq!((rig.iter().count(), rig.stats().slow.used_bytes), (0, 0));
}

#[test]
fn an_ingest_that_does_not_fit_cannot_be_finished() {
    let rig = Rig::with(0, small().slow_capacity(2 * MIB));
    let mut ingest = rig.ingest().unwrap();
    let error =
        (0..).find_map(|number| ingest.put(key(number), noise(number, 1000)).err()).unwrap();
    assert!(matches!(error, Error::Full { cause: FullCause::Tiers, .. }));
    assert!(matches!(ingest.finish(), Err(Error::Full { .. })));
    assert_eq!(rig.iter().count(), 0);
}

#[test]
fn an_ingest_that_swells_the_manifest_of_a_busy_fast_tier_is_installed() {
    let mut rig = Rig::with(0, small().slow_capacity(64 * MIB).memory(MIB));
    load(&rig, 0..3000);
    let mut ingest = rig.ingest().unwrap();
    (3000..23_000).for_each(|number| ingest.put(key(number), noise(number, 1000)).unwrap());
    ingest.finish().unwrap();
    rig.cut_power();
    assert_eq!(rig.iter().keys().count(), 23_000);
}

#[test]
fn a_backup_taken_while_writes_go_on_is_one_state() {
    let root = tempfile::tempdir().unwrap();
    let (db, copy) =
        (small().open(root.path().join("live")).unwrap(), root.path().join("backups/1"));
    let mirror = db.create_keyspace("mirror").unwrap();
    db.create_keyspace("pinned").unwrap().set_placement(Placement::Fast).unwrap();
    db.keyspace("pinned").unwrap().put("k", "v").unwrap();
    let write = |round: u64| {
        let mut batch = Batch::new();
        batch.put(key(round % 3000), value(round, 500));
        batch.put_in(&mirror, key(round % 3000), value(round, 500));
        db.write(batch).unwrap();
    };
    (0..3000).for_each(write);
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| (3000..).take_while(|_| !is_done.load(Ordering::Relaxed)).for_each(write));
        let backed_up = db.backup(&copy);
        is_done.store(true, Ordering::Relaxed);
        backed_up.unwrap();
    });
    assert!(matches!(db.backup(&copy), Err(Error::ForeignData { .. })));

    let copy = Db::open(&copy).unwrap();
    assert_eq!((copy.iter().count(), copy.stats().fast.capacity), (3000, MIB));
    assert!(
        copy.iter().map(Result::unwrap).eq(copy
            .keyspace("mirror")
            .unwrap()
            .iter()
            .map(Result::unwrap))
    );
    assert_eq!(tier(&copy.keyspace("pinned").unwrap(), "k"), Some(Tier::Fast));
}

#[test]
fn a_read_only_store_recovers_in_memory_and_writes_nothing() {
    let mut rig = Rig::new();
    load(&rig, 0..3000);
    rig.machine().kill();
    let before = ["fast", "slow"].map(|disk| rig.machine().contents(disk));
    rig.options = small().read_only(true);
    rig.reopen();
    assert_loaded(&rig, 0..3000);
    let outcomes = [
        rig.put("k", "v"),
        rig.delete("k"),
        rig.delete_range(..),
        rig.create_keyspace("new").map(drop),
        rig.ingest().map(drop),
        rig.demote_all(),
        rig.promote(..),
        rig.set_placement(Placement::Slow),
    ];
    assert!(
        outcomes.iter().all(|outcome| matches!(outcome, Err(Error::ReadOnly { .. }))),
        "{outcomes:?}"
    );
    rig.close();
    assert!(before == ["fast", "slow"].map(|disk| rig.machine().contents(disk)));
}

#[test]
fn many_can_read_a_store_at_once_but_not_beside_a_writer() {
    let (directory, read_only) = (tempfile::tempdir().unwrap(), Options::new().read_only(true));
    assert!(matches!(read_only.open(&directory), Err(Error::NoStore { .. })));
    let writer = Db::open(&directory).unwrap();
    writer.put("k", "v").unwrap();
    assert!(matches!(read_only.open(&directory), Err(Error::AlreadyOpen { .. })));
    drop(writer);
    let readers = [(); 2].map(|()| read_only.open(&directory).unwrap());
    assert!(readers.iter().all(|reader| keys(reader.iter()) == ["k"]));
    assert!(matches!(Db::open(&directory), Err(Error::AlreadyOpen { .. })));
}

#[test]
fn a_full_store_takes_more_once_either_tier_has_grown() {
    let mut rig = Rig::with(0, small().slow_capacity(MIB));
    let mut end = 0;
    for larger in [
        small().slow_capacity(MIB),
        small().slow_capacity(3 * MIB),
        Options::new().fast_capacity(3 * MIB),
    ] {
        rig.options = larger.memory(2 * MIB);
        rig.kill();
        let start = end;
        end = (start..).find(|&number| rig.put(key(number), value(number, 1000)).is_err()).unwrap();
        assert!(end > start + 2000, "{start} to {end}");
    }
    rig.options = Options::new();
    rig.reopen();
    assert_eq!((rig.stats().fast.capacity, rig.stats().slow.capacity), (3 * MIB, Some(3 * MIB)));
    assert_loaded(&rig, 0..end);
}

#[test]
fn an_ingest_gets_the_space_of_a_keyspace_that_has_just_been_dropped() {
    let rig = Rig::with(0, small().slow_capacity(4 * MIB));
    for _ in 0..3 {
        rig.drop_keyspace("reloaded").unwrap();
        let mut ingest = rig.create_keyspace("reloaded").unwrap().ingest().unwrap();
        (0..2500).for_each(|number| ingest.put(key(number), noise(number, 1000)).unwrap());
        ingest.finish().unwrap();
    }
    assert_eq!(rig.keyspace("reloaded").unwrap().iter().count(), 2500);
}

#[test]
fn a_kill_at_any_point_of_finishing_an_ingest_leaves_all_of_it_or_none() {
    for request in 0.. {
        let mut rig = Rig::new();
        load(&rig, 0..20);
        let mut ingest = rig.ingest().unwrap();
        (10..30).for_each(|number| ingest.put(key(number), "ingested").unwrap());
        rig.machine().halt_at(rig.machine().io_count() + request);
        let is_finished = ingest.finish().is_ok() && !rig.machine().is_halted();
        rig.kill();
        let ingested = rig.iter().filter(|record| record.as_ref().unwrap().1 == "ingested").count();
        assert!(ingested == 20 || (ingested == 0 && !is_finished), "at request {request}");
        if is_finished {
            break;
        }
    }
}

#[test]
fn an_ingest_of_nothing_still_makes_earlier_writes_durable_and_needs_its_keyspace() {
    for seed in 0..5 {
        let mut rig = Rig::with(seed, small());
        rig.put("marker", "1").unwrap();
        rig.ingest().unwrap().finish().unwrap();
        rig.cut_power();
        assert_eq!(get(&rig, "marker"), Some(b"1".to_vec()));
    }
    let rig = Rig::new();
    let ingest = rig.create_keyspace("gone").unwrap().ingest().unwrap();
    rig.drop_keyspace("gone").unwrap();
    assert!(matches!(ingest.finish(), Err(Error::NoKeyspace { .. })));
}

#[test]
fn a_backup_never_replaces_a_store_however_its_directory_is_spelled() {
    let root = tempfile::tempdir().unwrap();
    let db = small().open(&root).unwrap();
    for directory in [root.path().join("absent/.."), "".into()] {
        assert!(matches!(db.backup(directory), Err(Error::Io { .. })));
    }
    db.put("later", "1").unwrap();
    drop(db);
    assert_eq!(get(&small().open(&root).unwrap(), "later"), Some(b"1".to_vec()));
}

#[test]
fn a_store_whose_capacity_was_raised_to_the_limit_is_backed_up_within_its_memory() {
    let (live, copy) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    small().fast_capacity(8 * MIB).open(&live).unwrap().put("k", "v").unwrap();
    let refusal = small().fast_capacity(17 << 30).open(&live).unwrap_err();
    assert!(refusal.to_string().contains("raised to 16 GiB at most"), "{refusal}");
    small().fast_capacity(16 << 30).open(&live).unwrap().backup(&copy).unwrap();
    let copy = Options::new().memory(2 * MIB).open(&copy).unwrap();
    assert_eq!((get(&copy, "k"), copy.stats().fast.capacity), (Some(b"v".to_vec()), 16 << 30));
}

#[test]
fn a_backup_that_is_unfinished_neither_opens_nor_gives_way_to_a_new_store() {
    let (rig, directory) = (Rig::new(), tempfile::tempdir().unwrap());
    load(&rig, 0..10);
    rig.demote_all().unwrap();
    let (path, (report, refusals)) = (directory.path().to_owned(), std::sync::mpsc::channel());
    let open = move |_: &str| report.send(small().open(&path).unwrap_err()).unwrap();
    rig.machine().on_read(Some(Box::new(open)));
    rig.backup(&directory).unwrap();
    assert!(matches!(refusals.try_recv(), Ok(Error::ForeignData { .. })));
    assert_eq!(small().open(&directory).unwrap().iter().count(), 10);
}

#[test]
fn a_backup_leaves_a_tier_that_was_put_in_its_directory_meanwhile() {
    let (rig, directory) = (Rig::new(), tempfile::tempdir().unwrap());
    load(&rig, 0..10);
    rig.demote_all().unwrap();
    let path = directory.path().join("slow.tier");
    let theirs = path.clone();
    rig.machine().on_read(Some(Box::new(move |_| std::fs::write(&theirs, "mine").unwrap())));
    assert!(matches!(rig.backup(&directory), Err(Error::ForeignData { .. })));
    assert_eq!(std::fs::read(path).unwrap(), b"mine");
    assert_eq!(std::fs::read_dir(&directory).unwrap().count(), 1);
}

#[test]
fn a_backup_has_room_for_all_that_the_store_keeps_fast() {
    let rig = Rig::with(0, small().fast_capacity(8 * MIB).slow_capacity(MIB));
    rig.set_placement(Placement::Fast).unwrap();
    let count = (0..).take_while(|&number| rig.put(key(number), "v").is_ok()).count();
    let copy = tempfile::tempdir().unwrap();
    rig.backup(&copy).unwrap();
    assert_eq!(Options::new().memory(2 * MIB).open(&copy).unwrap().iter().count(), count);
}
