//! One bit flips in a fast run, above older values in another fast run and on the slow tier.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::LazyLock;

use thermocline::internals::Simulation;
use thermocline::{Db, Error, Tier, TryGet};

use super::layout::{Layout, Place};
use super::scene::{Scene, unreadable_keys};
use crate::faults::support::{Ending, Ledger};
use crate::support::{Rig, key, noise, small, spill_rows};

const KEYS: u64 = 900;
/// A block holds 4 KiB, and a row has a value of 60 bytes. A filter lets a few more keys through.
const KEYS_IN_A_BLOCK: usize = 75;
const FLIPS: usize = 12;
/// One flip in so many is followed through spills, merges and demotion.
const FOLLOWED: usize = 6;

static SCENE: LazyLock<Scene> = LazyLock::new(|| {
    let (mut rig, mut ledger) = (Rig::new(), Ledger::default());
    for (version, step) in [(1, 1), (2, 1), (3, 3), (4, 31)] {
        for number in (0..KEYS).step_by(step) {
            match version > 1 && number % 10 == version {
                true => ledger.delete(&rig, number),
                false => ledger.put(&rig, number, noise(version * KEYS + number, 60)),
            }
        }
        match version {
            1 => rig.demote_all().unwrap(),
            2 | 3 => spill_rows(&rig),
            _ => {}
        }
    }
    let stats = rig.stats();
    assert!(stats.fast.runs > 1 && stats.fast.run_records > KEYS, "{stats:?}");
    assert_eq!(stats.slow.records, KEYS);
    Ending::PowerLoss.end(&mut rig);
    Scene { machine: rig.machine().clone(), layout: Layout::of(rig.machine()), ledger }
});

/// Flips bits all over `places`, each in a fresh copy of the store. Returns the keys lost in all.
fn sweep(places: &[Place], most_lost: usize) -> usize {
    let flips = std::env::var("THERMOCLINE_FLIPS").map_or(FLIPS, |count| count.parse().unwrap());
    let mut rng = fastrand::Rng::with_seed(0);
    let bytes: Vec<_> =
        places.iter().flat_map(|place| place.bytes.clone().map(move |at| (place, at))).collect();
    let flip = |(nth, stretch): (usize, &[(&Place, usize)])| {
        let ((place, offset), bit) = (*rng.choice(stretch).unwrap(), rng.u8(..8));
        let simulation = Simulation::new(SCENE.machine.fork());
        simulation.machine.flip_bit("fast", offset as u64, bit);
        let trial = || judge(simulation, place, most_lost, nth % FOLLOWED == 0);
        catch_unwind(AssertUnwindSafe(trial))
            .unwrap_or_else(|_| panic!("with bit {bit} of byte {offset} flipped"))
    };
    bytes.chunks(bytes.len().div_ceil(flips)).enumerate().map(flip).sum()
}

/// Returns the number of keys that are lost.
fn judge(simulation: Simulation, place: &Place, most_lost: usize, follow: bool) -> usize {
    let findings = simulation.check().unwrap().findings;
    assert_eq!(findings.len(), 1, "{findings:?}");
    assert_names(&findings[0], place);

    let (mut rig, mut ledger) = (Rig::on(simulation, small()), SCENE.ledger.clone());
    let lost = unreadable_keys(&rig, &ledger, Tier::Fast);
    assert!(lost.len() <= most_lost, "{lost:?} are unreadable");
    lost.iter().for_each(|&number| assert_every_read_fails(&rig, number, place));
    assert_reverse_scan_stops_at_damage(&rig, &ledger, place);
    if follow {
        for work in [write_twice_the_tier, demote] {
            work(&rig, place);
            Ending::PowerLoss.end_and_reopen(&mut rig);
            assert_only_lost_in(&unreadable_keys(&rig, &ledger, Tier::Fast), &lost);
        }
        lost.iter().for_each(|&number| ledger.put(&rig, number, noise(number, 10)));
        spill_rows(&rig);
        let still_lost = unreadable_keys(&rig, &ledger, Tier::Fast);
        assert_eq!(still_lost, [0u64; 0], "a new value must replace damage");
    }
    lost.len()
}

#[track_caller]
fn assert_only_lost_in(now: &[u64], before: &[u64]) {
    assert!(now.iter().all(|number| before.contains(number)), "{before:?} grew to {now:?}");
}

#[track_caller]
fn assert_names(error: &Error, Place { bytes: Range { start, .. }, .. }: &Place) {
    let is_named = matches!(error, Error::Damaged { tier: Tier::Fast, offset, .. } if *offset == *start as u64);
    assert!(is_named, "the damage is in what starts at {start}, but: {error}");
}

fn assert_every_read_fails(db: &Db, number: u64, place: &Place) {
    let key = key(number);
    let errors = [
        db.get(&key).err(),
        db.try_get(&key).map(|_: TryGet| ()).err(),
        db.multi_get(&[&key]).err(),
        db.contains_key(&key).err(),
        db.tier_of(&key).err(),
        db.snapshot().get(&key).err(),
        db.range(&key..=&key).keys().next().unwrap().err(),
    ];
    errors.iter().for_each(|error| assert_names(error.as_ref().unwrap(), place));
}

fn assert_reverse_scan_stops_at_damage(db: &Db, ledger: &Ledger, place: &Place) {
    let mut scan = db.iter().rev();
    let present = ledger.0.iter().rev().filter_map(|(&n, value)| Some((key(n), value.clone()?)));
    for expected in present.map(|(key, value)| Some((key.into(), value.into()))).chain([None]) {
        match scan.next().transpose() {
            Ok(found) => assert_eq!(found, expected),
            Err(error) => return assert_names(&error, place),
        }
    }
}

/// In rows that sort after the scene's. So the runs around the damage are merged and demoted.
fn write_twice_the_tier(db: &Db, _: &Place) {
    for number in 0..10_000 {
        db.put(format!("~filler{number}"), noise(number, 200)).unwrap();
        if number % 500 == 0 {
            db.settle().unwrap();
        }
    }
    db.delete_range("~filler"..).unwrap();
    let work = db.stats().migration;
    assert!(work.fast_merges > 0 && work.demoted > 0, "{work:?}");
}

fn demote(db: &Db, place: &Place) {
    db.demote_all().unwrap_or_else(|error| assert_names(&error, place));
}

#[test]
fn a_flip_in_a_block_costs_that_blocks_keys_at_most() {
    assert!(sweep(&SCENE.layout.fast_blocks, KEYS_IN_A_BLOCK) > 0);
}

#[test]
fn a_flip_in_a_filter_or_a_fence_is_healed() {
    assert_eq!(sweep(&SCENE.layout.fast_indexes, 0), 0);
}

#[test]
fn a_flip_in_an_extents_header_costs_nothing() {
    assert_eq!(sweep(&SCENE.layout.fast_extent_headers, 0), 0);
}

#[test]
fn flips_in_an_index_and_in_a_block_that_would_heal_it_never_uncover_an_older_value() {
    let Layout { fast_blocks, fast_indexes, .. } = &SCENE.layout;
    let mut lost = 0;
    for index in fast_indexes {
        let block = fast_blocks.iter().find(|block| block.bytes.end == index.bytes.start).unwrap();
        let simulation = super::with_each_flipped(&SCENE, &[block.clone(), index.clone()]);
        assert!(!simulation.check().unwrap().findings.is_empty());
        let db = simulation.open(&small()).unwrap();
        lost += unreadable_keys(&db, &SCENE.ledger, Tier::Fast).len();
    }
    assert!(lost > 0);
}

#[test]
fn a_promoted_record_that_the_log_has_damaged_gives_way_to_its_original_when_it_spills() {
    let (mut rig, value) = (Rig::new(), noise(1, 60));
    let mut ingest = rig.ingest().unwrap();
    ingest.put(key(1), &value).unwrap();
    ingest.finish().unwrap();
    rig.promote(..).unwrap();
    rig.reopen();
    rig.machine().flip_bit("fast", rig.find("fast", &value).unwrap(), 0);
    assert!(matches!(rig.get(key(1)), Err(Error::Damaged { tier: Tier::Fast, .. })));

    spill_rows(&rig);
    assert_eq!(rig.get(key(1)).unwrap().unwrap(), value);
}
