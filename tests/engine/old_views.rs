//! Whether a read through an old snapshot is cached or promoted depends on its own key alone.

use thermocline::Tier;

use crate::support::{Rig, get, key, load, requests, spill_rows, tier, value};

#[test]
fn an_unwritten_key_is_cached_and_promoted_although_a_later_write_has_been_demoted() {
    let rig = Rig::new();
    load(&rig, 0..100);
    rig.demote_all().unwrap();
    let snapshot = rig.snapshot();
    rig.put(key(200), "unrelated").unwrap();
    rig.demote_all().unwrap();
    let read = || assert_eq!(snapshot.get(key(7)).unwrap().unwrap(), value(7, 1000));
    assert_eq!(requests(&rig, || (0..1000).for_each(|_| read())).1, 1);
    assert_eq!(rig.stats().reads.cache, 999);
    rig.settle().unwrap();
    assert_eq!(tier(&rig, key(7)), Some(Tier::Fast));
}

#[test]
fn a_key_that_has_been_written_since_is_neither_wherever_its_later_version_lies() {
    let moves: [fn(&Rig); 4] = [
        |_| (),
        |rig| spill_rows(rig),
        |rig| rig.demote_all().unwrap(),
        |rig| rig.demote_all().and_then(|()| rig.compact()).unwrap(),
    ];
    for move_down in moves {
        let rig = Rig::new();
        load(&rig, 0..100);
        rig.demote_all().unwrap();
        let snapshot = rig.snapshot();
        rig.put(key(7), "later").unwrap();
        move_down(&rig);
        for _ in 0..3 {
            assert_eq!(snapshot.get(key(7)).unwrap().unwrap(), value(7, 1000));
            rig.settle().unwrap();
        }
        assert_eq!(get(&rig, key(7)).unwrap(), b"later");
    }
}
