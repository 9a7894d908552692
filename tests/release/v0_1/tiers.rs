//! Controlling the tiers.

use std::time::UNIX_EPOCH;

use thermocline::{Bytes, Estimate, Placement, Tier, TryGet};

use super::{keys, some, store};

/// These two are exhaustive, so a new variant would break a program.
fn match_all(tier: Tier, got: TryGet) -> Option<Bytes> {
    let (Tier::Fast | Tier::Slow) = tier;
    match got {
        TryGet::Ready(value) => value,
        TryGet::SlowTier => None,
    }
}

#[test]
fn a_record_moves_between_the_tiers() {
    let (_directory, db) = store();
    db.put("k", "v").unwrap();
    db.demote(..).unwrap();
    assert_eq!(db.try_get("k").unwrap(), TryGet::SlowTier);
    assert_eq!(db.without_heat().get("k").unwrap(), some("v"));
    assert_eq!(db.tier_of("k").unwrap(), Some(Tier::Slow));
    db.promote(..).unwrap();
    assert_eq!(db.try_get("k").unwrap(), TryGet::Ready(some("v")));
    assert_eq!([Tier::Fast as u8, Tier::Slow as u8], [0, 1]);
}

#[test]
fn a_placement_holds() {
    let (_directory, db) = store();
    assert_eq!([db.placement(), Placement::default()], [Placement::Automatic; 2]);
    db.put("k", "v").unwrap();
    db.set_placement(Placement::Fast).unwrap();
    db.demote_all().unwrap();
    assert_eq!(db.tier_of("k").unwrap(), Some(Tier::Fast));
    assert_eq!(
        [Placement::Automatic, Placement::Fast, Placement::Slow].map(|it| it as u8),
        [0, 1, 2]
    );
}

#[test]
fn an_ingest_goes_to_the_slow_tier() {
    let (_directory, db) = store();
    let mut ingest = db.ingest().unwrap();
    ingest.put("a", "1").unwrap();
    ingest.put_until("b", "2", UNIX_EPOCH).unwrap();
    ingest.finish().unwrap();
    db.compact().unwrap();
    db.settle().unwrap();
    assert_eq!(db.tier_of("a").unwrap(), Some(Tier::Slow));
    assert_eq!(keys(db.iter()), "a");
    let Estimate { records, fast_bytes, slow_bytes, .. } = db.estimate(..).unwrap();
    let _: [u64; 3] = [records, fast_bytes, slow_bytes];
}
