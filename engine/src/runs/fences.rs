//! A sorted list of fences, each with the bytes of the block or page that it stands before.
//!
//! A fence is stored whole, or as what it adds to a prefix of the last one that was: its *anchor*.
//! They stay so in memory, and so a long prefix that many share is held once.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::ops::Range;

use crate::encoding::{Decoder, Put};
use crate::keys::{Key, KeyRange, common_prefix, compare};

/// A shorter prefix is repeated, which makes a search quicker.
const LEAST_SHARED: usize = 16;
/// A fence becomes the anchor once it has this much more in common with the one before.
const ANCHOR_GAIN: usize = 32;

/// Encodes the fences of one list, in order.
#[derive(Default)]
pub(super) struct FenceEncoder {
    anchor: Key,
    previous: Key,
    /// The most that any has taken from its anchor.
    pub(super) longest_shared: usize,
}

impl FenceEncoder {
    pub(super) fn put(&mut self, out: &mut Vec<u8>, fence: &[u8]) {
        let shared = common_prefix(&self.anchor, fence);
        if shared < LEAST_SHARED || common_prefix(&self.previous, fence) >= shared + ANCHOR_GAIN {
            out.put_len(fence.len() << 1);
            out.put_bytes(fence);
            self.anchor = fence.into();
        } else {
            out.put_len((fence.len() - shared) << 1 | 1);
            out.put_len(shared);
            out.put_bytes(&fence[shared..]);
            self.longest_shared = self.longest_shared.max(shared);
        }
        self.previous = fence.into();
    }
}

/// A fence is above all keys before its part, and above none in it.
#[derive(Debug)]
pub(super) struct Fences {
    /// Each as it is stored, with the place of its anchor's bytes after the length that it shares.
    keys: Vec<u8>,
    /// The bytes of the last anchor, in `keys`.
    anchor: Range<usize>,
    parts: Vec<FencedPart>,
    /// Of the last part: the only one that can be long enough to need more than 32 bits.
    end: u64,
}

#[derive(Clone, Copy, Debug)]
struct FencedPart {
    fence: u32,
    start: u32,
}

impl Fences {
    pub(super) fn starting_at(start: u64) -> Self {
        Self { keys: Vec::new(), anchor: 0..0, parts: Vec::new(), end: start }
    }

    /// Decodes a fence and the length of its part, and adds them.
    pub(super) fn decode_part(&mut self, reader: &mut Decoder<'_>) -> Option<()> {
        let packed: usize = reader.varint()?;
        if packed & 1 == 0 {
            return self.push(reader.bytes(packed >> 1)?, reader.varint()?);
        }
        let shared = reader.varint().filter(|&shared| shared <= self.anchor.len())?;
        let rest = reader.bytes(packed >> 1)?;
        self.add_part(reader.varint()?)?;
        [packed, shared, self.anchor.start].into_iter().for_each(|it| self.keys.put_len(it));
        self.keys.put_bytes(rest);
        Some(())
    }

    pub(super) fn push(&mut self, fence: &[u8], len: u64) -> Option<()> {
        self.add_part(len)?;
        self.keys.put_len(fence.len() << 1);
        self.anchor = self.keys.len()..self.keys.len() + fence.len();
        self.keys.put_bytes(fence);
        Some(())
    }

    /// `None` unless the part has bytes, and starts within 32 bits.
    fn add_part(&mut self, len: u64) -> Option<()> {
        let (start, end) = (self.end.try_into().ok()?, self.end.checked_add(len)?);
        self.parts.push(FencedPart { fence: self.keys.len().try_into().ok()?, start });
        self.end = end;
        (len > 0).then_some(())
    }

    /// `None` if there are no parts.
    pub(super) fn finish(mut self) -> Option<Self> {
        self.keys.shrink_to_fit();
        self.parts.shrink_to_fit();
        (!self.parts.is_empty()).then_some(self)
    }

    pub(super) fn len(&self) -> usize {
        self.parts.len()
    }

    pub(super) fn end(&self) -> u64 {
        self.end
    }

    /// The only part that can hold `key`.
    #[inline]
    pub(super) fn part_of(&self, key: &[u8]) -> usize {
        self.parts.partition_point(|part| self.compare(part, key).is_le()).saturating_sub(1)
    }

    /// The parts that can hold keys in `range`.
    pub(super) fn parts_in(&self, range: &KeyRange) -> Range<usize> {
        self.part_of(&range.start)
            ..self.parts.partition_point(|part| self.compare(part, &range.end).is_lt())
    }

    /// `None` past the last part.
    pub(super) fn fence(&self, part: usize) -> Option<Cow<'_, [u8]>> {
        Some(match self.key_of(self.parts.get(part)?)? {
            [[], whole] => whole.into(),
            halves => halves.concat().into(),
        })
    }

    pub(super) fn bytes_of(&self, part: usize) -> Range<u64> {
        let end = self.parts.get(part + 1).map_or(self.end, |next| next.start.into());
        self.parts[part].start.into()..end
    }

    pub(super) fn memory(&self) -> usize {
        self.keys.len() + size_of_val(&self.parts[..])
    }

    #[inline]
    fn compare(&self, part: &FencedPart, key: &[u8]) -> Ordering {
        match self.key_of(part).unwrap_or_default() {
            [[], whole] => compare(whole, key),
            [prefix, rest] => {
                let (front, back) = key.split_at(key.len().min(prefix.len()));
                prefix.cmp(front).then_with(|| rest.cmp(back))
            }
        }
    }

    /// What it takes from its anchor, and the rest.
    #[inline]
    fn key_of(&self, part: &FencedPart) -> Option<[&[u8]; 2]> {
        let mut reader = Decoder(&self.keys[part.fence as usize..]);
        let packed: usize = reader.varint()?;
        let (shared, anchor) =
            if packed & 1 == 0 { (0, 0) } else { (reader.varint()?, reader.varint()?) };
        Some([&self.keys[anchor..][..shared], reader.bytes(packed >> 1)?])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_is_held_once_for_each_family_and_every_key_finds_its_part() {
        let key = |number: usize| {
            [vec![(number / 50) as u8; 3000], format!("{number:03}").into()].concat()
        };
        let (mut stored, mut encoder) = (Vec::new(), FenceEncoder::default());
        for number in (0..150).step_by(2) {
            encoder.put(&mut stored, &key(number));
            stored.put_len(1);
        }
        let (mut fences, mut reader) = (Fences::starting_at(0), Decoder(&stored));
        (0..75).try_for_each(|_| fences.decode_part(&mut reader)).unwrap();
        assert!(stored.len().max(fences.memory()) < 4 * 3000);
        for number in 0..150 {
            assert_eq!(fences.part_of(&key(number)), number / 2);
            assert_eq!(fences.fence(number / 2).unwrap(), key(number / 2 * 2));
        }
        assert_eq!(fences.part_of(&[1; 10]), 24);
    }
}
