//! The keys that one seek in each run brings along with a given key.
//!
//! Related keys tend to share a field, such as an owner's id, and so fall into *families* with long
//! common prefixes. Where a block shows such families, the neighbourhood is no more than the key's own.

use super::block_walk::BlockWalk;
use super::{HeldBlocks, RunSet};
use crate::keys::{Direction, KeyRange};

/// Within a family, keys share at least this many bytes more than between any two families.
const LEAST_STEP: usize = 2;
/// Smaller families, on average, are chance.
const LEAST_FAMILY: usize = 4;

pub(crate) struct Neighbourhood {
    pub(crate) keys: KeyRange,
    /// Before compression, in the runs whose blocks are at hand.
    pub(crate) bytes: u64,
    /// The greatest part of one of those runs that it is. A run may have nothing in it.
    pub(crate) share: f32,
}

impl Neighbourhood {
    /// `None` unless a block in which `key` belongs is `held` or cached.
    pub(crate) fn of(set: &RunSet, key: &[u8], held: &HeldBlocks) -> Option<Self> {
        let (only, mut keys, mut blocks) = (KeyRange::only(key), KeyRange::all(), Vec::new());
        for run in &set.runs {
            let mut walk = BlockWalk::new(run, &only, Direction::Forward, true).unfiltered();
            let Some(next) = walk.next(run).ok()? else { continue };
            let (piece, stored) = (&run.pieces[next.piece], &next.address.bytes);
            keys = keys.intersection(&next.keys(piece));
            // The extents of a run are much of one size.
            let run_len = run.pieces[0].info.index.start * run.pieces.len() as u64;
            let share = (stored.end - stored.start) as f32 / run_len as f32;
            blocks.extend(held.or_cached(piece, &next.address).map(|block| (block, share)));
        }
        let (oldest, _) = blocks.last()?;
        if let Some(prefix) =
            family_prefix_len(oldest.shared_lens()?).and_then(|len| key.get(..len))
        {
            keys = keys.intersection(&KeyRange::with_prefix(prefix.into()));
        }
        let mut near = Self { keys, bytes: 0, share: 0.0 };
        for (block, share) in &blocks {
            let (len, whole) = (block.len_of(&near.keys)?, block.len_of(&KeyRange::all())?);
            near.bytes += len;
            near.share = near.share.max(share * len as f32 / whole.max(1) as f32);
        }
        Some(near).filter(|near| near.bytes > 0)
    }
}

/// `shared` are the bytes that each key has in common with the one before.
fn family_prefix_len(mut shared: Vec<usize>) -> Option<usize> {
    shared.sort_unstable();
    let steps = shared.windows(2).take(shared.len() / LEAST_FAMILY);
    let widest = steps.max_by_key(|pair| pair[1] - pair[0])?;
    // The last byte in common is often the start of the next field.
    (widest[1] - widest[0] >= LEAST_STEP).then(|| widest[1] - 1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keys::{KeyHash, common_prefix};

    fn prefix_len_of(key: impl Fn(u64) -> Vec<u8>) -> Option<usize> {
        let mut keys: Vec<_> = (1010..1290).map(key).collect();
        keys.sort();
        family_prefix_len(keys.windows(2).map(|pair| common_prefix(&pair[0], &pair[1])).collect())
    }

    #[test]
    fn owners_are_found_in_text_and_in_binary_and_not_in_plain_numbers() {
        let hash = |n: u64| KeyHash::of(&n.to_le_bytes()).0;
        let scattered = |n| format!("{:016x}/{:03}", hash(n / 50), n % 50).into_bytes();
        let in_order = |n| format!("user{:04}:{:02}", n / 50, n % 50).into_bytes();
        let binary = |n| [n as u32 / 20, n as u32 % 20].map(u32::to_be_bytes).concat();
        assert_eq!(prefix_len_of(scattered), Some(17));
        assert_eq!(prefix_len_of(in_order), Some(8));
        assert_eq!(prefix_len_of(binary), Some(6));
        assert_eq!(prefix_len_of(|n| n.to_be_bytes().into()), None);
        assert_eq!(prefix_len_of(|n| format!("{n:012}").into_bytes()), None);
        assert_eq!(prefix_len_of(|n| format!("{:016x}", hash(n)).into_bytes()), None);
    }
}
