//! Finding a segment's records by following its frames, for when there is no summary to trust.

use std::ops::Range;

use super::Record;
use super::frame::{Mark, MarkKind};
use super::summary::Summary;
use crate::encoding::Salt;
use crate::ids::LogPosition;

/// A place where an intact frame should have started.
#[derive(Clone, Copy, Debug)]
pub(super) struct Flaw {
    pub(super) offset: u32,
    /// Whether a later mark named every record that it hides.
    pub(super) bridged: bool,
}

#[derive(Debug, Default)]
pub(super) struct Walk {
    /// Every record seen or named, intact or not.
    pub(super) summary: Summary,
    /// In order. A walk that does not reach a seal ends with one that is not bridged.
    pub(super) flaws: Vec<Flaw>,
    /// The furthest that any mark says the log is durable.
    pub(super) durable: LogPosition,
    /// How the segment ends, and where its summary is or should be.
    pub(super) seal: Option<(MarkKind, Range<u32>)>,
    /// Whether any frame at all was intact.
    pub(super) has_frames: bool,
    /// The first frame that only staging had.
    pub(super) staged_from: Option<u32>,
}

/// Follows the frames of `image`. One that is intact only in `staged`, which is the same segment
/// with staging laid over it, is copied into `image`.
pub(super) fn walk(image: &mut [u8], staged: Option<&[u8]>, salt: Salt) -> Walk {
    let mut walker = Walker { image, staged, salt, walk: Walk::default() };
    let mut next = Some(0);
    while let Some(offset) = next {
        next = walker.step(offset);
    }
    walker.walk
}

struct Walker<'a> {
    image: &'a mut [u8],
    staged: Option<&'a [u8]>,
    salt: Salt,
    walk: Walk,
}

enum Frame<'a> {
    Record(Record<'a>),
    Mark(Mark<'a>),
}

impl<'a> Frame<'a> {
    fn at(image: &'a [u8], salt: Salt, offset: u32) -> Option<Self> {
        let bytes = image.get(offset as usize..)?;
        let mark = Mark::decode(bytes, salt, offset).map(Self::Mark);
        mark.or_else(|| Record::decode(bytes, salt, offset).map(Self::Record))
    }

    fn len(&self) -> usize {
        match self {
            Self::Record(record) => record.head.frame_len(),
            Self::Mark(mark) => mark.frame_len(),
        }
    }
}

impl Walker<'_> {
    /// Returns the offset of the next frame, if there is one.
    fn step(&mut self, offset: u32) -> Option<u32> {
        self.take_from_staging(offset);
        let Some(frame) = Frame::at(self.image, self.salt, offset) else {
            return self.bridge(offset);
        };
        self.walk.has_frames = true;
        let end = offset + frame.len() as u32;
        match frame {
            Frame::Record(record) => {
                self.walk.summary.push(offset, &record.head);
                Some(end)
            }
            Frame::Mark(mark) => {
                self.walk.durable = self.walk.durable.max(mark.durable);
                match (mark.kind, mark.entries.is_empty()) {
                    (MarkKind::Progress, _) => return Some(end.saturating_add(mark.padding)),
                    (kind, false) => self.walk.seal = Some((kind, offset..end)),
                    (kind, true) => self.expect_summary(kind, offset),
                }
                None
            }
        }
    }

    fn take_from_staging(&mut self, offset: u32) {
        if let Some(staged) = self.staged
            && Frame::at(self.image, self.salt, offset).is_none()
            && let Some(frame) = Frame::at(staged, self.salt, offset)
        {
            let range = offset as usize..offset as usize + frame.len();
            self.image[range.clone()].copy_from_slice(&staged[range]);
            self.walk.staged_from.get_or_insert(offset);
        }
    }

    /// A flaw in the summary counts from the bare seal before it, where a new seal would go.
    fn expect_summary(&mut self, kind: MarkKind, bare_seal: u32) {
        let start = bare_seal + Mark::LEN as u32;
        self.take_from_staging(start);
        if Frame::at(self.image, self.salt, start).is_none() {
            self.walk.flaws.push(Flaw { offset: bare_seal, bridged: true });
        }
        let len = Mark::LEN + self.walk.summary.bytes().len();
        self.walk.seal = Some((kind, start..start.saturating_add(len as u32)));
    }

    /// Searches past a flaw for a mark that names the records in between, and returns its offset.
    fn bridge(&mut self, flaw: u32) -> Option<u32> {
        let known = self.walk.summary.count();
        let mut bridge = None;
        let copies = [&*self.image].into_iter().chain(self.staged);
        let mut marks: Vec<_> =
            copies.flat_map(|image| Mark::search(image, self.salt, flaw)).collect();
        marks.sort_by_key(|(offset, _)| *offset);
        for (offset, mark) in marks {
            self.walk.has_frames = true;
            self.walk.durable = self.walk.durable.max(mark.durable);
            if let Some(overlap) = known.checked_sub(mark.skipped)
                && let Some(named) = Summary::decode(mark.entries)
            {
                for (start, head) in named.entries().skip(overlap as usize) {
                    self.walk.summary.push(start, &head);
                }
                bridge = Some(offset);
                break;
            }
        }
        self.walk.flaws.push(Flaw { offset: flaw, bridged: bridge.is_some() });
        bridge
    }
}
