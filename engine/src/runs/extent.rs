//! Extents: written once, read by range and freed whole.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64};

use bytes::Bytes;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use super::block::{Block, decompress_block};
use super::page::{BlockAddress, Directory};
use super::sections::Pager;
use super::shortcut::Shortcut;
use super::{ExtentInfo, RunStore};
use crate::cache::BlockKey;
use crate::device::Chunk;
use crate::encoding::Salt;
use crate::heat::{HeatTable, RowHeat};
use crate::keys::KeyHash;
use crate::{Error, Result};

/// An extent in its space, which is freed when the last `Arc` of it is dropped.
pub(crate) struct Extent {
    pub(crate) info: Arc<ExtentInfo>,
    pub(super) salt: Salt,
    pub(super) store: Arc<RunStore>,
    pub(super) directory: Shortcut<Directory>,
    /// Of its rows. `None` until it is needed, and for good where rows have no heat.
    pub(crate) row_heat: Mutex<Option<Box<RowHeat>>>,
    /// Whether a scan has read its range filters from the extent itself.
    pub(super) has_lent_range_filters: AtomicBool,
    /// The range deletes up to this commit hide too little of it to be worth a purge.
    pub(super) spared_up_to: AtomicU64,
    /// The last survey that found it not worth rewriting.
    pub(crate) surveyed: AtomicU64,
}

impl Extent {
    pub(crate) fn new(info: Arc<ExtentInfo>, store: &Arc<RunStore>) -> Self {
        let salt = Salt::new(store.id, info.id.0);
        Self {
            info,
            salt,
            store: store.clone(),
            directory: Shortcut::default(),
            row_heat: Mutex::default(),
            has_lent_range_filters: false.into(),
            spared_up_to: 0.into(),
            surveyed: 0.into(),
        }
    }

    pub(crate) fn read(&self, range: Range<u64>) -> Result<Chunk> {
        self.store.space.read(&self.info, range)
    }

    /// For its index and its range filters.
    pub(crate) fn pager(&self) -> Pager<'_> {
        Pager::new(self)
    }

    /// Whether it surely lacks `key`. This reads nothing whose seeks are dear.
    pub(crate) fn rules_out(&self, key: &[u8], hash: KeyHash) -> bool {
        self.pager().nearby().page_for(key).is_ok_and(|page| !page.filter.may_contain(hash))
    }

    /// The heat of its rows, as it was saved if this is the first call. The index must not be held.
    pub(crate) fn heat(&self, table: &HeatTable) -> MappedMutexGuard<'_, RowHeat> {
        let load = || {
            let saved =
                self.store.space.saved_heat(&self.info).and_then(|it| RowHeat::from_note(&it));
            let mut heat = saved.unwrap_or_else(|| {
                RowHeat::filled(
                    table.row_scale(),
                    self.info.key_count().min(self.info.end),
                    table.unknown_row(),
                )
            });
            heat.coarsen(table.row_scale());
            Box::new(heat)
        };
        let (mut held, mut loaded) = (self.row_heat.lock(), None);
        // Other readers of the extent, and the migrator, must not wait for this one's disk.
        if held.is_none() {
            loaded = Some(MutexGuard::unlocked(&mut held, load));
        }
        MutexGuard::map(held, |heat| &mut **heat.get_or_insert_with(|| loaded.unwrap_or_else(load)))
    }

    pub(super) fn key_of(&self, offset: u64) -> BlockKey {
        BlockKey { extent: self.info.id, offset }
    }

    /// The block at `address`, which starts `stored`.
    pub(super) fn decode_block(&self, address: &BlockAddress, stored: &[u8]) -> Result<Block> {
        let decoded = decompress_block(stored, self.salt, address.bytes.start);
        Ok(self.block(address, decoded.ok_or_else(|| self.damaged_block(address))?.0))
    }

    pub(super) fn cached_block(&self, address: &BlockAddress, warms: bool) -> Option<Block> {
        let rows = self.store.caches.blocks.get(self.key_of(address.bytes.start), warms)?;
        Some(self.block(address, rows))
    }

    /// For a block that a reader had to read.
    pub(super) fn cache_block(&self, address: &BlockAddress, block: &Block) {
        let key = self.key_of(address.bytes.start);
        self.store.caches.count_block_miss(key, block.rows.len());
        self.store.caches.blocks.insert(key, block.rows.clone());
    }

    pub(super) fn damaged_block(&self, address: &BlockAddress) -> Error {
        self.damaged(address.bytes.start, "a block")
    }

    pub(crate) fn damaged(&self, offset: u64, part: &'static str) -> Error {
        self.store.space.damaged(&self.info, offset, part)
    }

    pub(super) fn block(&self, address: &BlockAddress, rows: Bytes) -> Block {
        let seq = self.info.renumbered.then_some(self.info.newest);
        Block { rows, first_row: address.first_row, seq }
    }
}

impl Drop for Extent {
    fn drop(&mut self) {
        self.store.space.release(&self.info);
        self.pager().forget();
    }
}
