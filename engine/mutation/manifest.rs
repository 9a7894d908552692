//! Superblocks and the manifest, mutated and given the right checksum.

use thermocline_devices::sim::Machine;

use super::Label;
use super::contents::Manifest;
use super::journal::Root;
use super::superblock::{Found, Superblock, flawed_slots, inspect};
use crate::Tier;
use crate::device::{Disk, HEADER_LEN};
use crate::encoding::{Decoder, Format, Put};
use crate::ids::RunsCommit;
use crate::layout::Geometry;
use crate::mutation::store::{STORE, exercise, sample};
use crate::mutation::{DECODER, survives};

/// The magic and the format version.
const ENVELOPE_FRONT: usize = 20;

fn disk(machine: &Machine, tier: Tier) -> Disk {
    Disk::new(machine.disk(if tier == Tier::Fast { "fast" } else { "slow" }), tier, true)
}

fn superblock(machine: &Machine, tier: Tier) -> Superblock {
    match inspect(&disk(machine, tier)).unwrap() {
        Found::Tier(superblock) => superblock,
        Found::Blank => panic!("the {tier} is blank"),
    }
}

fn root_and_manifest(machine: &Machine) -> (Root, Manifest) {
    let root = Root::decode(&superblock(machine, Tier::Fast).body, Format::CURRENT).unwrap();
    let manifest = root.read(&disk(machine, Tier::Fast)).unwrap();
    (root, manifest)
}

fn decode(edit: &[u8], geometry: Geometry) -> Option<Manifest> {
    Manifest::default()
        .apply(edit, geometry, Format::CURRENT)
        .filter(|it| it.is_sound(geometry, &[]))
}

/// Where the checksum of the envelope in `slot` goes.
fn checked_len(slot: &[u8]) -> Option<usize> {
    let mut reader = Decoder(slot.get(ENVELOPE_FRONT..)?);
    reader.string().map(|_| slot.len() - reader.0.len())
}

#[test]
fn a_mutated_superblock_is_decoded_or_refused() {
    let holding = |mut slot: Vec<u8>| {
        if let Some(len) = checked_len(&slot) {
            slot.truncate(len);
            slot.put_u32(crc32fast::hash(&slot));
        }
        slot.resize(HEADER_LEN as usize, 0);
        let machine = Machine::new(1, 512);
        machine.set_contents("fast", slot);
        machine
    };
    let machine = sample();
    let original = superblock(&machine, Tier::Fast);
    let pair = &machine.contents("fast")[(original.serial % 2 * HEADER_LEN / 2) as usize..];
    let slot = pair[..checked_len(pair).unwrap()].to_vec();
    assert_eq!(superblock(&holding(slot.clone()), Tier::Fast), original);
    survives(DECODER, move |mutation| {
        let disk = disk(&holding(mutation.of(&slot)), Tier::Fast);
        let is_intact = matches!(inspect(&disk), Ok(Found::Tier(_)));
        assert!(flawed_slots(&disk).unwrap().len() == 3 || !is_intact);
    });
}

#[test]
fn a_mutated_label_is_decoded_or_refused() {
    let machine = sample();
    let (original, commit) =
        (superblock(&machine, Tier::Slow), root_and_manifest(&machine).1.slow.commit);
    let label = Label::decode(original.clone()).unwrap();
    assert_eq!(label.outdated_tier(commit), None);
    assert_eq!(label.outdated_tier(RunsCommit(commit.0 + 1)), Some(Tier::Slow));
    survives(DECODER, move |mutation| {
        let mutated = Superblock { body: mutation.of(&original.body), ..original };
        Label::decode(mutated).and_then(|label| label.outdated_tier(commit));
    });
}

#[test]
fn a_mutated_root_is_refused_or_can_be_followed() {
    let machine = sample();
    let (body, fast) = (superblock(&machine, Tier::Fast).body, disk(&machine, Tier::Fast));
    assert_eq!(Root::decode(&body, Format::CURRENT).unwrap().encode(), body);
    survives(DECODER, move |mutation| {
        if let Some(root) = Root::decode(&mutation.of(&body), Format::CURRENT) {
            assert_eq!(Root::decode(&root.encode(), Format::CURRENT).as_ref(), Some(&root));
            root.tier_size();
            root.damaged_copies(&fast);
        }
    });
}

#[test]
fn a_mutated_manifest_is_refused_or_encodes_as_what_it_is() {
    let (Root { geometry, .. }, original) = root_and_manifest(&sample());
    let stored = original.encode(&Manifest::default());
    assert_eq!(decode(&stored, geometry), Some(original));
    survives(DECODER, move |mutation| {
        if let Some(manifest) = decode(&mutation.of(&stored), geometry) {
            manifest.slow.end();
            assert_eq!(decode(&manifest.encode(&Manifest::default()), geometry), Some(manifest));
        }
    });
}

#[test]
fn a_store_with_a_forged_manifest_works_or_fails_cleanly() {
    let machine = sample();
    let (root, manifest) = root_and_manifest(&machine);
    survives(STORE, move |mutation| {
        let machine = machine.fork();
        let (fast, forged) =
            (disk(&machine, Tier::Fast), mutation.of(&manifest.encode(&Manifest::default())));
        if forged.is_empty() {
            return;
        }
        let root = Root::write(&fast, root.geometry, root.segments.clone(), &forged).unwrap();
        superblock(&machine, Tier::Fast).replace(&fast, root.encode()).unwrap();
        exercise(&machine);
    });
}
