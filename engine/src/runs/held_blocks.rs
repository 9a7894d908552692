//! Blocks that a read has already paid for, kept so that promoting their range costs no second seek.
//!
//! An extent never changes, so nothing here can be out of date. A cursor over the runs of the day
//! uses what is still theirs, and reads the rest.

use bytes::Bytes;

use super::block::Block;
use super::block_walk::BlockWalk;
use super::page::BlockAddress;
use super::{Extent, RunSet};
use crate::cache::BlockKey;
use crate::keys::{Direction, KeyRange};

#[derive(Clone, Default)]
pub(crate) struct HeldBlocks {
    blocks: Vec<(BlockKey, Bytes)>,
    /// If they were [gathered](Self::gather), each has only its rows in this range.
    range: Option<KeyRange>,
    /// Whether that range had no other block.
    pub(crate) is_whole: bool,
}

impl HeldBlocks {
    /// What these and the block cache have of `range`, which is all that the result may be used for.
    pub(crate) fn gather(&self, set: &RunSet, range: &KeyRange) -> Self {
        let mut held = Self { blocks: Vec::new(), range: Some(range.clone()), is_whole: true };
        for run in &set.runs {
            let mut walk = BlockWalk::new(run, range, Direction::Forward, true);
            while let Some(next) = walk.next(run).transpose() {
                let block = next.ok().and_then(|next| {
                    let (piece, address) = (&run.pieces[next.piece], next.address);
                    let rows = self.or_cached(piece, &address)?.rows_in(range)?;
                    Some((piece.key_of(address.bytes.start), rows))
                });
                let Some(block) = block else {
                    held.is_whole = false;
                    break;
                };
                held.blocks.push(block);
            }
        }
        held
    }

    /// None of them, unless they were gathered for all of `range`.
    pub(crate) fn for_range(&self, range: &KeyRange) -> Self {
        let is_enough = self.range.as_ref().is_some_and(|held| held.covers(range));
        if is_enough { self.clone() } else { Self::default() }
    }

    pub(crate) fn memory(&self) -> u64 {
        self.blocks.iter().map(|block| (size_of_val(block) + block.1.len()) as u64).sum()
    }

    pub(crate) fn append(&mut self, other: Self) {
        self.blocks.extend(other.blocks);
    }

    pub(super) fn push(&mut self, extent: &Extent, address: &BlockAddress, block: &Block) {
        self.blocks.push((extent.key_of(address.bytes.start), block.rows.clone()));
    }

    pub(super) fn get(&self, extent: &Extent, address: &BlockAddress) -> Option<Block> {
        let key = extent.key_of(address.bytes.start);
        let (_, rows) = self.blocks.iter().find(|(held, _)| *held == key)?;
        Some(extent.block(address, rows.clone()))
    }

    pub(super) fn or_cached(&self, extent: &Extent, address: &BlockAddress) -> Option<Block> {
        self.get(extent, address).or_else(|| extent.cached_block(address, false))
    }
}
