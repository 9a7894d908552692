//! Copying a segment's live records into a segment of survivors.
//!
//! Survivors do not go through the log. They are mostly long-lived, so segments of them alone
//! seldom need cleaning again; and recovery never replays them, so a copy of an old version can
//! never come after a newer one.

use std::sync::Arc;

use thermocline_devices::AlignedBuf;

use super::frame::MarkKind;
use super::segment::SegmentSource;
use super::segment_builder::{self, SegmentBuilder};
use super::{Head, Log, NoteId, Pinned, Place, Record, Role, Segment, StoredValue};
use crate::Result;
use crate::encoding::Salt;
use crate::ids::{Generation, LogPosition, Slot};
use crate::keys::{Key, Kind, Version};

/// Records moved in one hold of the index's lock.
const MOVES_PER_HOLD: usize = 128;

/// A segment of survivors that is being filled in memory.
struct SurvivorSegment {
    segment: Arc<Segment>,
    builder: SegmentBuilder,
    image: AlignedBuf,
    moves: Vec<Move>,
    scratch: Vec<u8>,
}

struct Move {
    role: Role,
    key: Key,
    version: Version,
    /// Pinned, so that an equal place in the index is surely the same record.
    from: Pinned,
    to: Place,
}

/// A segment of survivors that is in the index.
pub(crate) struct InstalledSegment {
    pub(crate) generation: Generation,
    pub(crate) bytes: u64,
    /// By ordinal.
    pub(crate) slots: Vec<Option<Slot>>,
}

/// The copying of some segments' live records.
#[derive(Default)]
pub(crate) struct Survivors {
    open: Option<SurvivorSegment>,
    installed: Vec<InstalledSegment>,
}

impl Survivors {
    /// Copies the live records of `victim`, a sealed segment,. Each new segment that
    /// fills is installed. Returns false if no free segment was left for the rest.
    pub(crate) fn evacuate(&mut self, log: &Log, victim: &Arc<Segment>) -> Result<bool> {
        let index = log.index.read();
        let Some(usage) = index.segments.get(victim.id()) else { return Ok(true) };
        let (live, records) = (usage.live.clone(), usage.records);
        let summary_place = usage.summary.clone().unwrap_or_default();
        drop(index);

        let image = log.reader().fetch(victim, 0..summary_place.start.into())?;
        let summary = log.reader().read_summary(victim, summary_place, records)?;
        for (place, head) in
            summary.records(victim.id()).filter(|(place, _)| live.get(place.ordinal))
        {
            let from = Pinned { segment: victim.clone(), place };
            let bytes = image.get(place.offset as usize..).unwrap_or_default();
            let lost;
            let record = match Record::decode(bytes, victim.salt, place.offset) {
                Some(record) => record,
                None => {
                    lost = StoredValue::lost(log.reader().offset_of(&from).0);
                    lost.record(
                        head.role,
                        head.key,
                        Version { kind: head.version.kind.damaged(), ..head.version },
                    )
                }
            };
            if let Some(full) = self.open.take_if(|survivors| !survivors.has_room(&record.head)) {
                self.installed.push(full.install(log)?);
            }
            if self.open.is_none() {
                self.open = SurvivorSegment::new(log);
            }
            match self.open.as_mut().filter(|survivors| survivors.has_room(&record.head)) {
                Some(survivors) => survivors.add(&record, from),
                None => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Installs the last segment, and returns all of them.
    pub(crate) fn finish(mut self, log: &Log) -> Result<Vec<InstalledSegment>> {
        self.installed.extend(self.open.map(|last| last.install(log)).transpose()?);
        Ok(self.installed)
    }
}

impl SurvivorSegment {
    fn new(log: &Log) -> Option<Self> {
        let id = log.space.lock().take_for_survivors()?;
        let generation = Generation(log.ids.draw());
        let salt = Salt::new(log.store, generation.0);
        let mut builder = SegmentBuilder::new(log.geometry, &[id], salt);
        let (mut image, mut scratch) = (log.disk.buffer(builder.size()), Vec::new());
        builder.progress(LogPosition::default(), &mut scratch);
        image[..scratch.len()].copy_from_slice(&scratch);
        let segment = Arc::new(Segment::new(log.store, &[id], generation, SegmentSource::Device));
        Some(Self { segment, builder, image, moves: Vec::new(), scratch })
    }

    fn has_room(&self, head: &Head<'_>) -> bool {
        segment_builder::footprint(head) <= self.builder.room()
    }

    fn add(&mut self, record: &Record<'_>, from: Pinned) {
        let to = self.builder.add(record, &mut self.scratch);
        let frame = &mut self.image[to.offset as usize..][..to.len as usize];
        let (front, value) = frame.split_at_mut(self.scratch.len());
        front.copy_from_slice(&self.scratch);
        value.copy_from_slice(record.value);
        let Head { role, key, version, .. } = record.head;
        self.moves.push(Move { role, key: key.into(), version, from, to });
    }

    /// Writes the segment, and points the index at each copy whose original it still names.
    /// The next checkpoint makes it durable before it frees the originals.
    fn install(self, log: &Log) -> Result<InstalledSegment> {
        let Self { segment, builder, mut image, moves, mut scratch } = self;
        let summary = builder.seal(MarkKind::Seal, LogPosition::default(), &mut scratch);
        image[builder.offset() as usize..summary.end as usize].copy_from_slice(&scratch);
        let len = (summary.end as usize).next_multiple_of(log.disk.sector());
        log.disk.write(log.geometry.span(segment.id()).offset, &image[..len])?;

        let mut index = log.index.write();
        index.segments.add(segment.clone());
        index.segments.seal(segment.id(), builder.records(), summary);
        let mut slots = Vec::with_capacity(moves.len());
        for Move { role, key, version: Version { seq, kind, .. }, from, to } in moves {
            if slots.len() % MOVES_PER_HOLD == 0 {
                parking_lot::RwLockWriteGuard::bump(&mut index);
            }
            slots.push(match NoteId::from_key(&key).filter(|_| role == Role::Note) {
                Some(id) => {
                    if index.note(id) == Some(from.place) {
                        index.set_note(id, (kind != Kind::Lost).then_some(to));
                    }
                    None
                }
                None if role == Role::Directive => {
                    index.relocate_directive(seq, key, from.place, to);
                    None
                }
                None => index.edit(&key, |entry| {
                    let located =
                        entry.versions.iter_mut().find(|held| held.place == from.place)?;
                    located.place = to;
                    if kind == Kind::Lost {
                        located.version.kind = located.version.kind.damaged();
                    }
                    Some(entry.slot)
                }),
            });
        }
        Ok(InstalledSegment { generation: segment.generation, bytes: len as u64, slots })
    }
}
