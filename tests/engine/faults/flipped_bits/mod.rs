//! One bit flips in synced data, after a close, a kill or power loss.

mod in_fast_runs;
mod layout;
mod scene;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::LazyLock;

use thermocline::internals::Simulation;
use thermocline::{Error, Tier};

use self::layout::{Layout, Place};
use self::scene::{Scene, clean, demote_and_merge, unreadable_keys};
use super::support::{Ending, assert_only_read};
use crate::support::{Rig, noise, small};

/// For each structure and each ending. `THERMOCLINE_FLIPS` asks for more.
const FLIPS: usize = 24;
/// One flip in so many is followed through cleaning, demotion and merging.
const FOLLOWED: usize = 6;
/// A block holds 32 KiB, and the scene's cold values have 500 bytes.
const KEYS_IN_A_BLOCK: usize = 75;

static SCENES: LazyLock<[Scene; 3]> = LazyLock::new(|| Ending::ALL.map(Scene::new));

/// Flips bits all over `places`, each in a fresh copy of the store. A flip may cost `most_lost` keys.
fn sweep(places: impl Fn(&Layout) -> &[Place], most_lost: usize) {
    let flips = std::env::var("THERMOCLINE_FLIPS").map_or(FLIPS, |count| count.parse().unwrap());
    let mut rng = fastrand::Rng::with_seed(0);
    for (ending, scene) in Ending::ALL.iter().zip(&*SCENES) {
        let bytes: Vec<_> = (places(&scene.layout).iter())
            .flat_map(|place| place.bytes.clone().map(|offset| (place.disk, offset)))
            .collect();
        let mut noticed = 0;
        for (nth, stretch) in bytes.chunks(bytes.len().div_ceil(flips)).enumerate() {
            let ((disk, offset), bit) = (*rng.choice(stretch).unwrap(), rng.u8(..8));
            let simulation = Simulation::new(scene.machine.fork());
            simulation.machine.flip_bit(disk, offset as u64, bit);
            let tier = if disk == "fast" { Tier::Fast } else { Tier::Slow };
            let trial = || judge(simulation, scene, tier, most_lost, nth % FOLLOWED == 0);
            noticed += catch_unwind(AssertUnwindSafe(trial)).unwrap_or_else(|_| {
                panic!("after {ending:?}, with bit {bit} of byte {offset} of the {tier} flipped")
            });
        }
        assert!(noticed > 0 || *ending != Ending::Close, "a check saw none of the flips");
    }
}

/// Returns the number of things that a check found.
fn judge(simulation: Simulation, scene: &Scene, tier: Tier, most: usize, follow: bool) -> usize {
    let findings = if follow { simulation.check().unwrap().findings.len() } else { 0 };
    let (mut rig, mut ledger) = (Rig::on(simulation, small()), scene.ledger.clone());
    let lost = unreadable_keys(&rig, &ledger, tier);
    assert!(lost.len() <= most, "{lost:?} are unreadable");
    if follow {
        assert!(lost.is_empty() || findings > 0, "a check missed the damage");
        for work in [clean, demote_and_merge] {
            work(&rig);
            Ending::PowerLoss.end_and_reopen(&mut rig);
            let now = unreadable_keys(&rig, &ledger, tier);
            assert!(now.iter().all(|number| lost.contains(number)), "{lost:?} grew to {now:?}");
        }
        lost.iter().for_each(|&number| ledger.put(&rig, number, noise(number, 10)));
        assert_eq!(
            unreadable_keys(&rig, &ledger, tier),
            [0u64; 0],
            "a new value must replace damage"
        );
    }
    findings
}

#[test]
fn a_flip_in_a_records_head_costs_that_key_at_most() {
    sweep(|layout| &layout.heads, 1);
}

#[test]
fn a_flip_in_a_value_costs_that_key_at_most() {
    sweep(|layout| &layout.values, 1);
}

#[test]
fn a_flip_in_a_mark_is_healed() {
    sweep(|layout| &layout.marks, 0);
}

#[test]
fn a_flip_in_a_summary_is_healed() {
    sweep(|layout| &layout.summaries, 0);
}

#[test]
fn a_flip_in_a_cold_block_costs_that_blocks_keys_at_most() {
    sweep(|layout| &layout.blocks, KEYS_IN_A_BLOCK);
}

#[test]
fn a_flip_in_an_extents_header_costs_nothing() {
    sweep(|layout| &layout.extent_headers, 0);
}

#[test]
fn a_flip_in_either_copy_of_a_filter_is_healed() {
    sweep(|layout| &layout.outlines, 0);
}

#[test]
fn a_flip_in_either_copy_of_the_manifest_is_healed() {
    sweep(|layout| &layout.manifests, 0);
}

#[test]
fn a_flip_in_any_superblock_is_healed() {
    sweep(|layout| &layout.superblocks, 0);
}

fn with_each_flipped(scene: &Scene, places: &[Place]) -> Simulation {
    let machine = scene.machine.fork();
    places.iter().for_each(|place| machine.flip_bit(place.disk, place.bytes.end as u64 - 1, 0));
    Simulation::new(machine)
}

#[test]
fn flips_in_every_copy_of_the_manifest_or_a_superblock_are_reported_and_nothing_is_written() {
    for scene in &*SCENES {
        let (fast, slow) = scene.layout.superblocks.split_at(4);
        for copies in scene.layout.manifests.chunks(2).chain([fast, slow]) {
            let simulation = with_each_flipped(scene, copies);
            simulation.machine.start_trace();
            let error = simulation.open(&small()).unwrap_err();
            assert!(matches!(error, Error::Damaged { .. }), "{error}");
            assert_only_read(&simulation.machine);
        }
    }
}

#[test]
fn flips_in_different_edits_of_the_two_copies_of_the_manifest_are_healed() {
    let has_several_edits = |scene: &&Scene| scene.layout.manifests.len() >= 4;
    let scene = SCENES.iter().find(has_several_edits).unwrap();
    let edits = scene.layout.manifests.chunks(2).enumerate();
    let alternate: Vec<_> = edits.map(|(nth, copies)| copies[nth % 2].clone()).collect();
    let simulation = with_each_flipped(scene, &alternate);
    assert_eq!(simulation.check().unwrap().findings.len(), 2);
    let db = simulation.open(&small()).unwrap();
    assert_eq!(unreadable_keys(&db, &scene.ledger, Tier::Fast), [0u64; 0]);
}

#[test]
fn flips_in_both_copies_of_a_filter_never_make_a_key_absent() {
    for scene in &*SCENES {
        for copies in scene.layout.outlines.chunks(2) {
            let db = with_each_flipped(scene, copies).open(&small()).unwrap();
            let lost = unreadable_keys(&db, &scene.ledger, Tier::Slow);
            assert!(lost.iter().all(|number| number % 3 != 0), "the fast tier has some of these");
        }
    }
}

#[test]
fn a_flip_in_the_last_mark_does_not_cut_off_the_writes_in_staging() {
    let scene = &SCENES[Ending::Kill as usize];
    for mark in scene.layout.marks.chunks(1) {
        let db = with_each_flipped(scene, mark).open(&small()).unwrap();
        assert_eq!(unreadable_keys(&db, &scene.ledger, Tier::Fast), [0u64; 0]);
    }
}
