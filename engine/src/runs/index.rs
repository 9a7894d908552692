//! An extent's index: its access filter and its blocks' fences. With it, a get reads one block, or none.

use std::ops::Range;

use super::bloom::Bloom;
use crate::encoding::Salt;
use crate::encoding::{Decoder, Put};
use crate::keys::{Key, KeyHash, KeyRange, separator};

/// For each block, a fence that is above all keys before it and above none in it, and its place.
#[derive(Debug)]
struct Fences {
    /// Each with its length before it.
    keys: Vec<u8>,
    blocks: Vec<BlockEntry>,
    /// Of the last block: the only one that can be long enough to need more than 32 bits.
    end: u64,
}

#[derive(Clone, Copy, Debug)]
struct BlockEntry {
    fence: u32,
    start: u32,
}

impl Default for Fences {
    fn default() -> Self {
        Self {
            keys: Vec::new(),
            blocks: Vec::new(),
            end: super::extent_info::EXTENT_HEADER_LEN as u64,
        }
    }
}

impl Fences {
    fn push(&mut self, fence: &[u8], end: u64) {
        self.blocks.push(BlockEntry { fence: self.keys.len() as u32, start: self.end as u32 });
        self.keys.put_string(fence);
        self.end = end;
    }

    fn fence(&self, block: &BlockEntry) -> &[u8] {
        Decoder(&self.keys[block.fence as usize..]).string().unwrap_or_default()
    }
}

#[derive(Debug)]
pub(super) struct ExtentIndex {
    fences: Fences,
    pub(super) filter: Bloom,
}

impl ExtentIndex {
    pub(super) fn blocks(&self) -> usize {
        self.fences.blocks.len()
    }

    /// The only block that can hold `key`.
    pub(super) fn block_of(&self, key: &[u8]) -> usize {
        self.fences
            .blocks
            .partition_point(|block| self.fences.fence(block) <= key)
            .saturating_sub(1)
    }

    /// The blocks that can hold keys in `range`.
    pub(super) fn blocks_in(&self, range: &KeyRange) -> Range<usize> {
        self.block_of(&range.start)
            ..self.fences.blocks.partition_point(|block| self.fences.fence(block) < &range.end[..])
    }

    pub(super) fn fence(&self, block: usize) -> &[u8] {
        self.fences.fence(&self.fences.blocks[block])
    }

    /// Where a block lies in the extent.
    pub(super) fn bytes_of(&self, block: usize) -> Range<u64> {
        let Fences { blocks, end, .. } = &self.fences;
        blocks[block].start.into()..blocks.get(block + 1).map_or(*end, |next| next.start.into())
    }

    pub(super) fn memory(&self) -> u64 {
        let index = self.fences.keys.len() + size_of_val(&self.fences.blocks[..]);
        (2 * size_of::<Self>() + index + self.filter.memory()) as u64
    }

    /// The index as it is stored at `offset` in its extent.
    pub(super) fn encode(&self, salt: Salt, offset: u64) -> Vec<u8> {
        let mut out = Vec::new();
        out.put_u32(0);
        out.put_len(self.blocks());
        for block in 0..self.blocks() {
            out.put_string(self.fence(block));
            out.put_varint(self.bytes_of(block).end);
        }
        self.filter.encode(&mut out);
        salt.sign(offset, &mut out);
        out
    }

    pub(super) fn decode(stored: &[u8], salt: Salt, offset: u64) -> Option<Self> {
        let mut reader = Decoder(salt.verify(offset, stored)?);
        let mut index = Fences::default();
        for (fence, end) in reader.list(|reader| Some((reader.string()?, reader.varint()?)))? {
            if end <= index.end || index.end > u32::MAX.into() {
                return None;
            }
            index.push(fence, end);
        }
        let ends_at_the_outline = index.end == offset;
        Self::new(index, Bloom::decode(&mut reader)?).filter(|_| ends_at_the_outline)
    }

    fn new(mut index: Fences, filter: Bloom) -> Option<Self> {
        index.keys.shrink_to_fit();
        index.blocks.shrink_to_fit();
        (!index.blocks.is_empty()).then_some(Self { fences: index, filter })
    }
}

#[derive(Default)]
pub(super) struct ExtentIndexBuilder {
    fences: Fences,
    hashes: Vec<KeyHash>,
    last_key: Key,
    /// The fence of the block being filled, once it has a key.
    fence: Option<Key>,
}

impl ExtentIndexBuilder {
    pub(super) fn keys(&self) -> usize {
        self.hashes.len()
    }

    pub(super) fn last_key(&self) -> &[u8] {
        &self.last_key
    }

    /// Roughly what the index will take in the extent.
    pub(super) fn stored_len(&self) -> usize {
        self.fences.keys.len() + 5 * self.fences.blocks.len() + 3 * self.hashes.len()
    }

    /// Keys must not descend. Each version of a key may be given, or only one.
    pub(super) fn add(&mut self, key: &[u8]) {
        if !self.hashes.is_empty() && key == self.last_key() {
            return;
        }
        if self.fence.is_none() {
            let first = self.hashes.is_empty();
            self.fence =
                Some(if first { Key::new() } else { separator(&self.last_key, key).into() });
        }
        self.hashes.push(KeyHash::of(key));
        self.last_key.clear();
        self.last_key.extend_from_slice(key);
    }

    pub(super) fn end_block(&mut self, end: u64) {
        self.fences.push(&self.fence.take().unwrap_or_default(), end);
    }

    /// `None` if there are no blocks.
    pub(super) fn finish(self, bits_per_key: f64) -> Option<ExtentIndex> {
        ExtentIndex::new(self.fences, Bloom::new(&self.hashes, bits_per_key))
    }
}
