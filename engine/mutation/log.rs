//! The log's decoders, given mutated bytes with the right checksum.

use std::ops::Range;

use thermocline_devices::sim::Machine;

use super::frame::{Mark, MarkKind};
use super::replay::Replay;
use super::segment_builder::SegmentBuilder;
use super::state::Planned;
use super::summary::Summary;
use super::walk::walk;
use super::{Definition, Directive};
use super::{Head, LogState, NoteId, Record, Role, StoredValue, plain_value};
use crate::device::{Disk, HEADER_LEN};
use crate::encoding::Decoder;
use crate::encoding::Salt;
use crate::ids::{Generation, LogPosition, Millis, SegmentId, Seq, StoreId};
use crate::keys::KeyspaceId;
use crate::keys::{Kind, Version};
use crate::layout::Geometry;
use crate::mutation::{DECODER, survives};
use crate::{Placement, Tier};

const GEOMETRY: Geometry = Geometry { segment_size: 2048 };
const SECTOR: usize = 512;

fn salt() -> Salt {
    Salt::new(StoreId(1), 1)
}

fn compressible() -> Vec<u8> {
    b"hot, hot, warm, ".repeat(12)
}

/// Calls `visit` with a record of each role and kind.
fn each_record(mut visit: impl FnMut(Record<'_>)) {
    let version = |seq, kind| Version::new(Seq(seq), kind);
    let expiring = Version { expires: Some(Millis(1 << 40)), ..version(300, Kind::Value) };
    let note = NoteId::Heat(Generation(1)).key();
    visit(StoredValue::new(b"hi").record(Role::Write, b"\0a", version(1, Kind::Value)));
    visit(StoredValue::new(b"").record(Role::Write, b"\0b", version(2, Kind::Tombstone)));
    visit(StoredValue::new(&compressible()).record(Role::Promotion, b"\0c", expiring));
    visit(StoredValue::lost(9).record(Role::Write, b"\0d", version(4, Kind::Lost)));
    visit(StoredValue::new(b"note").record(Role::Note, &note, version(0, Kind::Value)));
}

/// A sealed segment that was synced after its first two records, and where its frames are.
fn segment() -> (Vec<u8>, Vec<Range<usize>>) {
    let mut builder = SegmentBuilder::new(GEOMETRY, &[SegmentId(0)], salt());
    let (mut image, mut frames, mut out) = (Vec::new(), Vec::new(), Vec::new());
    let mut push = |frame: &[u8], len: usize| {
        frames.push(image.len()..image.len() + len);
        image.extend_from_slice(frame);
    };
    builder.progress(LogPosition(0), &mut out);
    push(&out, out.len());
    each_record(|record| {
        builder.add(&record, &mut out);
        push(&[&out, record.value].concat(), record.head.frame_len());
        if builder.records() == 2 {
            let offset = builder.offset();
            assert!(builder.pad(SECTOR, LogPosition(0), &mut out));
            push(&out, Mark::decode(&out, salt(), offset).unwrap().frame_len());
            builder.progress(LogPosition(SECTOR as u64), &mut out);
            push(&out, out.len());
        }
    });
    builder.seal(MarkKind::Seal, LogPosition(SECTOR as u64), &mut out);
    let (bare, with_summary) = out.split_at(Mark::LEN);
    push(bare, bare.len());
    push(with_summary, with_summary.len());
    image.resize(builder.size(), 0);
    (image, frames)
}

/// Makes the checksums right for whatever frame now starts `bytes`, if it fits in them.
fn sign(bytes: &mut [u8], offset: usize) -> Option<()> {
    let checked = match Head::peek(bytes).map(|head| head.value_len as usize) {
        Some(value_len) => {
            let mut rest = Decoder(&bytes[4..]);
            Head::decode(&mut rest)?;
            rest.u32()?;
            let (front, value) = (bytes.len() - rest.0.len(), rest.bytes(value_len)?);
            let checksum = crc32fast::hash(value).to_le_bytes();
            bytes[front - 4..front].copy_from_slice(&checksum);
            front
        }
        None => Mark::LEN + Decoder(bytes.get(Mark::LEN - 4..)?).u32()? as usize,
    };
    bytes.get_mut(..checked).map(|frame| salt().sign(offset as u64, frame))
}

fn summary() -> Summary {
    walk(&mut segment().0, None, salt()).summary
}

#[test]
fn a_mutated_record_is_decoded_or_refused() {
    let mut frames = Vec::new();
    each_record(|record| {
        let mut frame = Vec::new();
        record.encode_front(salt(), 0, &mut frame);
        frame.extend_from_slice(record.value);
        let decoded = Record::decode(&frame, salt(), 0).unwrap();
        assert_eq!((decoded.head, decoded.value), (record.head, record.value));
        frames.push(frame);
    });
    survives(DECODER, move |mutation| {
        let mut frame = mutation.of(&mutation.choose(&frames)[..]);
        let is_signed = sign(&mut frame, 0).is_some() && Head::peek(&frame).is_some();
        let record = Record::decode(&frame, salt(), 0);
        assert_eq!(record.is_some(), is_signed);
        if let Some(Record { head, value, .. }) = record {
            assert!(head.frame_len() <= frame.len());
            plain_value(value, head.compressed);
            NoteId::from_key(head.key);
        }
    });
}

#[test]
fn a_mutated_mark_is_decoded_or_refused() {
    let (summary, mut frame, mut again) = (summary(), Vec::new(), Vec::new());
    let (kind, durable, entries) = (MarkKind::End, LogPosition(77), summary.bytes());
    Mark { kind, durable, parts: 2, padding: 5, skipped: 3, entries }.encode(salt(), 0, &mut frame);
    Mark::decode(&frame, salt(), 0).unwrap().encode(salt(), 0, &mut again);
    assert_eq!(again, frame);
    survives(DECODER, move |mutation| {
        let mut frame = mutation.of(&frame);
        sign(&mut frame, 0);
        assert!(Mark::decode(&frame, salt(), 0).is_none_or(|mark| mark.frame_len() <= frame.len()));
    });
}

#[test]
fn a_mutated_summary_is_decoded_or_refused() {
    let original = summary();
    let decoded = Summary::decode(original.bytes()).unwrap();
    assert!(decoded.count() == 5 && decoded.entries().eq(original.entries()));
    survives(DECODER, move |mutation| {
        if let Some(summary) = Summary::decode(&mutation.of(original.bytes())) {
            assert_eq!(summary.records(SegmentId(0)).count(), summary.count() as usize);
            assert!(summary.before(SECTOR as u32).count() <= summary.count());
        }
    });
}

#[test]
fn a_mutated_lz4_value_is_decoded_or_refused() {
    let plain = compressible();
    let stored = StoredValue::new(&plain);
    let record = stored.record(Role::Write, b"", Version::new(Seq(1), Kind::Value));
    assert!(record.head.compressed);
    assert_eq!(plain_value(record.value, true).unwrap(), plain);
    let stored = record.value.to_vec();
    survives(DECODER, move |mutation| drop(plain_value(&mutation.of(&stored), true)));
}

#[test]
fn the_walk_of_a_segment_with_a_mutated_frame_ends() {
    let (mut image, frames) = segment();
    let intact = walk(&mut image, None, salt());
    assert!(intact.flaws.is_empty() && intact.seal.is_some());
    survives(DECODER, move |mutation| {
        let (mut mutated, frame) = (image.clone(), mutation.choose(&frames));
        mutation.in_place(&mut mutated[frame.clone()]);
        sign(&mut mutated[frame.start..], frame.start);
        for (device, staged) in
            [(&mutated, None), (&mutated, Some(&image)), (&vec![0; image.len()], Some(&mutated))]
        {
            let walk = walk(&mut device.clone(), staged.map(|staged| &staged[..]), salt());
            assert!(walk.flaws.is_sorted_by_key(|flaw| flaw.offset));
            assert!(walk.seal.is_some() || walk.flaws.last().is_some_and(|flaw| !flaw.bridged));
        }
    });
}

#[test]
fn a_log_with_a_mutated_frame_is_replayed_or_refused() {
    let replay = |image: &[u8]| {
        let machine = Machine::new(1, SECTOR);
        let blank = vec![0; image.len()];
        machine.set_contents("fast", [&vec![0; HEADER_LEN as usize], image, &blank].concat());
        let (disk, staging) =
            (Disk::new(machine.disk("fast"), Tier::Fast, true), machine.staging(SECTOR));
        let planned = |id| Planned { id: SegmentId(id), generation: Generation(1 + u64::from(id)) };
        let state = LogState { chain: vec![planned(0), planned(1)], ..LogState::default() };
        let (store, staging) = (StoreId(1), &*staging);
        Replay { disk: &disk, geometry: GEOMETRY, store, staging, may_write: true }
            .run(&state, &mut Err)
    };
    let (image, frames) = segment();
    assert_eq!(replay(&image).unwrap()[0].summary.bytes(), summary().bytes());
    survives(DECODER, move |mutation| {
        let (mut image, frame) = (image.clone(), mutation.choose(&frames));
        mutation.in_place(&mut image[frame.clone()]);
        sign(&mut image[frame.start..], frame.start);
        drop(replay(&image));
    });
}

#[cfg(feature = "internals")]
#[test]
fn a_store_with_a_forged_summary_works_or_fails_cleanly() {
    use crate::mutation::store::{STORE, Signed, exercise, open, sample};

    let machine = sample();
    let db = open(&machine).unwrap();
    let signed = |usage: &super::usage::SegmentUsage| {
        let summary = usage.summary.clone().filter(|_| !usage.segment.is_long())?;
        let offset = summary.start.into();
        let start = db.tiers().log.geometry.span(usage.segment.id()).offset + offset;
        Some(Signed {
            start,
            len: summary.len(),
            front: Mark::LEN,
            salt: usage.segment.salt,
            offset,
        })
    };
    let summaries: Vec<_> =
        db.tiers().log.index.read().segments.iter().filter_map(signed).collect();
    let machine = machine.fork();
    machine.kill();
    survives(STORE, move |mutation| {
        let machine = machine.fork();
        mutation.choose(&summaries).forge(&machine, "fast", mutation);
        exercise(&machine);
    });
}

#[test]
fn a_mutated_directive_is_decoded_or_refused() {
    let (id, definition) =
        (KeyspaceId(300), Definition { name: "é".into(), placement: Placement::Slow });
    for directive in [
        Directive::DeleteRange(id.prefix(b"a")),
        Directive::Define(id, definition),
        Directive::Drop(id),
    ] {
        let key = directive.key();
        assert_eq!(Directive::from_key(&key), Some(directive));
        survives(DECODER, move |mutation| {
            let key = mutation.of(&key);
            assert!(
                Directive::from_key(&key).is_none_or(|directive| directive.key()[..] == key[..])
            );
        });
    }
}
