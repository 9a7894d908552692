//! The log's decoders, given mutated bytes with the right checksum.

#![allow(clippy::unwrap_used, reason = "it fails by panicking, as a test does")]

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
use crate::mutation::{Case, list_decoders};
use crate::{Placement, Tier};

list_decoders!(record, mark, summary, lz4_value, directive, walked_segment, replayed_log);

#[cfg(feature = "internals")]
pub(crate) use forged::FORGERIES;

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
/// Returns its length.
fn sign(bytes: &mut [u8], salt: Salt, offset: usize) -> Option<usize> {
    let (checked, value_len) = match Head::peek(bytes).map(|head| head.value_len as usize) {
        Some(value_len) => {
            let mut rest = Decoder(&bytes[4..]);
            Head::decode(&mut rest)?;
            rest.u32()?;
            let (front, value) = (bytes.len() - rest.0.len(), rest.bytes(value_len)?);
            let checksum = crc32fast::hash(value).to_le_bytes();
            bytes[front - 4..front].copy_from_slice(&checksum);
            (front, value_len)
        }
        None => (Mark::LEN + Decoder(bytes.get(Mark::LEN - 4..)?).u32()? as usize, 0),
    };
    salt.sign(offset as u64, bytes.get_mut(..checked)?);
    Some(checked + value_len)
}

fn walked_summary() -> Summary {
    walk(&mut segment().0, None, salt()).summary
}

/// Signs every frame of a segment. After a flaw, it goes on where one of `frames` started.
fn signed_segment(mut image: Vec<u8>, frames: &[Range<usize>]) -> Vec<u8> {
    let mut next = Some(0);
    while let Some(offset) = next.filter(|&offset| offset < image.len()) {
        let rest = &mut image[offset..];
        let len = sign(rest, salt(), offset);
        next = match Mark::decode(rest, salt(), offset as u32) {
            Some(mark) => Some(offset + mark.frame_len() + mark.padding as usize),
            None if Record::decode(rest, salt(), offset as u32).is_some() => {
                len.map(|it| offset + it)
            }
            None => frames.iter().map(|frame| frame.start).find(|&start| start > offset),
        };
    }
    image
}

/// A case for the frames before the segment's padding, and one for those after it.
fn segment_cases(read: impl Fn(Vec<u8>) -> bool + Clone + Send + Sync + 'static) -> Vec<Case> {
    let (image, frames) = segment();
    let padded = frames.iter().rfind(|frame| frame.start < SECTOR).unwrap().end;
    let end = frames.last().unwrap().end;
    let case = |part: Range<usize>| {
        let (original, frames, read) = (image.clone(), frames.clone(), read.clone());
        Case::new(&image[part.clone()], move |bytes| {
            let mut image = original.clone();
            image[part.start..].iter_mut().zip(bytes).for_each(|(byte, new)| *byte = *new);
            read(signed_segment(image, &frames))
        })
    };
    vec![case(0..padded), case(SECTOR..end)]
}

fn record() -> Vec<Case> {
    let mut cases = Vec::new();
    each_record(|record| {
        let mut frame = Vec::new();
        record.encode_front(salt(), 0, &mut frame);
        frame.extend_from_slice(record.value);
        let decoded = Record::decode(&frame, salt(), 0).unwrap();
        assert_eq!((decoded.head, decoded.value), (record.head, record.value));
        cases.push(Case::new(&frame, |bytes| {
            let mut frame = bytes.to_vec();
            let is_signed = sign(&mut frame, salt(), 0).is_some() && Head::peek(&frame).is_some();
            let record = Record::decode(&frame, salt(), 0);
            assert_eq!(record.is_some(), is_signed);
            if let Some(Record { head, value, .. }) = record {
                assert!(head.frame_len() <= frame.len());
                plain_value(value, head.compressed);
                NoteId::from_key(head.key);
            }
            is_signed
        }));
    });
    cases
}

fn mark() -> Vec<Case> {
    let (summary, mut frame, mut again) = (walked_summary(), Vec::new(), Vec::new());
    let (kind, durable, entries) = (MarkKind::End, LogPosition(77), summary.bytes());
    Mark { kind, durable, parts: 2, padding: 5, skipped: 3, entries }.encode(salt(), 0, &mut frame);
    Mark::decode(&frame, salt(), 0).unwrap().encode(salt(), 0, &mut again);
    assert_eq!(again, frame);
    vec![Case::new(&frame, |bytes| {
        let mut frame = bytes.to_vec();
        sign(&mut frame, salt(), 0);
        let mark = Mark::decode(&frame, salt(), 0);
        mark.inspect(|mark| assert!(mark.frame_len() <= frame.len())).is_some()
    })]
}

fn summary() -> Vec<Case> {
    let original = walked_summary();
    let decoded = Summary::decode(original.bytes()).unwrap();
    assert!(decoded.count() == 5 && decoded.entries().eq(original.entries()));
    vec![Case::new(original.bytes(), |bytes| {
        let Some(summary) = Summary::decode(bytes) else { return false };
        assert_eq!(summary.records(SegmentId(0)).count(), summary.count() as usize);
        assert!(summary.before(SECTOR as u32).count() <= summary.count());
        true
    })]
}

fn lz4_value() -> Vec<Case> {
    let plain = compressible();
    let stored = StoredValue::new(&plain);
    let record = stored.record(Role::Write, b"", Version::new(Seq(1), Kind::Value));
    assert!(record.head.compressed);
    assert_eq!(plain_value(record.value, true).unwrap(), plain);
    vec![Case::new(record.value, |bytes| plain_value(bytes, true).is_some())]
}

fn directive() -> Vec<Case> {
    let (id, definition) =
        (KeyspaceId(300), Definition { name: "é".into(), placement: Placement::Slow });
    let directives = [
        Directive::DeleteRange(id.prefix(b"a")),
        Directive::Define(id, definition),
        Directive::Drop(id),
    ];
    let case = |directive: Directive| {
        let key = directive.key();
        assert_eq!(Directive::from_key(&key), Some(directive));
        Case::new(&key, |key| {
            Directive::from_key(key).inspect(|it| assert_eq!(it.key()[..], *key)).is_some()
        })
    };
    directives.map(case).into()
}

fn walked_segment() -> Vec<Case> {
    let image = segment().0;
    segment_cases(move |mutated| {
        let blank = vec![0; image.len()];
        let sources = [(&mutated, None), (&mutated, Some(&image)), (&blank, Some(&mutated))];
        let are_intact = sources.map(|(device, staged)| {
            let walk = walk(&mut device.clone(), staged.map(|staged| &staged[..]), salt());
            assert!(walk.flaws.is_sorted_by_key(|flaw| flaw.offset));
            assert!(walk.seal.is_some() || walk.flaws.last().is_some_and(|flaw| !flaw.bridged));
            walk.flaws.is_empty() && walk.seal.is_some()
        });
        !are_intact.contains(&false)
    })
}

/// From the device, and from staging alone.
fn replayed_log() -> Vec<Case> {
    let replay = |on_device: &[u8], staged: &[u8]| {
        let machine = Machine::new(1, SECTOR);
        let blank = vec![0; on_device.len()];
        machine.set_contents("fast", [&vec![0; HEADER_LEN as usize], on_device, &blank].concat());
        let (disk, mut staging) =
            (Disk::new(machine.disk("fast"), Tier::Fast, true), machine.staging(2 * blank.len()));
        staging.write(0, staged);
        let planned = |id| Planned { id: SegmentId(id), generation: Generation(1 + u64::from(id)) };
        let state = LogState { chain: vec![planned(0), planned(1)], ..LogState::default() };
        let (store, staging) = (StoreId(1), &*staging);
        Replay { disk: &disk, geometry: GEOMETRY, store, staging, may_write: true }
            .run(&state, &mut Err)
    };
    let blank = vec![0; GEOMETRY.segment_size as usize];
    for (on_device, staged) in [(&segment().0, &blank), (&blank, &segment().0)] {
        let replayed = replay(on_device, staged).unwrap();
        assert_eq!(replayed[0].summary.bytes(), walked_summary().bytes());
    }
    segment_cases(move |image| replay(&image, &blank).is_ok() & replay(&blank, &image).is_ok())
}

#[cfg(feature = "internals")]
mod forged {
    use std::sync::Arc;

    use super::*;
    use crate::mutation::list_forgeries;
    use crate::mutation::scene::Scene;

    list_forgeries!(summaries: 300, frames: 60, staging_cursor: 10);

    /// Makes a case of each frame in the log that `front_of` gives a front for.
    fn each_frame(
        scene: &Arc<Scene>,
        front_of: impl Fn(&[u8], bool) -> Option<usize>,
    ) -> Vec<Case> {
        let (db, mut cases) = (scene.open_to_read(), Vec::new());
        let log = &db.tiers().log;
        for usage in log.index.read().segments.iter().filter(|usage| !usage.segment.is_long()) {
            let (salt, summary) = (usage.segment.salt, usage.summary.clone().unwrap());
            let image = log.reader().fetch(&usage.segment, 0..summary.end.into()).unwrap();
            let mut offset = 0;
            while offset < image.len() {
                let (len, padding) = match Mark::decode(&image[offset..], salt, offset as u32) {
                    Some(mark) => (mark.frame_len(), mark.padding as usize),
                    None => (Head::peek(&image[offset..]).unwrap().frame_len(), 0),
                };
                let frame = &image[offset..][..len];
                cases.extend(front_of(frame, offset == summary.start as usize).map(|front| {
                    scene.forgery(frame, front, move |frame| _ = sign(frame, salt, offset))
                }));
                offset += len + padding;
            }
        }
        cases
    }

    fn summaries(scene: &Arc<Scene>) -> Vec<Case> {
        each_frame(scene, |_, is_summary| is_summary.then_some(Mark::LEN))
    }

    /// Every directive and note, and one in 16 of the other frames, which are much alike.
    fn frames(scene: &Arc<Scene>) -> Vec<Case> {
        each_frame(scene, |frame, _| {
            let is_rare = |head: Head<'_>| matches!(head.role, Role::Directive | Role::Note);
            (Head::peek(frame).is_some_and(is_rare) || frame[0] < 16).then_some(4)
        })
    }

    fn staging_cursor(scene: &Arc<Scene>) -> Vec<Case> {
        let scene = scene.clone();
        vec![Case::new(&scene.media["cursor"].clone(), move |bytes| {
            let mut media = scene.media.clone();
            let cursor = media.get_mut("cursor").unwrap();
            cursor.iter_mut().zip(bytes).for_each(|(byte, new)| *byte = *new);
            scene.is_sound(&scene.start_on(media))
        })]
    }
}
