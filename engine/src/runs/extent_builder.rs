//! An extent that is being filled in memory.

use std::sync::Arc;

use bytes::Bytes;

use super::block::{BLOCK_OVERHEAD, BlockBuilder, store_block};
use super::bloom::FilterBits;
use super::bounds::BoundCutter;
use super::crew::Crew;
use super::extent_info::{EXTENT_HEADER_LEN, Paging};
use super::index_builder::{IndexBuilder, StoredSections};
use super::makeup::MakeupBuilder;
use super::{Codec, Extent, ExtentInfo, Purpose, RunStore, WriteError};
use crate::device::Arena;
use crate::encoding::{Decoder, Put, Salt};
use crate::heat::{Cell, RowHeat};
use crate::ids::{ExtentId, RowNumber, Seq};
use crate::keys::{Key, Kind, Version};

pub(super) struct ExtentBuilder {
    info: ExtentInfo,
    salt: Salt,
    bits: FilterBits,
    first_key: Key,
    bytes: Arena,
    pub(super) block: BlockBuilder,
    /// Set where blocks are compressed in batches.
    pub(super) backlog: Option<Backlog>,
    keys: u32,
    index: IndexBuilder,
    makeup: MakeupBuilder,
    heat: Option<RowHeat>,
}

/// Blocks that have ended, and wait to be compressed together.
#[derive(Default)]
pub(super) struct Backlog {
    /// The rows of each, and where its keys end.
    blocks: Vec<(Vec<u8>, usize)>,
    /// Theirs and those of the open block. The index cannot take a key before it knows where the block is.
    keys: Vec<u8>,
    /// At least what they will add to the extent, with their part of the index.
    pub(super) len: usize,
}

impl ExtentBuilder {
    pub(super) fn new(
        store: &RunStore,
        codec: Codec,
        bits: FilterBits,
        heat: Option<RowHeat>,
    ) -> Self {
        let (id, shape) = (ExtentId(store.ids.draw()), store.shape);
        let mut bytes =
            Arena::new(shape.extent_size as usize + shape.block_size, store.space.alignment());
        bytes.extend_to(EXTENT_HEADER_LEN);
        Self {
            info: ExtentInfo::new(id, codec),
            salt: Salt::new(store.id, id.0),
            bits,
            first_key: Key::new(),
            bytes,
            block: BlockBuilder::default(),
            backlog: codec.is_dense().then(Backlog::default),
            keys: 0,
            index: IndexBuilder::new(bits, true, shape.seeks_are_dear),
            makeup: MakeupBuilder::default(),
            heat,
        }
    }

    /// At least what it would take, were it to end now.
    pub(super) fn stored_len(&self) -> usize {
        let waiting = self.backlog.as_ref().map_or(0, |backlog| backlog.len);
        self.bytes.len() + waiting + BLOCK_OVERHEAD + self.block.len() + self.index.stored_len()
    }

    /// A tombstone's value is ignored.
    pub(super) fn add(
        &mut self,
        key: &[u8],
        versions: &[(Version, impl AsRef<[u8]>)],
        is_copy: impl Fn(usize) -> bool,
        cell: Option<Cell>,
    ) {
        if self.keys == 0 {
            self.first_key = key.into();
        }
        if let Some((heat, cell)) = self.heat.as_mut().zip(cell) {
            heat.push(RowNumber(self.keys), cell);
        }
        self.keys += 1;
        match &mut self.backlog {
            Some(backlog) => {
                backlog.keys.put_string(key);
                backlog.len += IndexBuilder::most_for(key);
            }
            None => self.index.add(key),
        }
        let info = &mut self.info;
        info.copies += u64::from(is_copy(0));
        for (age, (version, value)) in versions.iter().enumerate() {
            let before = self.block.len();
            let value = if version.is_value() { value.as_ref() } else { &[] };
            self.block.add(key, *version, is_copy(age), value);
            self.makeup.add(*version, age == 0, (self.block.len() - before) as u64);
            info.rows += 1;
            info.old_rows += u64::from(age > 0);
            info.tombstones += u64::from(version.kind == Kind::Tombstone);
            (info.oldest, info.newest) =
                (info.oldest.min(version.seq), info.newest.max(version.seq));
            if let Some(expires) = version.expires {
                info.first_expiry =
                    if info.expiring == 0 { expires } else { info.first_expiry.min(expires) };
                info.last_expiry = info.last_expiry.max(expires);
                info.expiring += 1;
            }
        }
    }

    pub(super) fn end_block(&mut self, crew: &mut Crew) {
        if self.block.len() == 0 {
            return;
        }
        let rows = self.block.finish();
        if let Some(backlog) = &mut self.backlog {
            backlog.len += BLOCK_OVERHEAD + rows.len();
            return backlog.blocks.push((rows, backlog.keys.len()));
        }
        let compressed = crew.compress(&[&rows]).pop().flatten();
        store_block(rows, compressed, self.salt, &mut self.bytes);
        self.index.end_block(self.bytes.len() as u64);
    }

    /// After this, [`stored_len`](Self::stored_len) is as near as if nothing had ever waited.
    pub(super) fn store_backlog(&mut self, crew: &mut Crew) {
        let Some(Backlog { blocks, keys, .. }) = self.backlog.as_mut().map(std::mem::take) else {
            return;
        };
        let compressed = crew.compress(&Vec::from_iter(blocks.iter().map(|(rows, _)| &rows[..])));
        let mut start = 0;
        for ((rows, end), compressed) in blocks.into_iter().zip(compressed) {
            self.index_keys(&keys[std::mem::replace(&mut start, end)..end]);
            store_block(rows, compressed, self.salt, &mut self.bytes);
            self.index.end_block(self.bytes.len() as u64);
        }
        self.index_keys(&keys[start..]);
    }

    fn index_keys(&mut self, keys: &[u8]) {
        let mut reader = Decoder(keys);
        std::iter::from_fn(|| reader.string()).for_each(|key| self.index.add(key));
    }

    /// Writes it, unsynced. Its last block must have been ended, and the backlog stored.
    pub(super) fn write(
        self,
        store: &Arc<RunStore>,
        purpose: Purpose,
        purged: Seq,
        bounds: &mut BoundCutter,
    ) -> Result<Extent, WriteError> {
        let Self { mut info, salt, bits, first_key, mut bytes, index, makeup, mut heat, .. } = self;
        info.keys = bounds.cut(&first_key, index.last_key());
        (info.purged, info.makeup) = (purged, makeup.finish(info.last_expiry));
        let StoredSections { index, directory, range_filter } = index.finish(salt);
        let place = bytes.push(&index);
        info.index = place.start as u64..place.end as u64;
        info.end = bytes.push(&range_filter).end as u64;
        info.paging = Some(Paging { directory, bits });
        bytes.extend_to(bytes.len().next_multiple_of(store.space.sector()));

        info.spans =
            store.space.allocate(bytes.len() as u64, purpose)?.ok_or(WriteError::NoRoom)?;
        bytes[..EXTENT_HEADER_LEN].copy_from_slice(&info.header(store.id));
        let extent = Extent::new(info.into(), store);
        store.space.write(&extent.info, &bytes)?;
        extent.pager().admit(Bytes::from(index), Bytes::from(range_filter));
        heat.iter_mut().for_each(RowHeat::shrink_to_fit);
        *extent.row_heat.lock() = heat.map(Box::new);
        Ok(extent)
    }
}
