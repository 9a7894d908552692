//! An extent's outline: its access filter and its block index. With it, a get reads one block, or none.

use std::ops::Range;

use super::bloom::Bloom;
use crate::base::wire::{Put, Reader};
use crate::base::{Key, KeyHash, KeyRange, Salt, separator};

/// For each block, a fence that is above all keys before it and above none in it, and its place.
#[derive(Debug)]
struct BlockIndex {
    /// Each with its length before it.
    fences: Vec<u8>,
    blocks: Vec<BlockEntry>,
    /// Of the last block: the only one that can be long enough to need more than 32 bits.
    end: u64,
}

#[derive(Clone, Copy, Debug)]
struct BlockEntry {
    fence: u32,
    start: u32,
}

impl Default for BlockIndex {
    fn default() -> Self {
        Self { fences: Vec::new(), blocks: Vec::new(), end: super::extent::HEADER_LEN as u64 }
    }
}

impl BlockIndex {
    fn push(&mut self, fence: &[u8], end: u64) {
        self.blocks.push(BlockEntry { fence: self.fences.len() as u32, start: self.end as u32 });
        self.fences.put_string(fence);
        self.end = end;
    }

    fn fence(&self, block: &BlockEntry) -> &[u8] {
        Reader(&self.fences[block.fence as usize..]).string().unwrap_or_default()
    }
}

#[derive(Debug)]
pub(super) struct Outline {
    index: BlockIndex,
    pub(super) filter: Bloom,
}

impl Outline {
    pub(super) fn blocks(&self) -> usize {
        self.index.blocks.len()
    }

    /// The only block that can hold `key`.
    pub(super) fn block_of(&self, key: &[u8]) -> usize {
        self.index.blocks.partition_point(|block| self.index.fence(block) <= key).saturating_sub(1)
    }

    /// The blocks that can hold keys in `range`.
    pub(super) fn blocks_in(&self, range: &KeyRange) -> Range<usize> {
        self.block_of(&range.start)
            ..self.index.blocks.partition_point(|block| self.index.fence(block) < &range.end[..])
    }

    pub(super) fn fence(&self, block: usize) -> &[u8] {
        self.index.fence(&self.index.blocks[block])
    }

    /// Where a block lies in the extent.
    pub(super) fn bytes_of(&self, block: usize) -> Range<u64> {
        let BlockIndex { blocks, end, .. } = &self.index;
        blocks[block].start.into()..blocks.get(block + 1).map_or(*end, |next| next.start.into())
    }

    pub(super) fn memory(&self) -> u64 {
        let index = self.index.fences.len() + size_of_val(&self.index.blocks[..]);
        (2 * size_of::<Self>() + index + self.filter.memory()) as u64
    }

    /// The outline as it is stored at `offset` in its extent.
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
        let mut reader = Reader(salt.verify(offset, stored)?);
        let mut index = BlockIndex::default();
        for (fence, end) in reader.list(|reader| Some((reader.string()?, reader.varint()?)))? {
            if end <= index.end || index.end > u32::MAX.into() {
                return None;
            }
            index.push(fence, end);
        }
        let ends_at_the_outline = index.end == offset;
        Self::new(index, Bloom::decode(&mut reader)?).filter(|_| ends_at_the_outline)
    }

    fn new(mut index: BlockIndex, filter: Bloom) -> Option<Self> {
        index.fences.shrink_to_fit();
        index.blocks.shrink_to_fit();
        (!index.blocks.is_empty()).then_some(Self { index, filter })
    }
}

#[derive(Default)]
pub(super) struct OutlineBuilder {
    index: BlockIndex,
    hashes: Vec<KeyHash>,
    last_key: Key,
    /// The fence of the block being filled, once it has a key.
    fence: Option<Key>,
}

impl OutlineBuilder {
    pub(super) fn keys(&self) -> usize {
        self.hashes.len()
    }

    pub(super) fn last_key(&self) -> &[u8] {
        &self.last_key
    }

    /// Roughly what the outline will take in the extent.
    pub(super) fn stored_len(&self) -> usize {
        self.index.fences.len() + 5 * self.index.blocks.len() + 3 * self.hashes.len()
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
        self.index.push(&self.fence.take().unwrap_or_default(), end);
    }

    /// `None` if there are no blocks.
    pub(super) fn finish(self, bits_per_key: f64) -> Option<Outline> {
        Outline::new(self.index, Bloom::new(&self.hashes, bits_per_key))
    }
}
