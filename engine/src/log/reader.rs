//! Reading records back, from the device or the ring.

use std::ops::Range;
use std::sync::Arc;

use super::fetched::Fetched;
use super::frame::Mark;
use super::image::SegmentImage;
use super::segment::SegmentSource;
use super::summary::Summary;
use super::walk::walk;
use super::{Log, NoteId, Pinned, Record, Segment, plain_value};
use crate::device::Span;
use crate::ids::Offset;
use crate::{Error, Result};

/// Records nearer than this are read together: the gap costs less than another request.
const MAX_GAP: u64 = 8 << 10;
const MAX_REQUEST: u64 = 128 << 10;
/// The most bytes in flight for one caller, unless one record is larger.
const MAX_WAVE: u64 = 1 << 20;
/// The same for background work, behind which a get may have to queue.
const BACKGROUND_WAVE: u64 = 128 << 10;

/// One request, and the indices into the sorted records of those that it covers.
struct Request {
    span: Span,
    records: Range<usize>,
}

#[derive(Clone, Copy)]
pub(crate) struct LogReader<'a> {
    pub(super) log: &'a Log,
    /// Whether an image that it makes may push something out of the caches. Background work must
    /// not: a cached row's latest heat would go with it.
    pub(super) warms: bool,
}

impl LogReader<'_> {
    #[inline]
    pub(crate) fn warming(self, warms: bool) -> Self {
        Self { warms, ..self }
    }

    /// The record's value as it was given.
    pub(crate) fn read_value(&self, pinned: &Pinned) -> Result<Vec<u8>> {
        let image = self.image_for(&pinned.segment, 1);
        match image.as_ref().and_then(|image| self.find_in(image, pinned)) {
            Some(record) => self.value_of(pinned, Ok(record)),
            None => self.read_alone(pinned, |record| self.value_of(pinned, record)),
        }
    }

    /// Gives `visit` each record's index and its value, while others are in flight.
    pub(crate) fn read_values(
        &self,
        records: &[&Pinned],
        mut visit: impl FnMut(usize, Result<Vec<u8>>),
    ) {
        self.read_each(records, MAX_WAVE, |at, record| {
            visit(at, self.value_of(records[at], record))
        });
    }

    /// The same, for the records as they are stored, and leaving room for gets. Returns false
    /// if they were all in memory.
    pub(crate) fn read_in_background(
        &self,
        records: &[&Pinned],
        visit: impl FnMut(usize, Result<Record<'_>>),
    ) -> bool {
        self.read_each(records, BACKGROUND_WAVE, visit)
    }

    fn read_each(
        &self,
        records: &[&Pinned],
        wave_bytes: u64,
        mut visit: impl FnMut(usize, Result<Record<'_>>),
    ) -> bool {
        let mut by_place = Vec::from_iter(records.iter().map(|it| it.place.position()).zip(0..));
        by_place.sort_unstable();
        let mut sorted = Vec::new();
        for of_segment in by_place.chunk_by(|(a, _), (b, _)| a.0 == b.0) {
            let image = self.image_for(&records[of_segment[0].1].segment, of_segment.len());
            if let Some(image) = &image {
                image.prefetch(of_segment.iter().map(|&(_, at)| records[at].place));
            }
            for &(_, at) in of_segment {
                let pinned = records[at];
                if let Some(record) = image.as_ref().and_then(|it| self.find_in(it, pinned)) {
                    visit(at, Ok(record));
                } else if let Some(span) = self.span_on_device(pinned) {
                    sorted.push((span, at));
                } else {
                    self.read_alone(pinned, |record| visit(at, record));
                }
            }
        }

        let requests = coalesce(sorted.iter().map(|(span, _)| *span));
        let mut rest = &requests[..];
        while !rest.is_empty() {
            let wave;
            (wave, rest) = rest.split_at(wave_len(rest, wave_bytes));
            let mut is_read = vec![false; wave.len()];
            let _ = self.log.disk.read_each(
                wave.iter().map(|request| request.span),
                |number, bytes| {
                    is_read[number] = true;
                    for &(span, at) in &sorted[wave[number].records.clone()] {
                        let start = (span.offset - wave[number].span.offset) as usize;
                        visit(at, self.verify(records[at], &bytes[start..]));
                    }
                },
            );
            // One unreadable sector must not fail the records around it.
            for (request, _) in wave.iter().zip(is_read).filter(|(_, is_read)| !is_read) {
                sorted[request.records.clone()]
                    .iter()
                    .for_each(|&(_, at)| self.read_alone(records[at], |record| visit(at, record)));
            }
        }
        !requests.is_empty()
    }

    fn read_alone<T>(&self, pinned: &Pinned, visit: impl FnOnce(Result<Record<'_>>) -> T) -> T {
        match self.fetch(&pinned.segment, pinned.place.range()) {
            Ok(bytes) => visit(self.verify(pinned, &bytes)),
            Err(error) => visit(Err(error)),
        }
    }

    /// `None` if the record is damaged there: the device has the last word.
    #[inline]
    fn find_in<'a>(&self, image: &'a SegmentImage, pinned: &Pinned) -> Option<Record<'a>> {
        self.verify(pinned, image.bytes.get(pinned.place.offset as usize..)?).ok()
    }

    /// For reading so many `records`. It makes one when that is due, if it has the memory.
    #[inline]
    fn image_for(&self, segment: &Segment, records: usize) -> Option<Arc<SegmentImage>> {
        segment.image.get_or_earn(records, |len| {
            let loan = self.log.caches.lend(len.into(), self.warms)?;
            Some(SegmentImage { bytes: self.fetch(segment, 0..len.into()).ok()?, _loan: loan })
        })
    }

    /// `None` if there is no such note, or it cannot be read: every note can be done without.
    pub(crate) fn read_note(&self, id: NoteId) -> Option<Vec<u8>> {
        let index = self.log.index.read();
        let pinned = index.segments.pin(index.note(id)?);
        drop(index);
        self.read_value(&pinned).ok()
    }

    /// `part` of a note of `len` bytes that was stored uncompressed. It is not verified.
    pub(crate) fn read_note_part(&self, id: NoteId, len: u64, part: Range<u64>) -> Option<Vec<u8>> {
        let index = self.log.index.read();
        let Pinned { segment, place } = index.segments.pin(index.note(id)?);
        drop(index);
        let start = place.range().end.checked_sub(len)?;
        Some(self.fetch(&segment, start + part.start..start + part.end).ok()?.to_vec())
    }

    /// A sealed segment's summary. If it is damaged, the records themselves give the same list.
    pub(super) fn read_summary(
        &self,
        segment: &Segment,
        place: Range<u32>,
        records: u32,
    ) -> Result<Summary> {
        let is_whole = |summary: &Summary| summary.count() == records;
        let bytes = self.fetch(segment, place.start.into()..place.end.into())?;
        let mark = Mark::decode(&bytes, segment.salt, place.start);
        if let Some(summary) = mark.and_then(|mark| Summary::decode(mark.entries)).filter(is_whole)
        {
            return Ok(summary);
        }
        let mut image = self.fetch(segment, 0..place.end.into())?.to_vec();
        let offset = self.log.geometry.span(segment.id()).offset + place.start.into();
        Some(walk(&mut image, None, segment.salt).summary)
            .filter(is_whole)
            .ok_or_else(|| self.log.disk.damaged(offset, "a segment's summary and its records"))
    }

    pub(super) fn fetch(&self, segment: &Segment, range: Range<u64>) -> Result<Fetched> {
        let in_memory = match &segment.source {
            SegmentSource::Device => Vec::new(),
            SegmentSource::Log(start) => {
                self.log.ring.read_end(*start + range.start..*start + range.end)
            }
            SegmentSource::Memory(image) => {
                let bytes = image.get(range.start as usize..range.end as usize);
                return Ok(Fetched::Memory(bytes.unwrap_or_default().to_vec()));
            }
        };
        let on_device = range.start..range.end - in_memory.len() as u64;
        if on_device.is_empty() {
            return Ok(Fetched::Memory(in_memory));
        }
        let chunk =
            self.log.disk.read_joined(&self.log.geometry.locate(&segment.parts, on_device))?;
        Ok(match in_memory.is_empty() {
            true => Fetched::Device(chunk),
            false => Fetched::Memory([&chunk[..], &in_memory].concat()),
        })
    }

    /// Where a record is on the device, if it is all there, in one piece, and nowhere nearer.
    fn span_on_device(&self, Pinned { segment, place }: &Pinned) -> Option<Span> {
        let only_on_device = match segment.source {
            SegmentSource::Device => true,
            SegmentSource::Log(start) => !self.log.ring.may_hold(start + place.range().end),
            SegmentSource::Memory(_) => false,
        };
        match self.log.geometry.locate(&segment.parts, place.range())[..] {
            [span] if only_on_device => Some(span),
            _ => None,
        }
    }

    fn verify<'a>(&self, pinned: &Pinned, bytes: &'a [u8]) -> Result<Record<'a>> {
        Record::decode(bytes, pinned.segment.salt, pinned.place.offset)
            .ok_or_else(|| self.damaged_record(self.offset_of(pinned)))
    }

    fn value_of(&self, pinned: &Pinned, record: Result<Record<'_>>) -> Result<Vec<u8>> {
        let Record { head, value, .. } = record?;
        plain_value(value, head.compressed)
            .map(Into::into)
            .ok_or_else(|| self.damaged_record(self.offset_of(pinned)))
    }

    pub(crate) fn offset_of(&self, pinned: &Pinned) -> Offset {
        self.log.geometry.span(pinned.place.segment).offset + pinned.place.offset.into()
    }

    pub(crate) fn damaged_record(&self, offset: Offset) -> Error {
        self.log.disk.damaged(offset, "a record")
    }
}

fn coalesce(sorted: impl Iterator<Item = Span>) -> Vec<Request> {
    let mut requests: Vec<Request> = Vec::new();
    for (at, span) in sorted.enumerate() {
        match requests.last_mut() {
            Some(last)
                if span.offset - last.span.end() <= MAX_GAP
                    && span.end() - last.span.offset <= MAX_REQUEST =>
            {
                last.span.len = last.span.len.max(span.end() - last.span.offset);
                last.records.end = at + 1;
            }
            _ => requests.push(Request { span, records: at..at + 1 }),
        }
    }
    requests
}

fn wave_len(requests: &[Request], most_bytes: u64) -> usize {
    let mut bytes = 0;
    let fits = |request: &&Request| {
        bytes += request.span.len.max(4096);
        bytes <= most_bytes
    };
    requests.iter().take_while(fits).count().max(1)
}
