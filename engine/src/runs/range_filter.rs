//! The range filter, which lets a scan of a narrow range skip a block that has no key in it.
//!
//! It is the keys of one page's blocks, each cut a few bytes past what tells it from its neighbours, after
//! Zhang and others, "SuRF" (2018). Each is stored as what it adds to the one before, and a block's
//! first as what it adds to the page's first.

use std::ops::Range;

use crate::encoding::Salt;
use crate::encoding::{Decoder, Put};
use crate::keys::{Key, KeyRange, common_prefix};

/// With fewer, keys of decimal digits would let a tenth of the empty ranges through some run.
const EXTRA_BYTES: usize = 3;

#[derive(Debug)]
pub(super) struct RangeFilter {
    stored: Box<[u8]>,
    blocks: Box<[Range<usize>]>,
}

impl RangeFilter {
    pub(super) fn decode(stored: &[u8], salt: Salt, offset: u64) -> Option<Self> {
        let mut reader = Decoder(salt.verify(offset, stored)?);
        let blocks = reader.list(|reader| {
            let len = reader.string()?.len();
            let end = stored.len() - reader.0.len();
            Some(end - len..end)
        })?;
        Some(Self { stored: stored.into(), blocks: blocks.into() })
    }

    pub(super) fn memory(&self) -> u64 {
        (2 * size_of::<Self>() + self.stored.len() + size_of_val(&*self.blocks)) as u64
    }

    pub(super) fn may_overlap(&self, block: usize, range: &KeyRange) -> bool {
        let search = || {
            let stems_of =
                |block: usize| Some(Decoder(&self.stored[self.blocks.get(block)?.clone()]));
            let (mut reader, mut stem) = (stems_of(block)?, Key::new());
            decode_stem(&mut stems_of(0)?, &mut stem)?;
            while !reader.is_empty() {
                let is_cut = decode_stem(&mut reader, &mut stem)?;
                if stem >= range.start || (is_cut && range.start.starts_with(&stem)) {
                    return Some(stem < range.end);
                }
            }
            Some(false)
        };
        search().unwrap_or(true)
    }
}

/// Replaces `stem` by the next. Returns whether that is cut short of its key.
fn decode_stem(reader: &mut Decoder<'_>, stem: &mut Key) -> Option<bool> {
    let (shared, packed): (usize, usize) = (reader.varint()?, reader.varint()?);
    stem.truncate(shared);
    stem.extend_from_slice(reader.bytes(packed >> 1)?);
    Some(packed & 1 == 1)
}

/// A key's stem depends on the key after it, so each waits for the next.
#[derive(Default)]
pub(super) struct RangeFilterBuilder {
    finished: Vec<u8>,
    blocks: usize,
    block: Vec<u8>,
    first_stem: Option<Key>,
    last_stem: Key,
    waiting: Option<Waiting>,
}

struct Waiting {
    key: Key,
    shared_before: usize,
    ends_block: bool,
}

impl RangeFilterBuilder {
    pub(super) fn stored_len(&self) -> usize {
        self.finished.len() + self.block.len() + 16
    }

    /// Keys must ascend.
    pub(super) fn add(&mut self, key: &[u8]) {
        let shared = self.waiting.as_ref().map_or(0, |waiting| common_prefix(&waiting.key, key));
        self.settle(shared);
        self.waiting = Some(Waiting { key: key.into(), shared_before: shared, ends_block: false });
    }

    pub(super) fn end_block(&mut self) {
        self.waiting.iter_mut().for_each(|waiting| waiting.ends_block = true);
    }

    /// The filter as it is stored, but for its checksum.
    pub(super) fn finish(mut self) -> Vec<u8> {
        self.settle(0);
        let mut stored = vec![0; size_of::<u32>()];
        stored.put_len(self.blocks);
        stored.put_bytes(&self.finished);
        stored
    }

    fn settle(&mut self, shared_after: usize) {
        let Some(Waiting { key, shared_before, ends_block }) = self.waiting.take() else { return };
        let stem = &key[..key.len().min(shared_before.max(shared_after) + 1 + EXTRA_BYTES)];
        let shared = common_prefix(&self.last_stem, stem);
        self.block.put_len(shared);
        self.block.put_len((stem.len() - shared) << 1 | usize::from(stem.len() < key.len()));
        self.block.put_bytes(&stem[shared..]);
        self.last_stem = stem.into();
        let first_stem = self.first_stem.get_or_insert_with(|| stem.into());
        if ends_block {
            self.finished.put_string(&self.block);
            self.blocks += 1;
            self.block.clear();
            self.last_stem.clone_from(first_stem);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_never_denies_a_range_that_has_a_key_and_denies_most_that_have_none() {
        let mut rng = fastrand::Rng::with_seed(5);
        let mut key = |len| (0..rng.usize(len)).map(|_| rng.u8(..6)).collect::<Key>();
        let keys: Vec<_> = BTreeSet::from_iter((0..600).map(|_| key(1..14))).into_iter().collect();
        let mut builder = RangeFilterBuilder::default();
        for block in keys.chunks(20) {
            block.iter().for_each(|key| builder.add(key));
            builder.end_block();
        }
        let mut stored = builder.finish();
        Salt(1).sign(0, &mut stored);
        let filter = RangeFilter::decode(&stored, Salt(1), 0).unwrap();
        let (mut empty, mut denied) = (0, 0);
        for _ in 0..3000 {
            let start = key(1..12);
            let range = KeyRange { end: start.iter().copied().chain([9]).collect(), start };
            let passes = |block| filter.may_overlap(block, &range);
            for (block, keys) in keys.chunks(20).enumerate() {
                assert!(passes(block) || !keys.iter().any(|key| range.contains(key)));
            }
            empty += usize::from(!keys.iter().any(|key| range.contains(key)));
            denied += usize::from(!(0..keys.len().div_ceil(20)).any(passes));
        }
        assert!(denied * 100 >= empty * 98, "{denied} of {empty}");
    }
}
