//! Point reads: the filters choose the blocks, and each block is read once, in disk order.

use std::sync::Arc;

use super::block::Block;
use super::page::BlockAddress;
use super::{Extent, Piece, Row, RunSet};
use crate::Result;
use crate::ids::{Offset, Seq};
use crate::keys::KeyHash;

/// The most blocks in flight for one caller.
const MAX_WAVE: usize = 64;

/// Which reader is looking.
#[derive(Clone, Copy)]
pub(crate) struct LookupOptions {
    /// It sees the commits up to here.
    pub(crate) seq: Seq,
    /// Whether the blocks that it reads are cached.
    pub(crate) warms: bool,
}

impl LookupOptions {
    /// For the engine's own reads of the latest state.
    pub(crate) const QUIET: Self = Self { seq: Seq::LATEST, warms: false };
}

/// The outcome for one key.
#[derive(Clone, Default)]
pub(crate) struct Lookup {
    /// Its newest version that the reader may see, without the key, and where that is.
    pub(crate) found: Option<(Row, Arc<Extent>)>,
    /// Whether the block cache had that.
    pub(crate) was_cached: bool,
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

/// Tries the runs one by one, so that no filter is paged in for a run older than the answer.
pub(crate) fn get(
    runs: &RunSet,
    key: &[u8],
    hash: KeyHash,
    options: LookupOptions,
) -> Result<Lookup> {
    let mut lookup = Lookup::default();
    for piece in runs.pieces_for(key).filter(|piece| piece.info.oldest <= options.seq) {
        let (pager, store) = (piece.pager(), &piece.store);
        let page = pager.page_for(key)?;
        // Pages come from the fast tier, whichever tier they describe.
        let pages_read = if store.shape.seeks_are_dear { 0 } else { pager.misses() };
        if !page.filter.may_contain(hash) {
            lookup.filtered += 1;
            store.wasted.add(pages_read);
            continue;
        }
        let number = page.blocks.part_of(key);
        let address = page.address_of(number);
        let cached = piece.cached_block(&address, options.warms);
        let was_cached = cached.is_some();
        let block = match cached {
            Some(block) => block,
            None => {
                let stored = store.space.read_for_get(&[(&piece.info, address.bytes.clone())])?;
                store.wasted.notice_read(piece.info.id, &page, number, key);
                decode(piece, &address, &stored[0], options)?
            }
        };
        match block.find(key, options.seq).ok_or_else(|| piece.damaged_block(&address))? {
            Some(row) => {
                return Ok(Lookup {
                    found: Some((row, piece.extent.clone())),
                    was_cached,
                    ..lookup
                });
            }
            None => lookup.false_positives += 1,
        }
        store.wasted.add(pages_read + u64::from(!was_cached));
    }
    Ok(lookup)
}

/// A block that a filter says may hold a key.
struct Candidate<'a> {
    key: usize,
    piece: &'a Piece,
    address: BlockAddress,
    /// Where the block starts on the device, which tells it from every other.
    offset: Offset,
    /// The runs ruled out for the key before this one.
    filtered: u64,
    /// Set once the block has been searched, with whether it was cached.
    outcome: Option<(Option<Row>, bool)>,
}

/// The same as [`get`] for each key, with the reads in flight together.
pub(crate) fn multi_get(
    runs: &RunSet,
    keys: &[(&[u8], KeyHash)],
    options: LookupOptions,
) -> Result<Vec<Lookup>> {
    let mut lookups = vec![Lookup::default(); keys.len()];
    let mut candidates = Vec::new();
    for (at, (&(key, hash), lookup)) in keys.iter().zip(&mut lookups).enumerate() {
        for piece in runs.pieces_for(key).filter(|piece| piece.info.oldest <= options.seq) {
            let page = piece.pager().page_for(key)?;
            if page.filter.may_contain(hash) {
                let address = page.address_of(page.blocks.part_of(key));
                let offset = piece.info.locate(address.bytes.clone())[0].offset;
                let filtered = lookup.filtered;
                candidates.push(Candidate {
                    key: at,
                    piece,
                    address,
                    offset,
                    filtered,
                    outcome: None,
                });
            } else {
                lookup.filtered += 1;
            }
        }
    }
    search(&mut candidates, keys, options)?;
    for Candidate { key, piece, filtered, outcome, .. } in candidates {
        let lookup = &mut lookups[key];
        match outcome {
            _ if lookup.found.is_some() => {}
            Some((Some(row), was_cached)) => {
                *lookup = Lookup {
                    found: Some((row, piece.extent.clone())),
                    was_cached,
                    filtered,
                    ..*lookup
                }
            }
            _ => lookup.false_positives += 1,
        }
    }
    Ok(lookups)
}

/// Reads, in rounds, the newest unread candidate of each key that has not been found.
fn search(
    candidates: &mut [Candidate<'_>],
    keys: &[(&[u8], KeyHash)],
    options: LookupOptions,
) -> Result<()> {
    let mut by_offset: Vec<_> =
        candidates.iter().enumerate().map(|(at, c)| (c.offset, at)).collect();
    by_offset.sort_unstable();
    let search_block = |candidates: &mut [Candidate<'_>], offset, block: Block, was_cached| {
        let first = by_offset.partition_point(|(other, _)| *other < offset);
        by_offset[first..].iter().take_while(|(other, _)| *other == offset).try_for_each(
            |&(_, at)| {
                let Candidate { key, piece, address, outcome, .. } = &mut candidates[at];
                let row = block
                    .find(keys[*key].0, options.seq)
                    .ok_or_else(|| piece.damaged_block(address))?;
                *outcome = Some((row, was_cached));
                Ok(())
            },
        )
    };
    loop {
        let mut wanted: Vec<_> = (candidates.chunk_by(|a, b| a.key == b.key))
            .filter_map(|of_key| of_key.iter().find(|c| !matches!(c.outcome, Some((None, _)))))
            .filter(|candidate| candidate.outcome.is_none())
            .map(|candidate| (candidate.offset, candidate.piece, candidate.address.clone()))
            .collect();
        if wanted.is_empty() {
            return Ok(());
        }
        wanted.sort_unstable_by_key(|(offset, ..)| *offset);
        wanted.dedup_by_key(|(offset, ..)| *offset);
        let mut unread = Vec::new();
        for (offset, piece, address) in wanted {
            match piece.cached_block(&address, options.warms) {
                Some(block) => search_block(candidates, offset, block, true)?,
                None => unread.push((offset, piece, address)),
            }
        }
        for wave in unread.chunks(MAX_WAVE) {
            let places: Vec<_> =
                wave.iter().map(|(_, it, address)| (&*it.info, address.bytes.clone())).collect();
            for ((offset, piece, address), stored) in
                wave.iter().zip(wave[0].1.store.space.read_for_get(&places)?)
            {
                search_block(
                    candidates,
                    *offset,
                    decode(piece, address, &stored, options)?,
                    false,
                )?;
            }
        }
    }
}

fn decode(
    extent: &Extent,
    address: &BlockAddress,
    stored: &[u8],
    options: LookupOptions,
) -> Result<Block> {
    let block = extent.decode_block(address, stored)?;
    if options.warms {
        extent.cache_block(address, &block);
    }
    Ok(block)
}
