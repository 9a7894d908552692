//! Many keyspaces.

use thermocline::{Db, Keyspace, Placement};

use crate::touched::assert_flat;
use crate::{key, store};

/// With one more, which is always fast.
fn with_keyspaces(count: u64, placement: Placement) -> (Db, Keyspace) {
    let db = store();
    for number in 0..count {
        db.create_keyspace(&key(number)).unwrap().set_placement(placement).unwrap();
    }
    let pinned = db.create_keyspace("pinned").unwrap();
    pinned.set_placement(Placement::Fast).unwrap();
    db.settle().unwrap();
    (db, pinned)
}

#[test]
fn no_call_visits_the_other_keyspaces() {
    assert_flat::<(Db, Keyspace)>(
        20_000,
        |count| with_keyspaces(count, Placement::Automatic),
        &[
            ("create", |(db, _), round| _ = db.create_keyspace(&format!("new{round}")).unwrap()),
            ("create again", |(db, _), _| _ = db.create_keyspace("pinned").unwrap()),
            ("find", |(db, _), _| assert!(db.keyspace("pinned").is_some())),
            ("miss", |(db, _), _| assert!(db.keyspace("absent").is_none())),
            ("put", |(_, pinned), round| pinned.put(key(round), "").unwrap()),
            ("get", |(_, pinned), round| assert!(pinned.get(key(round)).unwrap().is_some())),
            ("stats", |(db, _), _| assert!(db.stats().writes.commits > 0)),
            ("settle", |(db, _), _| db.settle().unwrap()),
            ("place", |(db, _), round| {
                db.keyspace(&key(round)).unwrap().set_placement(Placement::Slow).unwrap()
            }),
            ("drop", |(db, _), round| assert!(db.drop_keyspace(&format!("new{round}")).unwrap())),
        ],
    );
}

#[test]
fn no_put_and_no_step_visits_the_keyspaces_that_have_a_placement() {
    let calls: &[crate::touched::Call<(Db, Keyspace)>] = &[
        ("put", |(_, pinned), round| pinned.put(key(round), "").unwrap()),
        ("settle", |(db, _), _| db.settle().unwrap()),
    ];
    assert_flat(5000, |count| with_records(count, Placement::Fast), calls);
    assert_flat(20_000, |count| with_records(count, Placement::Slow), calls);
}

fn with_records(count: u64, placement: Placement) -> (Db, Keyspace) {
    let (db, pinned) = with_keyspaces(count, placement);
    let always_fast = db.keyspaces().into_iter().filter(|it| it.placement() == Placement::Fast);
    always_fast.for_each(|keyspace| keyspace.put("key", "").unwrap());
    db.settle().unwrap();
    (db, pinned)
}
