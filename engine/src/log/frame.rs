//! What a segment is made of: records, and the marks between them.

use crate::encoding::Salt;
use crate::encoding::{Decoder, Measure, Put};
use crate::ids::LogPosition;
use crate::keys::Version;
use crate::layout::MAX_VALUE_LEN;

const CHECKSUM_LEN: usize = 4;
const TAG_MASK: u8 = 0x0f;
const COMPRESSED: u8 = 0x40;
const ENDS_COMMIT: u8 = 0x80;

/// Why a record was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// A put or a delete.
    Write = 1,
    /// A copy of a version that the slow tier also holds.
    Promotion = 2,
    /// Something that the engine keeps for itself and can do without.
    Note = 3,
    /// A range delete, or a change to the keyspaces.
    Directive = 4,
}

/// All of a record but its value. A segment's summary repeats it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Head<'a> {
    pub(crate) role: Role,
    pub(crate) ends_commit: bool,
    pub(crate) compressed: bool,
    pub(crate) version: Version,
    pub(crate) key: &'a [u8],
    pub(crate) value_len: u32,
}

impl<'a> Head<'a> {
    pub(super) fn encode(&self, out: &mut impl Put) {
        let flag = |set, bit| if set { bit } else { 0 };
        out.put_u8(
            self.role as u8
                | flag(self.compressed, COMPRESSED)
                | flag(self.ends_commit, ENDS_COMMIT),
        );
        self.version.encode(out);
        out.put_varint(self.value_len);
        out.put_string(self.key);
    }

    pub(super) fn decode(reader: &mut Decoder<'a>) -> Option<Self> {
        let tag = reader.u8()?;
        let roles = [Role::Write, Role::Promotion, Role::Note, Role::Directive];
        Some(Self {
            role: roles.into_iter().find(|&role| role as u8 == tag & TAG_MASK)?,
            ends_commit: tag & ENDS_COMMIT != 0,
            compressed: tag & COMPRESSED != 0,
            version: Version::decode(reader)?,
            value_len: reader.varint().filter(|&len| len <= MAX_VALUE_LEN)?,
            key: reader.string()?,
        })
    }

    pub(super) fn encoded_len(&self) -> usize {
        let mut measure = Measure::default();
        self.encode(&mut measure);
        measure.0
    }

    /// The length of the whole record.
    pub(super) fn frame_len(&self) -> usize {
        2 * CHECKSUM_LEN + self.encoded_len() + self.value_len as usize
    }

    /// The head of the frame that starts `bytes`, unverified: good only for a guess at its length.
    pub(super) fn peek(bytes: &'a [u8]) -> Option<Self> {
        Self::decode(&mut Decoder(bytes.get(CHECKSUM_LEN..)?))
    }
}

/// A head and its stored value. The salted checksum covers the head and the value's own checksum,
/// which can therefore be computed before the record has a place.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Record<'a> {
    pub(crate) head: Head<'a>,
    pub(crate) value: &'a [u8],
    pub(super) value_checksum: u32,
}

impl<'a> Record<'a> {
    /// Replaces the contents of `out` with all that comes before the value.
    pub(super) fn encode_front(&self, salt: Salt, offset: u32, out: &mut Vec<u8>) {
        out.clear();
        out.put_u32(0);
        self.head.encode(out);
        out.put_u32(self.value_checksum);
        salt.sign(offset.into(), out);
    }

    /// The record that starts `bytes`, if it is intact.
    pub(super) fn decode(bytes: &'a [u8], salt: Salt, offset: u32) -> Option<Self> {
        let mut reader = Decoder(bytes.get(CHECKSUM_LEN..)?);
        let head = Head::decode(&mut reader)?;
        let value_checksum = reader.u32()?;
        let front_len = bytes.len() - reader.0.len();
        salt.verify(offset.into(), &bytes[..front_len])?;
        let value = reader.bytes(head.value_len as usize)?;
        (crc32fast::hash(value) == value_checksum).then_some(Self { head, value, value_checksum })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MarkKind {
    /// Opens a segment, pads a sector before a sync, or tells of a sync that has finished.
    Progress = 8,
    /// No records follow in this segment.
    Seal = 9,
    /// No records follow in this log: recovery cut it here.
    End = 10,
}

/// A frame that can be found by searching, and so can name the records before it when the chain
/// of their lengths is broken.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mark<'a> {
    pub(super) kind: MarkKind,
    /// The log is known to be durable up to here.
    pub(super) durable: LogPosition,
    /// The number of segments that this one spans.
    pub(super) parts: u32,
    /// The unchecked bytes after the mark.
    pub(super) padding: u32,
    /// The records of this segment that come before those in `entries`.
    pub(super) skipped: u32,
    /// Summary entries for all of the other records before the mark.
    pub(super) entries: &'a [u8],
}

impl<'a> Mark<'a> {
    /// The length of a mark with no entries.
    pub(super) const LEN: usize = 33;

    /// Without the padding.
    pub(super) fn frame_len(&self) -> usize {
        Self::LEN + self.entries.len()
    }

    /// Appends the mark and its padding.
    pub(super) fn encode(&self, salt: Salt, offset: u32, out: &mut Vec<u8>) {
        let start = out.len();
        out.put_u32(0);
        out.put_u8(self.kind as u8);
        out.put_u32(salt.0);
        out.put_u64(self.durable.0);
        for field in [self.parts, self.padding, self.skipped, self.entries.len() as u32] {
            out.put_u32(field);
        }
        out.put_bytes(self.entries);
        salt.sign(offset.into(), &mut out[start..]);
        out.resize(out.len() + self.padding as usize, 0);
    }

    /// The intact marks of a segment that start after the offset `after`, found by their salt.
    pub(super) fn search(image: &'a [u8], salt: Salt, after: u32) -> Vec<(u32, Self)> {
        const SALT_AT: usize = CHECKSUM_LEN + 1;
        let (needle, mut marks, mut from) = (salt.0.to_le_bytes(), Vec::new(), after as usize + 1);
        let finder = memchr::memmem::Finder::new(&needle);
        // One byte at a time past each match: the salt may overlap itself.
        while let Some(found) = image.get(from + SALT_AT..).and_then(|rest| finder.find(rest)) {
            let offset = from + found;
            marks.extend(
                Self::decode(&image[offset..], salt, offset as u32)
                    .map(|mark| (offset as u32, mark)),
            );
            from = offset + 1;
        }
        marks
    }

    /// The mark that starts `bytes`, if it is intact.
    pub(super) fn decode(bytes: &'a [u8], salt: Salt, offset: u32) -> Option<Self> {
        let mut reader = Decoder(bytes.get(CHECKSUM_LEN..)?);
        let tag = reader.u8()?;
        let kinds = [MarkKind::Progress, MarkKind::Seal, MarkKind::End];
        let kind = kinds.into_iter().find(|&kind| kind as u8 == tag)?;
        reader.u32().filter(|&stored| stored == salt.0)?;
        let durable = LogPosition(reader.u64()?);
        let (parts, padding, skipped) = (reader.u32()?, reader.u32()?, reader.u32()?);
        let entries_len = reader.u32()?;
        let entries = reader.bytes(entries_len as usize)?;
        reader.bytes(padding as usize)?;
        let mark = Self { kind, durable, parts, padding, skipped, entries };
        salt.verify(offset.into(), &bytes[..mark.frame_len()]).map(|_| mark)
    }
}
