//! Keyspaces, and where they are placed.

use thermocline::{Batch, Db, Error, FullCause, Keyspace, Placement, Tier};

use crate::support::{MIB, Rig, assert_loaded, get, key, keys, load, noise, requests, small, tier};

#[test]
fn keyspaces_are_listed_by_name_and_survive_a_kill() {
    let mut rig = Rig::new();
    for name in ["orders", "Zoë", "audit"] {
        rig.create_keyspace(name).unwrap().put("k", name).unwrap();
    }
    assert!(rig.drop_keyspace("audit").unwrap() && !rig.drop_keyspace("audit").unwrap());
    rig.kill();
    let listed: Vec<_> = rig
        .keyspaces()
        .iter()
        .map(|found| (found.name().to_owned(), get(found, "k").unwrap()))
        .collect();
    assert_eq!(listed, ["Zoë", "orders"].map(|name| (name.to_owned(), name.into())));
    assert!(
        rig.keyspace("audit").is_none()
            && rig.keyspace("").is_none()
            && rig.iter().next().is_none()
    );
}

#[test]
fn dropping_a_keyspace_touches_no_record_and_its_space_comes_back() {
    let rig = Rig::new();
    let doomed = rig.create_keyspace("doomed").unwrap();
    load(&doomed, 0..10_000);
    rig.settle().unwrap();
    assert_eq!(requests(&rig, || assert!(rig.drop_keyspace("doomed").unwrap())), (0, 0, 0));
    assert_eq!(rig.create_keyspace("doomed").unwrap().iter().count(), 0);
    assert_eq!(requests(&rig, || rig.settle().unwrap()).1, 0);
    assert_eq!((rig.stats().slow.used_bytes, rig.stats().fast.records), (0, 0));
}

#[test]
fn a_dropped_keyspace_refuses_every_call_but_an_earlier_snapshot_still_reads_it() {
    let rig = Rig::new();
    let dropped = rig.create_keyspace("dropped").unwrap();
    dropped.put("k", "v").unwrap();
    let (snapshot, ingest) = (rig.snapshot(), dropped.ingest().unwrap());
    rig.drop_keyspace("dropped").unwrap();
    rig.create_keyspace("dropped").unwrap();
    rig.settle().unwrap();

    let mut batch = Batch::new();
    batch.put("with", "it");
    batch.put_in(&dropped, "k", "v");
    let mut ingest = ingest;
    ingest.put("k", "v").unwrap();
    let outcomes = [
        rig.write(batch),
        ingest.finish(),
        dropped.put("k", "v"),
        dropped.get("k").map(drop),
        dropped.multi_get(&["k"]).map(drop),
        dropped.iter().next().unwrap().map(drop),
        dropped.delete_range(..),
        dropped.promote(..),
        dropped.set_placement(Placement::Fast),
        rig.snapshot().get_in(&dropped, "k").map(drop),
    ];
    for outcome in outcomes {
        assert!(
            matches!(&outcome, Err(Error::NoKeyspace { name, .. }) if name == "dropped"),
            "{outcome:?}"
        );
    }
    assert_eq!(get(&rig, "with"), None);
    assert_eq!(keys(snapshot.range_in(&dropped, ..)), ["k"]);
}

#[test]
fn a_name_must_have_from_1_to_255_bytes() {
    let rig = Rig::new();
    for name in [String::new(), "n".repeat(256)] {
        assert!(matches!(rig.create_keyspace(&name), Err(Error::InvalidName { .. })));
    }
    rig.create_keyspace(&"n".repeat(255)).unwrap();
}

#[test]
fn hundreds_of_keyspaces_keep_their_records_apart() {
    let mut rig = Rig::new();
    (0..300)
        .for_each(|number| load(&rig.create_keyspace(&key(number)).unwrap(), number..number + 10));
    rig.kill();
    for (number, keyspace) in (0..).zip(rig.keyspaces()) {
        assert_eq!(
            keys(keyspace.iter().rev()),
            Vec::from_iter((number..number + 10).rev().map(key))
        );
    }
}

fn placed(db: &Db, placement: Placement) -> Keyspace {
    let keyspace = db.create_keyspace("placed").unwrap();
    keyspace.set_placement(placement).unwrap();
    keyspace
}

#[test]
fn an_always_fast_keyspace_stays_through_migration_and_refuses_what_cannot_fit() {
    let mut rig = Rig::new();
    let pinned = placed(&rig, Placement::Fast);
    let (end, error) =
        (0..).find_map(|n| Some((n, pinned.put(key(n), noise(n, 1000)).err()?))).unwrap();
    assert!(
        matches!(error, Error::Full { cause: FullCause::Pinned, .. }) && (480..520).contains(&end),
        "{end}"
    );
    pinned.put(key(0), noise(9, 1000)).unwrap();
    pinned.delete_range(key(1)..key(5)).unwrap();
    (1..5).for_each(|number| pinned.put(key(number), noise(9, 1000)).unwrap());
    assert!(matches!(pinned.demote(..), Err(Error::WrongPlacement { .. })));
    assert!(matches!(pinned.ingest(), Err(Error::WrongPlacement { .. })));

    drop(pinned);
    rig.kill();
    load(&rig, 0..5000);
    rig.demote_all().unwrap();
    let pinned = rig.keyspace("placed").unwrap();
    assert!((0..end).all(|number| tier(&pinned, key(number)) == Some(Tier::Fast)));
    assert_loaded(&rig, 0..5000);
}

#[test]
fn a_keyspace_that_is_too_large_to_be_always_fast_keeps_its_placement() {
    let rig = Rig::new();
    load(&rig, 0..3000);
    assert!(matches!(
        rig.set_placement(Placement::Fast),
        Err(Error::Full { cause: FullCause::Pinned, .. })
    ));
    assert_eq!(rig.placement(), Placement::Automatic);
    rig.delete_range(key(300)..).unwrap();
    rig.demote_all().unwrap();
    rig.set_placement(Placement::Fast).unwrap();
    assert!((0..300).all(|number| tier(&rig, key(number)) == Some(Tier::Fast)));
}

#[test]
fn a_slow_keyspace_is_demoted_without_being_asked_and_is_never_promoted() {
    let directory = tempfile::tempdir().unwrap();
    let db = small().fast_capacity(16 * MIB).open(&directory).unwrap();
    let archive = placed(&db, Placement::Slow);
    load(&db, 0..10);
    for round in 0..2 {
        load(&archive, round * 5..round * 5 + 5);
        crate::support::eventually(|| db.stats().fast.records == 10);
    }
    (0..3).for_each(|_| assert_loaded(&archive, 0..10));
    db.settle().unwrap();
    assert_eq!((tier(&archive, key(0)), tier(&db, key(0))), (Some(Tier::Slow), Some(Tier::Fast)));
    assert!(matches!(archive.promote(..), Err(Error::WrongPlacement { .. })));
}

#[test]
fn a_store_with_all_the_keyspaces_that_it_has_room_for_still_works() {
    let rig = Rig::with(0, small().memory(MIB));
    let error = (0..).find_map(|number| rig.create_keyspace(&key(number)).err()).unwrap();
    assert!(matches!(error, Error::Full { cause: FullCause::Keyspaces, .. }), "{error}");
    load(&rig, 0..3000);
    assert!(rig.drop_keyspace(&key(0)).unwrap());
    rig.create_keyspace("one more").unwrap();
}

#[test]
fn a_backup_does_not_sync_for_each_small_keyspace() {
    let (rig, copy) = (Rig::new(), Rig::new());
    let placement = |number| if number % 2 == 0 { Placement::Slow } else { Placement::Automatic };
    for number in 0..200 {
        let keyspace = rig.create_keyspace(&key(number)).unwrap();
        keyspace.set_placement(placement(number)).unwrap();
        load(&keyspace, number..number + 1);
    }
    thermocline::internals::copy_into(&rig, &copy).unwrap();
    let stats = copy.stats();
    assert!(stats.fast.io.syncs + stats.slow.io.syncs <= 50, "{stats:?}");
    assert_eq!(copy.keyspaces().len(), 200);
    for (number, keyspace) in (0..).zip(copy.keyspaces()) {
        assert_eq!(
            (tier(&keyspace, key(number)), keyspace.placement()),
            (Some(Tier::Slow), placement(number))
        );
        assert_loaded(&keyspace, number..number + 1);
    }
}
