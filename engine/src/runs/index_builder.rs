//! Making an extent's pages, its directory and its range filters from its keys.
//!
//! The same keys and blocks always give the same bytes. That is how a damaged index is healed.

use super::bloom::{Bloom, FilterBits};
use super::extent_info::EXTENT_HEADER_LEN;
use super::fences::FenceEncoder;
use super::range_filter::RangeFilterBuilder;
use super::witnesses::BYTES_PER_WITNESS_BYTE;
use crate::encoding::{Put, Salt};
use crate::keys::{Key, KeyHash, separator, successor};

/// A page ends with the block that takes it to this length, which leaves most under 4 KiB. Readers
/// rely on no page but the last being shorter.
pub(super) const PAGE_LEN: usize = 3400;
/// Long fences alone do not end a page before this many blocks, or the directory would repeat them all.
const FEWEST_BLOCKS: usize = 16;
/// The most that the numbers of a page, and those of its entry in the directory, take.
const PAGE_OVERHEAD: usize = 64;

pub(super) struct IndexBuilder {
    bits: FilterBits,
    /// False for format 1.
    is_paged: bool,
    last_key: Key,
    /// The fence of the block being filled, and its keys so far.
    block: Option<(Key, u32)>,
    page: OpenPage,
    /// Those that are finished, unsigned.
    pages: Vec<Vec<u8>>,
    range_filters: Vec<Vec<u8>>,
    directory: Vec<u8>,
    page_fences: FenceEncoder,
    /// Where the last block with a witness ends. `None` if the extent is to have none.
    witnessed: Option<u64>,
    finished_len: usize,
    blocks_end: u64,
    keys: u32,
}

#[derive(Default)]
struct OpenPage {
    fence: Key,
    /// The start of its first block, and the number of its first row.
    start: Option<(u64, u32)>,
    blocks: usize,
    entries: Vec<u8>,
    fences: FenceEncoder,
    hashes: Vec<KeyHash>,
    range_filter: Option<RangeFilterBuilder>,
}

/// The two sections as they are stored.
pub(super) struct StoredSections {
    pub(super) index: Vec<u8>,
    /// Where the directory starts in `index`.
    pub(super) directory: u64,
    pub(super) range_filter: Vec<u8>,
}

impl IndexBuilder {
    pub(super) fn new(bits: FilterBits, is_paged: bool, seeks_are_dear: bool) -> Self {
        Self {
            bits,
            is_paged,
            last_key: Key::new(),
            block: None,
            page: OpenPage {
                range_filter: seeks_are_dear.then(Default::default),
                ..OpenPage::default()
            },
            pages: Vec::new(),
            range_filters: Vec::new(),
            directory: Vec::new(),
            page_fences: FenceEncoder::default(),
            witnessed: (is_paged && seeks_are_dear).then_some(0),
            finished_len: 0,
            blocks_end: EXTENT_HEADER_LEN as u64,
            keys: 0,
        }
    }

    pub(super) fn last_key(&self) -> &[u8] {
        &self.last_key
    }

    /// At least what both sections would take, were the extent to end now.
    pub(super) fn stored_len(&self) -> usize {
        let fence = self.block.as_ref().map_or(0, |(fence, _)| fence.len());
        let range_filter = self.page.range_filter.as_ref().map_or(0, |it| it.stored_len());
        let open = self.page_len() + self.page.fence.len() + 2 * fence + range_filter;
        self.finished_len + self.directory.len() + open + PAGE_OVERHEAD
    }

    /// The most that one more key can add to that.
    pub(super) fn most_for(key: &[u8]) -> usize {
        2 * key.len() + PAGE_OVERHEAD
    }

    /// Keys must ascend.
    pub(super) fn add(&mut self, key: &[u8]) {
        let (fence, keys) = self.block.take().unwrap_or_else(|| (self.fence_before(key), 0));
        self.block = Some((fence, keys + 1));
        self.page.start.get_or_insert((self.blocks_end, self.keys));
        self.page.hashes.push(KeyHash::of(key));
        self.page.range_filter.iter_mut().for_each(|filter| filter.add(key));
        self.keys += 1;
        self.last_key.clear();
        self.last_key.extend_from_slice(key);
    }

    fn fence_before(&mut self, key: &[u8]) -> Key {
        if self.keys == 0 {
            return Key::new();
        }
        let shortest = separator(&self.last_key, key);
        let extra = (self.last_key.len() + 1).saturating_sub(shortest.len()) as u64;
        match &mut self.witnessed {
            Some(end) if *end + extra * BYTES_PER_WITNESS_BYTE <= self.blocks_end => {
                *end = self.blocks_end;
                successor(&self.last_key)
            }
            _ => shortest.into(),
        }
    }

    pub(super) fn end_block(&mut self, end: u64) {
        let ((fence, keys), page) = (self.block.take().unwrap_or_default(), &mut self.page);
        if self.is_paged {
            page.fences.put(&mut page.entries, &fence);
            page.entries.put_varint(end - self.blocks_end);
            page.entries.put_varint(keys);
        } else {
            page.entries.put_string(&fence);
            page.entries.put_varint(end);
        }
        if page.blocks == 0 {
            page.fence = fence;
        }
        (page.blocks, self.blocks_end) = (page.blocks + 1, end);
        page.range_filter.iter_mut().for_each(RangeFilterBuilder::end_block);
        let is_mostly_fences = page.blocks < FEWEST_BLOCKS && page.entries.len() > PAGE_LEN / 2;
        // Each page has the prefix that its fences share, which must not be most of it.
        let least_len = PAGE_LEN + 3 * page.fences.longest_shared;
        if self.is_paged && self.page_len() >= least_len && !is_mostly_fences {
            self.end_page();
        }
    }

    /// The sections start where the last block ends.
    pub(super) fn finish(mut self, salt: Salt) -> StoredSections {
        self.end_page();
        let directory = self.pages.iter().map(|page| page.len() as u64).sum();
        if self.is_paged {
            let mut stored = vec![0; size_of::<u32>()];
            stored.put_len(self.pages.len());
            stored.put_bytes(&self.directory);
            self.pages.push(stored);
        }
        let mut offset = self.blocks_end;
        let [index, range_filter] = [self.pages, self.range_filters].map(|mut parts| {
            for part in &mut parts {
                salt.sign(offset, part);
                offset += part.len() as u64;
            }
            parts.concat()
        });
        StoredSections { index, directory, range_filter }
    }

    fn page_len(&self) -> usize {
        self.page.entries.len() + Bloom::len_for(self.page.hashes.len(), self.bits)
    }

    fn end_page(&mut self) {
        let Some((start, first_row)) = self.page.start else { return };
        let range_filter = self.page.range_filter.is_some().then(Default::default);
        let page =
            std::mem::replace(&mut self.page, OpenPage { range_filter, ..OpenPage::default() });
        let mut stored = vec![0; size_of::<u32>()];
        if self.is_paged {
            stored.put_varint(start);
            stored.put_varint(first_row);
        }
        stored.put_len(page.blocks);
        stored.put_bytes(&page.entries);
        Bloom::new(&page.hashes, self.bits).encode(&mut stored);
        let range_filter = page.range_filter.map(RangeFilterBuilder::finish);
        let range_filter_len = range_filter.as_ref().map_or(0, Vec::len);
        self.page_fences.put(&mut self.directory, &page.fence);
        self.directory.put_len(stored.len());
        self.directory.put_len(range_filter_len);
        self.finished_len += stored.len() + range_filter_len;
        self.pages.push(stored);
        self.range_filters.extend(range_filter);
    }
}
