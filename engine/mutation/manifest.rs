//! Superblocks and the manifest, mutated and given the right checksum.

#![allow(clippy::unwrap_used, clippy::panic, reason = "it fails by panicking, as a test does")]

use std::sync::Arc;

use thermocline_devices::sim::Machine;

use super::Label;
use super::contents::Manifest;
use super::journal::Root;
use super::superblock::{Found, SLOT_LEN, Superblock, flawed_slots, inspect};
use crate::Tier;
use crate::device::{Disk, HEADER_LEN, ObjectName};
use crate::encoding::{Decoder, Format, Put};
use crate::ids::RunsCommit;
use crate::layout::Geometry;
use crate::mutation::scene::Scene;
use crate::mutation::{Case, list_decoders, list_forgeries};

list_decoders!(superblock, label, root, manifest);
list_forgeries!(whole_manifest: 300, manifest_edit: 60, superblocks: 60);

/// The magic and the format version.
const ENVELOPE_FRONT: usize = 20;

fn disk(machine: &Machine, tier: Tier) -> Disk {
    Disk::new(machine.disk(if tier == Tier::Fast { "fast" } else { "slow" }), tier, true)
}

fn superblock_of(machine: &Machine, tier: Tier) -> Superblock {
    match inspect(&disk(machine, tier)).unwrap() {
        Found::Tier(superblock) => superblock,
        Found::Blank => panic!("the {tier} is blank"),
    }
}

fn root_and_manifest(machine: &Machine) -> (Root, Manifest) {
    let Superblock { body, format, .. } = superblock_of(machine, Tier::Fast);
    let root = Root::decode(&body, format).unwrap();
    let manifest = root.read(&disk(machine, Tier::Fast)).unwrap();
    (root, manifest)
}

fn decode(edit: &[u8], geometry: Geometry, format: Format) -> Option<Manifest> {
    Manifest::default().apply(edit, geometry, format).filter(|it| it.is_sound(geometry, &[]))
}

/// Where the checksum of the envelope in `slot` goes.
fn checked_len(slot: &[u8]) -> Option<usize> {
    let mut reader = Decoder(slot.get(ENVELOPE_FRONT..)?);
    reader.string().map(|_| slot.len() - reader.0.len())
}

/// A whole slot, with the right checksum if its envelope has a place for one.
fn signed_slot(bytes: &[u8]) -> Vec<u8> {
    let mut slot = bytes.to_vec();
    if let Some(len) = checked_len(&slot) {
        slot.truncate(len);
        slot.put_u32(crc32fast::hash(&slot));
    }
    slot.resize(SLOT_LEN, 0);
    slot
}

fn superblock() -> Vec<Case> {
    let holding = |bytes: &[u8]| {
        let (machine, mut slots) = (Machine::new(1, 512), signed_slot(bytes));
        slots.resize(HEADER_LEN as usize, 0);
        machine.set_contents("fast", slots);
        machine
    };
    let original = superblock_of(&Scene::sample().start().machine, Tier::Fast);
    assert_eq!(superblock_of(&holding(&original.encode()), Tier::Fast), original);
    vec![Case::new(&original.encode(), move |bytes| {
        let disk = disk(&holding(bytes), Tier::Fast);
        let is_intact = matches!(inspect(&disk), Ok(Found::Tier(_)));
        assert!(flawed_slots(&disk).unwrap().len() == 3 || !is_intact);
        is_intact
    })]
}

fn label() -> Vec<Case> {
    let machine = Scene::sample().start().machine;
    let (original, commit) =
        (superblock_of(&machine, Tier::Slow), root_and_manifest(&machine).1.slow.commit);
    let label = Label::decode(original.clone()).unwrap();
    assert_eq!(label.outdated_tier(commit), None);
    assert_eq!(label.outdated_tier(RunsCommit(commit.0 + 1)), Some(Tier::Slow));
    vec![Case::new(&original.body.clone(), move |bytes| {
        let mutated = Superblock { body: bytes.to_vec(), ..original.clone() };
        Label::decode(mutated).is_some_and(|label| label.outdated_tier(commit).is_none())
    })]
}

/// One that is accepted can be followed.
fn root() -> Vec<Case> {
    let machine = Scene::sample().start().machine;
    let (body, fast) = (superblock_of(&machine, Tier::Fast).body, disk(&machine, Tier::Fast));
    assert_eq!(Root::decode(&body, Format::CURRENT).unwrap().encode(), body);
    vec![Case::new(&body, move |bytes| {
        let Some(root) = Root::decode(bytes, Format::CURRENT) else { return false };
        assert_eq!(Root::decode(&root.encode(), Format::CURRENT).as_ref(), Some(&root));
        root.tier_size();
        root.damaged_copies(&fast);
        true
    })]
}

/// In each format. One that is accepted encodes as what it is.
fn manifest() -> Vec<Case> {
    let case = |scene: Arc<Scene>| {
        let machine = scene.start().machine;
        let (Root { geometry, .. }, original) = root_and_manifest(&machine);
        let (stored, format) = (described(&machine), superblock_of(&machine, Tier::Fast).format);
        assert_eq!(decode(&stored, geometry, format), Some(original));
        Case::new(&stored, move |bytes| {
            let Some(manifest) = decode(bytes, geometry, format) else { return false };
            manifest.slow.end();
            let again = manifest.encode(&Manifest::default());
            assert_eq!(decode(&again, geometry, Format::CURRENT), Some(manifest));
            true
        })
    };
    [Scene::sample(), Scene::fixture("format-1/killed")].map(case).into()
}

/// The whole manifest as one edit, in the store's format.
fn described(machine: &Machine) -> Vec<u8> {
    let (root, manifest) = root_and_manifest(machine);
    let Superblock { body, format: Format::One, .. } = superblock_of(machine, Tier::Fast) else {
        return manifest.encode(&Manifest::default());
    };
    let mut reader = Decoder(&body);
    let (_segment_size, _segments) = (reader.u32(), reader.list(Decoder::varint::<u32>));
    let start = root.geometry.span(root.segments[0]).offset.0 as usize;
    machine.contents("fast")[start..][..reader.varint().unwrap()].to_vec()
}

/// Makes `edits` the manifest, if they fit where it is. Format 1 has only one.
fn replace_manifest(machine: &Machine, edits: &[&[u8]]) -> Option<()> {
    let (fast, superblock) = (disk(machine, Tier::Fast), superblock_of(machine, Tier::Fast));
    let Root { geometry, segments, .. } = Root::decode(&superblock.body, superblock.format)?;
    (Root::segments_needed(&fast, geometry, edits[0].len()) == 1).then_some(())?;
    let mut body = Vec::new();
    if superblock.format == Format::One {
        let mut sectors = fast.buffer(edits[0].len());
        sectors[..edits[0].len()].copy_from_slice(edits[0]);
        fast.write(geometry.span(segments[0]).offset, &sectors).ok()?;
        body.put_u32(geometry.segment_size);
        body.put_list(&segments, |body, id| body.put_varint(id.0));
        // The second copy is at 0 too.
        [edits[0].len(), 0].into_iter().for_each(|number| body.put_len(number));
        body.put_u32(crc32fast::hash(edits[0]));
    } else {
        let mut root = Root::write(&fast, geometry, segments, edits[0]).unwrap();
        for edit in &edits[1..] {
            root = root.has_room(&fast, edit).then(|| root.append(&fast, edit).unwrap())?;
        }
        body = root.encode();
    }
    let slots = signed_slot(&Superblock { body, ..superblock }.encode()).repeat(4);
    machine.set_contents("fast", [&slots, &machine.contents("fast")[slots.len()..]].concat());
    Some(())
}

fn whole_manifest(scene: &Arc<Scene>) -> Vec<Case> {
    let scene = scene.clone();
    vec![Case::new(&described(&scene.start().machine), move |bytes| {
        let store = scene.start();
        replace_manifest(&store.machine, &[bytes]).is_some() && scene.is_sound(&store)
    })]
}

/// One that follows another, and keeps its runs and its covered ranges.
fn manifest_edit(scene: &Arc<Scene>) -> Vec<Case> {
    let (scene, machine) = (scene.clone(), scene.start().machine);
    if superblock_of(&machine, Tier::Fast).format == Format::One {
        return Vec::new();
    }
    let (first, manifest) = (described(&machine), root_and_manifest(&machine).1);
    vec![Case::new(&manifest.encode(&manifest), move |bytes| {
        let store = scene.start();
        replace_manifest(&store.machine, &[&first, bytes]).is_some() && scene.is_sound(&store)
    })]
}

/// Those of each tier. In a bucket, the label's name too.
fn superblocks(scene: &Arc<Scene>) -> Vec<Case> {
    let (machine, mut cases) = (scene.start().machine, Vec::new());
    for (name, tier) in [("fast", Tier::Fast), ("slow", Tier::Slow)] {
        let scene = scene.clone();
        if scene.media.contains_key(name) {
            cases.push(Case::new(&superblock_of(&machine, tier).encode(), move |bytes| {
                let (mut media, slots) = (scene.media.clone(), signed_slot(bytes).repeat(4));
                media.get_mut(name).unwrap()[..slots.len()].copy_from_slice(&slots);
                scene.is_sound(&scene.start_on(media))
            }));
        }
    }
    let is_label = |(name, _): &(&String, _)| name.starts_with(ObjectName::LABELS);
    if let Some((name, label)) = scene.media.iter().rfind(is_label) {
        cases.push(scene.forgery(label, 0, |label| {
            let slot = signed_slot(label);
            label.copy_from_slice(&slot[..label.len()]);
        }));
        let (scene, label) = (scene.clone(), label.clone());
        cases.push(Case::new(name.as_bytes(), move |name| {
            let (mut media, name) = (scene.media.clone(), String::from_utf8_lossy(name));
            // A disk's name has no slash.
            media.extend(name.contains('/').then(|| (name.into(), label.clone())));
            scene.is_sound(&scene.start_on(media))
        }));
    }
    cases
}

#[test]
fn an_extent_that_ends_beyond_any_tier_is_damage_even_to_a_salvage() {
    let varints = |numbers: [u64; 2]| {
        let mut bytes = Vec::new();
        numbers.into_iter().for_each(|number| bytes.put_varint(number));
        bytes
    };
    let scene = Scene::sample();
    let store = scene.start();
    let (mut edit, (root, manifest)) =
        (described(&store.machine), root_and_manifest(&store.machine));
    let span = *manifest.slow.spans().last().unwrap();
    let old = varints([span.offset.0, span.len]);
    let at = memchr::memmem::rfind(&edit, &old).unwrap();
    edit.splice(at..at + old.len(), varints([u64::MAX - span.len, span.len]));
    let forged = Manifest::default().apply(&edit, root.geometry, Format::CURRENT).unwrap();
    assert_eq!(forged.slow.end().0, u64::MAX);
    replace_manifest(&store.machine, &[&edit]).unwrap();
    assert!(!scene.is_sound(&store));
    assert!(matches!(store.check(), Err(crate::Error::Damaged { part: "the manifest", .. })));
}
