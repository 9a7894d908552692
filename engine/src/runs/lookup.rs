//! Point reads: the filters choose the blocks, and each block is read once, in disk order.

use std::ops::Range;

use bytes::Bytes;

use super::{Extent, RunSet};
use crate::Result;
use crate::device::Chunk;
use crate::ids::{Offset, Seq};
use crate::keys::{KeyHash, Version};

/// The most blocks in flight for one caller.
const MAX_WAVE: usize = 64;

/// The outcome for one key.
#[derive(Clone, Debug, Default)]
pub(crate) struct Lookup {
    /// Its newest version that the reader may see.
    pub(crate) found: Option<(Version, Bytes)>,
    /// The blocks that were searched in vain.
    pub(crate) false_positives: u64,
    /// The runs that a filter ruled out.
    pub(crate) filtered: u64,
}

impl Lookup {
    pub(crate) fn was_read(&self) -> bool {
        self.found.is_some() || self.false_positives > 0
    }
}

/// A block that a filter says may hold a key.
struct Candidate<'a> {
    key: usize,
    extent: &'a Extent,
    block: Range<u64>,
    /// Where the block starts on the device, which tells it from every other.
    offset: Offset,
    /// The runs ruled out for the key before this one.
    filtered: u64,
    /// Set once the block has been searched.
    outcome: Option<Option<(Version, Bytes)>>,
}

/// Finds each key as a reader of the commits up to `seq` sees it.
pub(crate) fn look_up(runs: &RunSet, keys: &[(&[u8], KeyHash)], seq: Seq) -> Result<Vec<Lookup>> {
    let mut lookups = vec![Lookup::default(); keys.len()];
    let mut candidates = Vec::new();
    for (at, (&(key, hash), lookup)) in keys.iter().zip(&mut lookups).enumerate() {
        let extents = runs.runs.iter().flat_map(|run| run.extents_for(key));
        for extent in extents.filter(|extent| extent.info.oldest <= seq) {
            let index = extent.index()?;
            if index.filter.may_contain(hash) {
                let block = index.bytes_of(index.block_of(key));
                let offset = extent.info.locate(block.clone())[0].offset;
                let filtered = lookup.filtered;
                candidates.push(Candidate {
                    key: at,
                    extent,
                    block,
                    offset,
                    filtered,
                    outcome: None,
                });
            } else {
                lookup.filtered += 1;
            }
        }
    }
    search(&mut candidates, keys, seq)?;
    for Candidate { key, filtered, outcome, .. } in candidates {
        let lookup = &mut lookups[key];
        match outcome {
            _ if lookup.found.is_some() => {}
            Some(found @ Some(_)) => (lookup.found, lookup.filtered) = (found, filtered),
            _ => lookup.false_positives += 1,
        }
    }
    Ok(lookups)
}

/// Reads, in rounds, the newest unread candidate of each key that has not been found.
fn search(candidates: &mut [Candidate<'_>], keys: &[(&[u8], KeyHash)], seq: Seq) -> Result<()> {
    let mut by_offset: Vec<_> =
        candidates.iter().enumerate().map(|(at, c)| (c.offset, at)).collect();
    by_offset.sort_unstable();
    loop {
        let mut wanted: Vec<_> = (candidates.chunk_by(|a, b| a.key == b.key))
            .filter_map(|of_key| of_key.iter().find(|c| !matches!(c.outcome, Some(None))))
            .filter(|candidate| candidate.outcome.is_none())
            .map(|candidate| (candidate.offset, candidate.extent, candidate.block.clone()))
            .collect();
        if wanted.is_empty() {
            return Ok(());
        }
        wanted.sort_unstable_by_key(|(offset, ..)| *offset);
        wanted.dedup_by_key(|(offset, ..)| *offset);
        for wave in wanted.chunks(MAX_WAVE) {
            for ((offset, extent, place), stored) in wave.iter().zip(read_blocks(wave)?) {
                let first = by_offset.partition_point(|(other, _)| other < offset);
                let mut sharers =
                    by_offset[first..].iter().take_while(|(other, _)| other == offset);
                extent.with_block(place.start, &stored, |block| {
                    sharers.try_for_each(|&(_, at)| {
                        candidates[at].outcome = Some(block.find(keys[candidates[at].key].0, seq)?);
                        Some(())
                    })
                })?;
            }
        }
    }
}

fn read_blocks(blocks: &[(Offset, &Extent, Range<u64>)]) -> Result<Vec<Chunk>> {
    let wanted: Vec<_> =
        blocks.iter().map(|(_, extent, block)| (&extent.info, block.clone())).collect();
    blocks.first().map_or(Ok(Vec::new()), |(_, extent, _)| extent.store.space.read_for_get(&wanted))
}
