//! Reading the log's tail after a crash, and deciding where it ends.
//!
//! A flaw before the furthest durable mark is damage: the records around it stand, and a damaged
//! one stays in the index so that reading it is an error. The first flaw after that mark is the
//! torn tail, and nothing past it counts.

use std::ops::Range;

use thermocline_devices::Staging;

use super::frame::{Mark, MarkKind};
use super::ring::copy_out;
use super::segment::SegmentSource;
use super::segment_builder::{self, SegmentBuilder};
use super::state::Planned;
use super::summary::Summary;
use super::walk::{Walk, walk};
use super::{Head, LogState, Segment};
use crate::device::{Disk, Span};
use crate::encoding::Salt;
use crate::ids::{LogPosition, SegmentId, StoreId};
use crate::layout::Geometry;
use crate::{Error, Result};

/// A segment of the tail, sealed.
pub(super) struct Replayed {
    pub(super) segment: Segment,
    pub(super) summary: Summary,
    pub(super) summary_place: Range<u32>,
}

struct WalkedSegment {
    segment: Segment,
    start: LogPosition,
    walk: Walk,
    /// Kept only if the device's copy may need mending.
    image: Option<Vec<u8>>,
}

pub(super) struct Replay<'a> {
    pub(super) disk: &'a Disk,
    pub(super) geometry: Geometry,
    pub(super) store: StoreId,
    pub(super) staging: &'a dyn Staging,
    pub(super) may_write: bool,
}

impl Replay<'_> {
    /// Returns the segments up to the torn tail. What it writes to mend them is left unsynced.
    /// If `tolerate` accepts damage that hides records, the log is cut there.
    pub(super) fn run(
        &self,
        state: &LogState,
        tolerate: &mut dyn FnMut(Error) -> Result<()>,
    ) -> Result<Vec<Replayed>> {
        let mut scanned = self.scan_chain(state, tolerate)?;
        let durable = scanned.iter().map(|s| s.walk.durable).fold(state.durable, Ord::max);
        let mut cut = None;
        for (at, WalkedSegment { segment, start, walk, .. }) in scanned.iter().enumerate() {
            let is_torn = |offset: u32| *start + offset.into() >= durable;
            if let Some(flaw) = walk.flaws.iter().find(|flaw| is_torn(flaw.offset) || !flaw.bridged)
            {
                if !is_torn(flaw.offset) {
                    let offset = self.geometry.span(segment.id()).offset + flaw.offset.into();
                    tolerate(self.disk.damaged(offset, "the log"))?;
                }
                cut = Some((at, flaw.offset));
                break;
            }
        }
        if let Some((at, _)) = cut {
            scanned.truncate(at + 1);
        }
        let cut_of = |at| cut.filter(|cut| cut.0 == at).map(|cut| cut.1);
        let mended =
            scanned.into_iter().enumerate().map(|(at, scanned)| self.mend(scanned, cut_of(at)));
        mended.filter_map(Result::transpose).collect()
    }

    /// Walks the chain until the log has plainly ended.
    fn scan_chain(
        &self,
        state: &LogState,
        tolerate: &mut dyn FnMut(Error) -> Result<()>,
    ) -> Result<Vec<WalkedSegment>> {
        let (mut chain, mut start) = (&state.chain[..], state.chain_start);
        let mut scanned = Vec::new();
        while !chain.is_empty() {
            let next = match self.scan(chain, start) {
                Ok(next) => next,
                Err(error) => return tolerate(error).map(|()| scanned),
            };
            let parts = next.segment.parts.len();
            (chain, start) = (&chain[parts..], start + self.geometry.bytes(parts));
            let skipped = match &next.walk {
                Walk { seal: Some((MarkKind::End, _)), .. } => chain.len(),
                Walk { has_frames: false, .. } => self.unopened(chain, start)?,
                _ => 0,
            };
            (chain, start) = (&chain[skipped..], start + self.geometry.bytes(skipped));
            scanned.push(next);
        }
        Ok(scanned)
    }

    /// How many segments at the start of `chain` have no opening mark. A segment with no frames may
    /// have been wiped out by damage, and then only a later one can tell that it was durable.
    fn unopened(&self, chain: &[Planned], start: LogPosition) -> Result<usize> {
        let first_mark =
            |planned: &Planned| Span { len: Mark::LEN as u64, ..self.geometry.span(planned.id) };
        let marks = self.disk.read_all(chain.iter().map(first_mark))?;
        let is_opened = |at: usize| {
            let salt = Salt::new(self.store, chain[at].generation.0);
            self.opening_mark(&marks[at], start + self.geometry.bytes(at), salt).is_some()
        };
        Ok((0..chain.len()).take_while(|&at| !is_opened(at)).count())
    }

    /// The number of segments that the one with this `image` spans, by its opening mark.
    fn opening_mark(&self, image: &[u8], start: LogPosition, salt: Salt) -> Option<usize> {
        let parts = |image: &[u8]| Mark::decode(image, salt, 0).map(|mark| mark.parts as usize);
        parts(image).or_else(|| parts(&self.with_staging(&image[..Mark::LEN], start)?))
    }

    /// Walks the first segment of `chain`, with any that it borrows.
    fn scan(&self, chain: &[Planned], start: LogPosition) -> Result<WalkedSegment> {
        let generation = chain[0].generation;
        let salt = Salt::new(self.store, generation.0);
        let mut image = self.disk.read(self.geometry.span(chain[0].id))?.to_vec();
        let parts = match self.opening_mark(&image, start, salt) {
            Some(parts) => parts,
            None => self.parts_without_opening_mark(chain, &image)?,
        };
        let parts: Vec<SegmentId> =
            chain.iter().take(parts.max(1)).map(|planned| planned.id).collect();
        for &id in &parts[1..] {
            image.extend_from_slice(&self.disk.read(self.geometry.span(id))?);
        }
        let staged = self.with_staging(&image, start);
        let walk = walk(&mut image, staged.as_deref(), salt);
        let image = (walk.staged_from.is_some() || !walk.flaws.is_empty()).then_some(image);
        let segment = Segment::new(self.store, &parts, generation, SegmentSource::Device);
        Ok(WalkedSegment { segment, start, walk, image })
    }

    /// Goes by the first record instead. If that is stale too, the log has ended here, and a wrong
    /// answer only reads more than it need.
    fn parts_without_opening_mark(&self, chain: &[Planned], first_part: &[u8]) -> Result<usize> {
        let longest_head = Mark::LEN + 2 * crate::MAX_KEY_LEN + 128;
        let mut front = first_part[Mark::LEN..].to_vec();
        let more = self.geometry.segments_for(longest_head as u64);
        for planned in chain.iter().take(more).skip(1) {
            front.extend_from_slice(&self.disk.read(self.geometry.span(planned.id))?);
        }
        Ok(Head::peek(&front).map_or(1, |head| segment_builder::parts_for(self.geometry, &head)))
    }

    /// `image`, with what staging holds of it laid over it, if staging holds any.
    fn with_staging(&self, image: &[u8], start: LogPosition) -> Option<Vec<u8>> {
        let cursor = LogPosition(self.staging.cursor());
        let from = cursor.max(start);
        let to = (cursor + self.staging.size() as u64).min(start + image.len() as u64);
        (from < to).then(|| {
            let mut staged = image.to_vec();
            copy_out(
                self.staging,
                from,
                &mut staged[(from - start) as usize..(to - start) as usize],
            );
            staged
        })
    }

    /// Gives the device what only staging had, and a seal at the cut. Both lie past the last sync,
    /// so no sector with synced data is written. A segment cut before its first record is dropped.
    fn mend(&self, scanned: WalkedSegment, cut: Option<u32>) -> Result<Option<Replayed>> {
        let WalkedSegment { mut segment, walk, image, .. } = scanned;
        let mut image = image.unwrap_or_default();
        let unsealed = || self.disk.damaged(self.geometry.span(segment.id()).offset, "the log");
        let (summary, summary_place) = match cut {
            None => (walk.summary, walk.seal.ok_or_else(unsealed)?.1),
            Some(cut) => {
                let summary = walk.summary.before(cut);
                if summary.count() == 0 {
                    return Ok(None);
                }
                let mut seal = Vec::new();
                let place = SegmentBuilder::resume(
                    self.geometry,
                    &segment.parts,
                    segment.salt,
                    cut,
                    summary.clone(),
                )
                .seal(MarkKind::End, LogPosition::default(), &mut seal);
                let room = image.get_mut(cut as usize..place.end as usize).ok_or_else(unsealed)?;
                room.copy_from_slice(&seal);
                (summary, place)
            }
        };
        if let Some(first_change) = walk.staged_from.into_iter().chain(cut).min() {
            let sector = self.disk.sector();
            let from = first_change as usize / sector * sector;
            let to = (summary_place.end as usize).next_multiple_of(sector);
            let changed = image.get(from..to).ok_or_else(unsealed)?;
            if self.may_write {
                let mut sectors = self.disk.buffer(changed.len());
                sectors.copy_from_slice(changed);
                let spans = self.geometry.locate(&segment.parts, from as u64..to as u64);
                self.disk.write_split(&spans, &sectors)?;
            } else {
                segment.source = SegmentSource::Memory(image);
            }
        }
        Ok(Some(Replayed { segment, summary, summary_place }))
    }
}
