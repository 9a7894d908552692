//! A sorted list of fences, each with the bytes of the block or page that it stands before.

use std::ops::Range;

use crate::encoding::{Decoder, Put};
use crate::keys::KeyRange;

/// A fence is above all keys before its part, and above none in it.
#[derive(Debug)]
pub(super) struct Fences {
    /// Each with its length before it.
    keys: Vec<u8>,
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
        Self { keys: Vec::new(), parts: Vec::new(), end: start }
    }

    /// `None` unless the part has bytes, and starts within 32 bits.
    pub(super) fn push(&mut self, fence: &[u8], len: u64) -> Option<()> {
        let (start, end) = (self.end.try_into().ok()?, self.end.checked_add(len)?);
        self.parts.push(FencedPart { fence: self.keys.len().try_into().ok()?, start });
        self.keys.put_string(fence);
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
        self.parts.partition_point(|part| self.key_of(part) <= key).saturating_sub(1)
    }

    /// The parts that can hold keys in `range`.
    pub(super) fn parts_in(&self, range: &KeyRange) -> Range<usize> {
        self.part_of(&range.start)
            ..self.parts.partition_point(|part| self.key_of(part) < &range.end[..])
    }

    /// `None` past the last part.
    pub(super) fn fence(&self, part: usize) -> Option<&[u8]> {
        self.parts.get(part).map(|part| self.key_of(part))
    }

    pub(super) fn bytes_of(&self, part: usize) -> Range<u64> {
        let end = self.parts.get(part + 1).map_or(self.end, |next| next.start.into());
        self.parts[part].start.into()..end
    }

    pub(super) fn memory(&self) -> usize {
        self.keys.len() + size_of_val(&self.parts[..])
    }

    #[inline]
    fn key_of(&self, part: &FencedPart) -> &[u8] {
        Decoder(&self.keys[part.fence as usize..]).string().unwrap_or_default()
    }
}
