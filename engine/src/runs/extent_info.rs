//! What the manifest and its own header record of an extent.
//!
//! ```text
//! header | blocks | index: pages, directory | range filters
//! ```
//!
//! The engine never reads the header. It is there so that the extent can be found and read
//! without the manifest, if the fast tier is lost.

use std::ops::Range;

use super::bloom::FilterBits;
use super::bounds::{BOUND_LEN, BoundCoder, cover};
use super::makeup::Makeup;
use super::space::{MAX_SPANS, Spans};
use super::{Codec, Section};
use crate::device::Span;
use crate::encoding::{Decoder, Format, Put};
use crate::ids::{ExtentId, Millis, Offset, Seq, StoreId};
use crate::keys::KeyRange;

pub(crate) const EXTENT_HEADER_LEN: usize = 512;
/// For an extent of one page, and for one with a directory.
const MAGICS: [&[u8; 16]; 2] = [b"thermocline ext\n", b"thermocline ex2\n"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ExtentInfo {
    pub(crate) id: ExtentId,
    pub(crate) spans: Spans,
    /// Where the index lies. The blocks end where it starts.
    pub(super) index: Range<u64>,
    /// The range filters lie between the index and here.
    pub(crate) end: u64,
    /// `None` for an extent that was written in format 1.
    pub(super) paging: Option<Paging>,
    pub(crate) codec: Codec,
    /// Has all of its keys. Where they are long, it may overlap those of the extents beside it.
    pub(crate) keys: KeyRange,
    /// Versions of keys.
    pub(crate) rows: u64,
    pub(crate) tombstones: u64,
    /// Rows that are not the newest of their key: they are there for snapshots.
    pub(crate) old_rows: u64,
    /// Rows of a fast run that the slow tier has too.
    pub(crate) copies: u64,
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
    pub(crate) makeup: Makeup,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Paging {
    /// Where the directory starts in the index.
    pub(super) directory: u64,
    pub(super) bits: FilterBits,
}

impl ExtentInfo {
    /// With no rows counted, no place, and the widest of bounds.
    pub(super) fn new(id: ExtentId, codec: Codec) -> Self {
        Self {
            id,
            spans: Spans::new(),
            index: 0..0,
            end: 0,
            paging: None,
            codec,
            keys: KeyRange::all(),
            rows: 0,
            tombstones: 0,
            old_rows: 0,
            copies: 0,
            oldest: Seq::LATEST,
            newest: Seq(0),
            purged: Seq(0),
            renumbered: false,
            expiring: 0,
            first_expiry: Millis(0),
            last_expiry: Millis(0),
            makeup: Makeup::default(),
        }
    }

    pub(crate) fn size(&self) -> u64 {
        self.spans.iter().map(|span| span.len).sum()
    }

    /// Its keys, which is how many rows have a number.
    pub(crate) fn key_count(&self) -> u64 {
        self.rows.saturating_sub(self.old_rows)
    }

    pub(crate) fn holds(&self, offset: Offset) -> bool {
        self.spans.iter().any(|span| (span.offset..span.end()).contains(&offset))
    }

    /// Where `range` of its bytes lies on the device.
    pub(crate) fn locate(&self, range: Range<u64>) -> Spans {
        Span::locate(self.spans.iter().copied(), range)
    }

    /// Where on the device the byte is that lies `offset` into it.
    pub(crate) fn device_offset(&self, offset: u64) -> Offset {
        self.locate(offset..offset + 1).first().map(|span| span.offset).unwrap_or_default()
    }

    /// Whether parts of its sections can be read by themselves.
    pub(crate) fn is_paged(&self) -> bool {
        self.paging.is_some()
    }

    pub(super) fn place_of(&self, section: Section) -> Range<u64> {
        match section {
            Section::Index => self.index.clone(),
            Section::RangeFilter => self.index.end..self.end,
        }
    }

    pub(crate) fn len_of(&self, section: Section) -> u64 {
        self.place_of(section).end - self.place_of(section).start
    }

    pub(super) fn encode(&self, bounds: &mut BoundCoder, out: &mut Vec<u8>) {
        let flags = u8::from(self.paging.is_some()) << 5 | u8::from(self.renumbered) << 4;
        out.put_u8(flags | self.codec as u8);
        self.encode_place(out);
        bounds.encode(&self.keys, out);
        let Self { rows, tombstones, old_rows, expiring, copies, .. } = *self;
        let numbers = [self.oldest, self.newest, self.purged].map(|seq| seq.0);
        let expiry = [expiring, self.first_expiry.0, self.last_expiry.0, copies];
        [rows, tombstones, old_rows]
            .into_iter()
            .chain(numbers)
            .chain(expiry)
            .for_each(|it| out.put_varint(it));
        self.makeup.encode(out);
    }

    pub(super) fn decode(
        reader: &mut Decoder<'_>,
        bounds: &mut BoundCoder,
        format: Format,
    ) -> Option<Self> {
        let front = match format {
            Format::One => Self::decode_place(reader, false)?.with_format_1_bounds(reader)?,
            Format::Two => {
                let flags = reader.u8().filter(|&flags| flags < 1 << 6)?;
                let place = Self::decode_place(reader, flags & 1 << 5 != 0)?;
                let (codec, renumbered) = (Codec::from_code(flags & 15)?, flags & 1 << 4 != 0);
                Self { codec, renumbered, keys: bounds.decode(reader)?, ..place }
            }
        };
        let info = Self {
            rows: count(reader)?,
            tombstones: count(reader)?,
            old_rows: count(reader)?,
            oldest: Seq(reader.varint()?),
            newest: reader.varint().map(Seq).filter(|&newest| newest < Seq::LIMIT)?,
            purged: Seq(reader.varint()?),
            expiring: count(reader)?,
            first_expiry: Millis(reader.varint()?),
            last_expiry: Millis(reader.varint()?),
            copies: if format == Format::One { 0 } else { count(reader)? },
            ..front
        };
        let makeup =
            if format == Format::One { info.makeup_by_rows() } else { Makeup::decode(reader)? };
        Some(Self { makeup, ..info })
    }

    /// Takes the rows to be of one size.
    fn makeup_by_rows(&self) -> Makeup {
        Makeup {
            heavy_rows: self.rows.div_ceil(2) as u32,
            obsolete_percent: (100 * (self.tombstones + self.old_rows) / self.rows.max(1)).min(100)
                as u8,
            half_expired: (2 * self.expiring > self.rows).then_some(self.last_expiry),
        }
    }

    fn with_format_1_bounds(self, reader: &mut Decoder<'_>) -> Option<Self> {
        Some(Self {
            codec: Codec::from_code(reader.u8()?)?,
            renumbered: reader.u8()? == 1,
            keys: cover(reader.string()?, reader.string()?, BOUND_LEN),
            ..self
        })
    }

    pub(super) fn header(&self, store: StoreId) -> Vec<u8> {
        let mut header = MAGICS[usize::from(self.paging.is_some())].to_vec();
        header.put_bytes(&store.0.to_le_bytes());
        self.encode_place(&mut header);
        header.resize(EXTENT_HEADER_LEN - size_of::<u32>(), 0);
        header.put_u32(crc32fast::hash(&header));
        header
    }

    /// All that a header tells, with the widest of bounds. `None` if it is not one of this store's.
    #[cfg(any(test, feature = "internals"))]
    pub(crate) fn from_header(header: &[u8], store: StoreId) -> Option<Self> {
        let kind = MAGICS.iter().position(|magic| header.starts_with(*magic))?;
        let mut reader =
            Decoder(header[MAGICS[kind].len()..].strip_prefix(&store.0.to_le_bytes())?);
        let info = Self { oldest: Seq(0), ..Self::decode_place(&mut reader, kind == 1)? };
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
        if let Some(Paging { directory, bits }) = self.paging {
            out.put_varint(directory);
            out.put_u8(bits.0);
        }
    }

    fn decode_place(reader: &mut Decoder<'_>, is_paged: bool) -> Option<Self> {
        let id = ExtentId(reader.varint()?);
        let spans = reader.list(|reader| {
            Some(Span { offset: Offset(reader.varint()?), len: reader.varint()? })
        })?;
        let (index, end): (Range<u64>, u64) =
            (reader.varint()?..reader.varint()?, reader.varint()?);
        let paging = match is_paged {
            true => Some(Paging { directory: reader.varint()?, bits: FilterBits(reader.u8()?) }),
            false => None,
        };
        let size = spans.iter().try_fold(0u64, |size, span| size.checked_add(span.len))?;
        let is_sound = spans.len() <= MAX_SPANS
            && [EXTENT_HEADER_LEN as u64, index.start, index.end].is_sorted_by(|a, b| a < b)
            && (index.end..=size).contains(&end)
            && paging.is_none_or(|paging| paging.directory < index.end - index.start);
        is_sound.then(|| Self {
            spans: spans.into(),
            index,
            end,
            paging,
            ..Self::new(id, Codec::Raw)
        })
    }
}

/// Small enough that no sum of them overflows.
fn count(reader: &mut Decoder<'_>) -> Option<u64> {
    reader.varint::<u32>().map(u64::from)
}
