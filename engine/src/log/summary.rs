//! The list of a segment's records, without their values.

use super::{Head, Place};
use crate::encoding::{Decoder, Put};
use crate::ids::{Ordinal, SegmentId};

/// The most that an entry spends on its record's offset.
pub(super) const MAX_OFFSET_LEN: usize = 4;

/// One entry a record, in order: its offset, then its head.
#[derive(Clone, Debug, Default)]
pub(super) struct Summary {
    entries: Vec<u8>,
    count: u32,
}

impl Summary {
    /// `None` if the entries are malformed.
    pub(super) fn decode(entries: &[u8]) -> Option<Self> {
        let (mut reader, mut count) = (Decoder(entries), 0);
        while !reader.is_empty() {
            decode_entry(&mut reader)?;
            count += 1;
        }
        Some(Self { entries: entries.to_vec(), count })
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.entries
    }

    pub(super) fn count(&self) -> u32 {
        self.count
    }

    pub(super) fn push(&mut self, offset: u32, head: &Head<'_>) {
        self.entries.put_varint(offset);
        head.encode(&mut self.entries);
        self.count += 1;
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = (u32, Head<'_>)> {
        let mut reader = Decoder(&self.entries);
        std::iter::from_fn(move || decode_entry(&mut reader))
    }

    pub(super) fn records(&self, segment: SegmentId) -> impl Iterator<Item = (Place, Head<'_>)> {
        (0..).zip(self.entries()).map(move |(ordinal, (offset, head))| {
            (
                Place { segment, ordinal: Ordinal(ordinal), offset, len: head.frame_len() as u32 },
                head,
            )
        })
    }

    /// The entries of the records that start before `offset`.
    pub(super) fn before(&self, offset: u32) -> Self {
        let mut kept = Self::default();
        for (start, head) in self.entries().take_while(|(start, _)| *start < offset) {
            kept.push(start, &head);
        }
        kept
    }
}

fn decode_entry<'a>(reader: &mut Decoder<'a>) -> Option<(u32, Head<'a>)> {
    Some((reader.varint()?, Head::decode(reader)?))
}
