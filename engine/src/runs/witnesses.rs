//! A sample of a slow extent's keys that takes no read of its blocks.
//!
//! Where it costs little, a block's fence is the last key of the block before, with a zero added.
//! A long row is the more likely to end a block, so these *witnesses* are a sample by bytes.

use super::Piece;
use crate::Result;
use crate::keys::{Key, KeyHash};

/// An extent has this many bytes for each that its fences spend on being witnesses.
pub(super) const BYTES_PER_WITNESS_BYTE: u64 = 1024;

/// Each with the stored bytes that it stands for, in order. An extent of format 1 has one at most.
pub(crate) fn witnesses(piece: &Piece) -> Result<Vec<(Key, u64)>> {
    let pager = piece.pager().warming(false);
    let (directory, mut witnesses, mut bytes) = (pager.directory()?, Vec::new(), 0);
    for number in 0..directory.pages.len() {
        let page = pager.page(&directory, number)?;
        for block in 0..page.blocks.len() {
            let place = page.blocks.bytes_of(block);
            bytes += place.end - place.start;
            let next = page.blocks.fence(block + 1).or_else(|| directory.pages.fence(number + 1));
            if let [key @ .., 0] = next.as_deref().unwrap_or(&piece.info.keys.end)
                && page.filter.may_contain(KeyHash::of(key))
            {
                let bytes = std::mem::take(&mut bytes);
                witnesses.extend(piece.keys().contains(key).then(|| (key.into(), bytes)));
            }
        }
    }
    Ok(witnesses)
}
