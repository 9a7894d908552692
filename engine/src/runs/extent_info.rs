//! What the manifest and its own header record of an extent.
//!
//! ```text
//! header | blocks | index | range filter
//! ```
//!
//! The engine never reads the header. It is there so that the extent can be found and read
//! without the manifest, if the fast tier is lost.

use std::ops::Range;

use super::space::{MAX_SPANS, Spans};
use super::{Codec, Section};
use crate::device::Span;
use crate::encoding::{Decoder, Put};
use crate::ids::{ExtentId, Millis, Offset, Seq, StoreId};
use crate::keys::{Key, KeyRange, RangeDelete, successor};

pub(crate) const EXTENT_HEADER_LEN: usize = 512;
const MAGIC: &[u8; 16] = b"thermocline ext\n";
/// The manifest keeps only this much of an extent's first and last keys.
const BOUND_LEN: usize = 128;

/// What the manifest records of an extent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ExtentInfo {
    pub(crate) id: ExtentId,
    pub(crate) spans: Spans,
    /// Where the index lies. The blocks end where it starts.
    pub(crate) index: Range<u64>,
    /// The range filter lies between the index and here.
    pub(super) end: u64,
    pub(crate) codec: Codec,
    pub(crate) first: Key,
    pub(crate) last: Key,
    /// Versions of keys.
    pub(crate) rows: u64,
    pub(crate) tombstones: u64,
    /// Rows that are not the newest of their key: they are there for snapshots.
    pub(super) old_rows: u64,
    pub(crate) oldest: Seq,
    pub(crate) newest: Seq,
    /// It holds nothing that the range deletes up to here have deleted.
    pub(super) purged: Seq,
    /// Whether every row counts as `newest`, whatever number it was written with.
    pub(super) renumbered: bool,
    /// The number of rows that expire, and when the first and the last of them do.
    pub(super) expiring: u64,
    pub(super) first_expiry: Millis,
    pub(super) last_expiry: Millis,
}

pub(super) fn bound(key: &[u8]) -> &[u8] {
    &key[..key.len().min(BOUND_LEN)]
}

impl ExtentInfo {
    /// With no rows counted, and no place.
    pub(super) fn new(id: ExtentId, codec: Codec) -> Self {
        Self {
            id,
            spans: Spans::new(),
            index: 0..0,
            end: 0,
            codec,
            first: Key::new(),
            last: Key::new(),
            rows: 0,
            tombstones: 0,
            old_rows: 0,
            oldest: Seq::LATEST,
            newest: Seq(0),
            purged: Seq(0),
            renumbered: false,
            expiring: 0,
            first_expiry: Millis(0),
            last_expiry: Millis(0),
        }
    }

    pub(crate) fn size(&self) -> u64 {
        self.spans.iter().map(|span| span.len).sum()
    }

    pub(crate) fn holds(&self, offset: Offset) -> bool {
        self.spans.iter().any(|span| (span.offset..span.end()).contains(&offset))
    }

    /// Where `range` of its bytes lies on the device.
    pub(crate) fn locate(&self, range: Range<u64>) -> Spans {
        Span::locate(self.spans.iter().copied(), range)
    }

    pub(crate) fn place_of(&self, section: Section) -> Range<u64> {
        match section {
            Section::Index => self.index.clone(),
            Section::RangeFilter => self.index.end..self.end,
        }
    }

    /// Whether it may still hold something that `delete` hides.
    pub(crate) fn awaits(&self, delete: &RangeDelete) -> bool {
        self.oldest.max(self.purged) < delete.seq && self.keys().overlaps(&delete.range)
    }

    /// A range that has all of its keys.
    pub(crate) fn keys(&self) -> KeyRange {
        let end = match self.last.len() < BOUND_LEN {
            true => successor(&self.last),
            false => KeyRange::with_prefix(self.last.clone()).end,
        };
        KeyRange { start: self.first.clone(), end }
    }

    /// Whether all of its keys are surely less than `key`.
    pub(crate) fn is_before(&self, key: &[u8]) -> bool {
        &self.last[..] < bound(key)
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        self.encode_place(out);
        out.put_u8(self.codec as u8);
        out.put_u8(self.renumbered.into());
        out.put_string(&self.first);
        out.put_string(&self.last);
        let Self { rows, tombstones, old_rows, expiring, .. } = *self;
        for field in [
            rows,
            tombstones,
            old_rows,
            self.oldest.0,
            self.newest.0,
            self.purged.0,
            expiring,
            self.first_expiry.0,
            self.last_expiry.0,
        ] {
            out.put_varint(field);
        }
    }

    pub(super) fn decode(reader: &mut Decoder<'_>) -> Option<Self> {
        let place = Self::decode_place(reader)?;
        Some(Self {
            codec: Codec::from_code(reader.u8()?)?,
            renumbered: reader.u8()? == 1,
            first: reader.string()?.into(),
            last: reader.string()?.into(),
            rows: count(reader)?,
            tombstones: count(reader)?,
            old_rows: count(reader)?,
            oldest: Seq(reader.varint()?),
            newest: Seq(reader.varint()?),
            purged: Seq(reader.varint()?),
            expiring: count(reader)?,
            first_expiry: Millis(reader.varint()?),
            last_expiry: Millis(reader.varint()?),
            ..place
        })
    }

    pub(super) fn header(&self, store: StoreId) -> Vec<u8> {
        let mut header = MAGIC.to_vec();
        header.put_bytes(&store.0.to_le_bytes());
        self.encode_place(&mut header);
        header.resize(EXTENT_HEADER_LEN - size_of::<u32>(), 0);
        header.put_u32(crc32fast::hash(&header));
        header
    }

    /// All that a header tells, with the widest of bounds. `None` if it is not one of this store's.
    #[cfg(any(test, feature = "internals"))]
    pub(crate) fn from_header(header: &[u8], store: StoreId) -> Option<Self> {
        let mut reader = Decoder(header.strip_prefix(MAGIC)?.strip_prefix(&store.0.to_le_bytes())?);
        let (last, oldest) = (Key::from_elem(u8::MAX, BOUND_LEN), Seq(0));
        let info = Self { last, oldest, ..Self::decode_place(&mut reader)? };
        (info.header(store) == header).then_some(info)
    }

    fn encode_place(&self, out: &mut Vec<u8>) {
        out.put_varint(self.id.0);
        out.put_list(&self.spans, |out, span| {
            out.put_varint(span.offset.0);
            out.put_varint(span.len);
        });
        out.put_varint(self.index.start);
        out.put_varint(self.index.end);
        out.put_varint(self.end);
    }

    fn decode_place(reader: &mut Decoder<'_>) -> Option<Self> {
        let id = ExtentId(reader.varint()?);
        let spans = reader.list(|reader| {
            Some(Span { offset: Offset(reader.varint()?), len: reader.varint()? })
        })?;
        let (index, end): (Range<u64>, u64) =
            (reader.varint()?..reader.varint()?, reader.varint()?);
        let size = spans.iter().try_fold(0u64, |size, span| size.checked_add(span.len))?;
        let is_sound = spans.len() <= MAX_SPANS
            && [EXTENT_HEADER_LEN as u64, index.start, index.end, end].is_sorted_by(|a, b| a < b)
            && end <= size;
        is_sound.then(|| Self { spans: spans.into(), index, end, ..Self::new(id, Codec::Raw) })
    }
}

/// Small enough that no sum of them overflows.
fn count(reader: &mut Decoder<'_>) -> Option<u64> {
    reader.varint::<u32>().map(u64::from)
}
