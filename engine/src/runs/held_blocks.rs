//! The rows of one range that a read has already paid for, kept until the range is promoted.
//!
//! An extent never changes, so nothing here can be out of date. A cursor over the runs of the day
//! uses what is still theirs, and reads the rest.

use bytes::Bytes;

use super::RunSet;
use super::block_walk::BlockWalk;
use crate::cache::BlockKey;
use crate::keys::{Direction, KeyRange};

/// Each block has only its rows in the range.
#[derive(Clone, Default)]
pub(crate) struct HeldBlocks {
    blocks: Vec<(BlockKey, Bytes)>,
    /// Whether the range had no other block.
    pub(crate) is_whole: bool,
}

impl HeldBlocks {
    /// Takes what the block cache has of `range`.
    pub(crate) fn gather(set: &RunSet, range: &KeyRange) -> Self {
        let mut held = Self { blocks: Vec::new(), is_whole: true };
        for run in &set.runs {
            let mut walk = BlockWalk::new(run, range, Direction::Forward, true);
            while let Some(next) = walk.next(run).transpose() {
                let block = next.ok().and_then(|next| {
                    let (piece, address) = (&run.pieces[next.piece], next.address);
                    let rows = piece.cached_block(&address, false)?.rows_in(range)?;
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

    pub(crate) fn memory(&self) -> u64 {
        self.blocks.iter().map(|block| (size_of_val(block) + block.1.len()) as u64).sum()
    }

    pub(super) fn get(&self, key: BlockKey) -> Option<Bytes> {
        self.blocks.iter().find(|(held, _)| *held == key).map(|(_, rows)| rows.clone())
    }
}
