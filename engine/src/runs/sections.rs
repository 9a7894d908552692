//! Paging in an extent's index and range filters: from memory, else from their copies, and only if
//! those are missing from the extent itself.

use std::cell::Cell;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::Bytes;

use super::Extent;
use super::block::{Block, decompress_block};
use super::block_rows::BlockRows;
use super::bloom::FilterBits;
use super::extent_info::EXTENT_HEADER_LEN;
use super::index_builder::{IndexBuilder, PAGE_LEN};
use super::page::{Directory, IndexPage};
use super::page_cache::Paged;
use super::range_filter::RangeFilter;
use crate::cache::BlockKey;
use crate::ids::RowNumber;
use crate::{Error, Result};

/// The parts of an extent that describe its blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Section {
    Index,
    RangeFilter,
}

impl Section {
    pub(crate) const ALL: [Self; 2] = [Self::Index, Self::RangeFilter];
}

/// One thing that is paged, and its place in its section.
#[derive(Clone)]
enum PagedPart {
    Directory(Range<u64>),
    Page(Range<u64>),
    RangeFilter(Range<u64>),
}

impl PagedPart {
    fn place(&self) -> (Section, Range<u64>) {
        match self.clone() {
            Self::Directory(place) | Self::Page(place) => (Section::Index, place),
            Self::RangeFilter(place) => (Section::RangeFilter, place),
        }
    }
}

pub(crate) struct Pager<'a> {
    extent: &'a Extent,
    /// Whether what it pages in may push out something else.
    warms: bool,
    /// Whether it gives up where it would have to read a tier whose seeks are dear.
    stays_nearby: bool,
    misses: Cell<u64>,
}

impl<'a> Pager<'a> {
    pub(super) fn new(extent: &'a Extent) -> Self {
        Self { extent, warms: true, stays_nearby: false, misses: Cell::new(0) }
    }

    pub(super) fn warming(self, warms: bool) -> Self {
        Self { warms, ..self }
    }

    pub(super) fn nearby(self) -> Self {
        Self { stays_nearby: self.extent.store.shape.seeks_are_dear, ..self }
    }

    /// How many things it has not found in memory.
    pub(super) fn misses(&self) -> u64 {
        self.misses.get()
    }

    #[inline]
    pub(super) fn directory(&self) -> Result<Arc<Directory>> {
        let Some(place) = self.needed_directory_place() else {
            return Directory::of_one_page(&self.extent.info)
                .map(Arc::new)
                .ok_or_else(|| self.damaged());
        };
        self.extent.directory.follow_or(self.extent.store.pages.is_crowded(), || {
            let found = self.get(PagedPart::Directory(place))?;
            if let Some(Paged::Directory(found)) = found { Ok(found) } else { Err(self.damaged()) }
        })
    }

    #[inline]
    pub(super) fn page(&self, directory: &Directory, number: usize) -> Result<Arc<IndexPage>> {
        directory.shortcuts[number].follow_or(self.extent.store.pages.is_crowded(), || {
            let page = self.get(PagedPart::Page(directory.place_of(Section::Index, number)))?;
            if let Some(Paged::Page(page)) = page { Ok(page) } else { Err(self.damaged()) }
        })
    }

    /// The only page that can have `key`.
    #[inline]
    pub(super) fn page_for(&self, key: &[u8]) -> Result<Arc<IndexPage>> {
        let directory = self.directory()?;
        self.page(&directory, directory.pages.part_of(key))
    }

    /// `None` if there is none, or it cannot be read: a scan can do without.
    pub(super) fn range_filter(
        &self,
        directory: &Directory,
        page: usize,
    ) -> Option<Arc<RangeFilter>> {
        let place =
            Some(directory.place_of(Section::RangeFilter, page)).filter(|it| !it.is_empty())?;
        let wanted = PagedPart::RangeFilter(place);
        // To fetch them takes the seek that they are there to save, so it is done only once.
        let fetched = || {
            let is_first = !self.stays_nearby
                && !self.extent.has_lent_range_filters.swap(true, Ordering::Relaxed);
            is_first.then(|| self.get(wanted.clone()).ok()?)?
        };
        let filter = Self::new(self.extent).nearby().get(wanted.clone()).ok()?.or_else(fetched);
        if let Some(Paged::RangeFilter(filter)) = filter { Some(filter) } else { None }
    }

    /// Whether a copy of `section` could be made without reading the extent.
    pub(crate) fn is_in_memory(&self, section: Section) -> bool {
        self.section_in_memory(section).is_some()
    }

    /// What a copy of `section` should hold. `None` for damaged range filters.
    pub(crate) fn stored(&self, section: Section) -> Result<Option<Bytes>> {
        let stored =
            self.section_in_memory(section).map_or_else(|| self.read_section(section), Ok)?;
        match section {
            _ if self.is_intact(section, &stored) => Ok(Some(stored)),
            Section::Index => self.rebuild_index().map(Some),
            Section::RangeFilter => Ok(None),
        }
    }

    /// For when it has a copy, or will get none.
    pub(crate) fn forget_stored(&self, section: Section) {
        self.extent.store.pages.remove(self.key_of_section(section));
    }

    /// For a new extent. Its pages are kept if there is room, and where seeks are dear its sections
    /// are kept until they have been copied.
    pub(super) fn admit(&self, index: Bytes, range_filter: Bytes) {
        let store = &self.extent.store;
        let keep = |wanted: PagedPart| {
            let paged = self.decode_from(&wanted, &index)?;
            store.pages.insert(self.key_of(&wanted), paged.clone(), false);
            Some(paged)
        };
        let directory = match self.needed_directory_place() {
            Some(place) => keep(PagedPart::Directory(place)),
            None => self.directory().ok().map(Paged::Directory),
        };
        if let Some(Paged::Directory(directory)) = directory {
            parts_of(&directory, Section::Index).for_each(|page| drop(keep(page)));
        }
        if store.shape.seeks_are_dear {
            store.pages.insert(self.key_of_section(Section::Index), Paged::Section(index), true);
            let key = self.key_of_section(Section::RangeFilter);
            store.pages.insert(key, Paged::Section(range_filter), false);
        }
    }

    /// For an extent that is gone. Pages whose directory is not in memory are left to age out.
    pub(super) fn forget(&self) {
        let pages = &self.extent.store.pages;
        let key =
            self.needed_directory_place().map(|place| self.key_of(&PagedPart::Directory(place)));
        let directory = match key.map(|key| pages.get(key, false)) {
            Some(Some(Paged::Directory(directory))) => Some(directory),
            Some(_) => None,
            None => Directory::of_one_page(&self.extent.info).map(Arc::new),
        };
        for section in Section::ALL {
            self.forget_stored(section);
            let parts = directory.iter().flat_map(|directory| parts_of(directory, section));
            parts.for_each(|wanted| pages.remove(self.key_of(&wanted)));
        }
        key.into_iter().for_each(|key| pages.remove(key));
    }

    /// Whether every part of `stored`, which is the whole section, decodes.
    pub(super) fn is_intact(&self, section: Section, stored: &[u8]) -> bool {
        let directory = match self.directory_place().filter(|_| section == Section::Index) {
            Some(place) => self.decode_from(&PagedPart::Directory(place), stored),
            None => self.directory().ok().map(Paged::Directory),
        };
        matches!(directory, Some(Paged::Directory(directory))
            if parts_of(&directory, section).all(|wanted| self.decode_from(&wanted, stored).is_some()))
    }

    /// `None` if it is damaged beyond healing, or is not nearby.
    #[inline]
    fn get(&self, wanted: PagedPart) -> Result<Option<Paged>> {
        let (pages, key) = (&self.extent.store.pages, self.key_of(&wanted));
        if let Some(paged) = pages.get(key, self.warms) {
            return Ok(Some(paged));
        }
        self.misses.set(self.misses.get() + 1);
        Ok(self.page_in(&wanted)?.inspect(|paged| pages.insert(key, paged.clone(), self.warms)))
    }

    fn page_in(&self, wanted: &PagedPart) -> Result<Option<Paged>> {
        let (Extent { info, store, .. }, (section, place)) = (self.extent, wanted.place());
        let from_memory =
            self.section_in_memory(section).and_then(|it| self.decode_from(wanted, &it));
        let nearby = from_memory
            .or_else(|| self.decode(wanted, &store.space.copy_of(info, section, place.clone())?));
        if nearby.is_some() || self.stays_nearby {
            return Ok(nearby);
        }
        let keep = |stored: Bytes| {
            let paged = self.decode_from(wanted, &stored)?;
            store.pages.insert(self.key_of_section(section), Paged::Section(stored), self.warms);
            Some(paged)
        };
        let paged = if store.shape.seeks_are_dear {
            keep(self.read_section(section)?)
        } else {
            let start = info.place_of(section).start;
            self.decode(wanted, &self.extent.read(start + place.start..start + place.end)?)
        };
        match paged {
            None if section == Section::Index => Ok(keep(self.rebuild_index()?)),
            paged => Ok(paged),
        }
    }

    /// `stored` is the whole section. One of format 1 that was healed has another length.
    fn decode_from(&self, wanted: &PagedPart, stored: &[u8]) -> Option<Paged> {
        let (_, place) = wanted.place();
        match self.extent.info.paging {
            Some(_) => self.decode(wanted, stored.get(place.start as usize..place.end as usize)?),
            None => self.decode(wanted, stored),
        }
    }

    fn decode(&self, wanted: &PagedPart, stored: &[u8]) -> Option<Paged> {
        let (Extent { info, salt, .. }, offset) = (self.extent, self.key_of(wanted).offset);
        Some(match wanted {
            PagedPart::Directory(_) => {
                Paged::Directory(Directory::decode(stored, *salt, offset, info)?.into())
            }
            PagedPart::Page(_) => {
                Paged::Page(IndexPage::decode(stored, *salt, offset, info)?.into())
            }
            PagedPart::RangeFilter(_) => {
                Paged::RangeFilter(RangeFilter::decode(stored, *salt, offset)?.into())
            }
        })
    }

    /// Heals a damaged index from the blocks that it describes.
    fn rebuild_index(&self) -> Result<Bytes> {
        let Extent { info, salt, .. } = self.extent;
        let bits = info.paging.map_or(FilterBits::for_run(0.0, 0.0), |paging| paging.bits);
        let mut builder = IndexBuilder::new(bits, info.paging.is_some(), info.end > info.index.end);
        let (blocks, mut offset) = (self.extent.read(0..info.index.start)?, EXTENT_HEADER_LEN);
        while offset < blocks.len() {
            let decoded = decompress_block(&blocks[offset..], *salt, offset as u64);
            let (rows, len) = decoded.ok_or_else(|| self.damaged())?;
            let rows = BlockRows::all_of(&Block { rows, first_row: RowNumber(0), seq: None });
            let rows = rows.filter(|rows| !rows.is_empty()).ok_or_else(|| self.damaged())?;
            rows.chunk_by(|a, b| a.number == b.number)
                .for_each(|of_key| builder.add(&of_key[0].key));
            offset += len;
            builder.end_block(offset as u64);
        }
        Ok(builder.finish(*salt).index.into())
    }

    fn read_section(&self, section: Section) -> Result<Bytes> {
        Ok(Bytes::copy_from_slice(&self.extent.read(self.extent.info.place_of(section))?))
    }

    fn section_in_memory(&self, section: Section) -> Option<Bytes> {
        let paged = self.extent.store.pages.get(self.key_of_section(section), false)?;
        if let Paged::Section(stored) = paged { Some(stored) } else { None }
    }

    fn directory_place(&self) -> Option<Range<u64>> {
        let info = &self.extent.info;
        info.paging.map(|paging| paging.directory..info.len_of(Section::Index))
    }

    /// `None` if there is only one page.
    fn needed_directory_place(&self) -> Option<Range<u64>> {
        self.directory_place().filter(|place| place.start >= PAGE_LEN as u64)
    }

    #[inline]
    fn key_of(&self, wanted: &PagedPart) -> BlockKey {
        let (section, place) = wanted.place();
        self.extent.key_of(self.extent.info.place_of(section).start + place.start)
    }

    /// No page starts within the header.
    fn key_of_section(&self, section: Section) -> BlockKey {
        self.extent.key_of(section as u64)
    }

    fn damaged(&self) -> Error {
        self.extent.damaged(self.extent.info.index.start, "an access filter")
    }
}

fn parts_of(directory: &Directory, section: Section) -> impl Iterator<Item = PagedPart> {
    let places = (0..directory.pages.len()).map(move |page| directory.place_of(section, page));
    places.filter(|place| !place.is_empty()).map(match section {
        Section::Index => PagedPart::Page,
        Section::RangeFilter => PagedPart::RangeFilter,
    })
}
