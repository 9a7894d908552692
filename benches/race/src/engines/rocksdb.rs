//! RocksDB with direct I/O, so that the page cache does not add to its memory.

use anyhow::{Context, Result};
use rocksdb::{
    BlockBasedOptions, BlockBasedTablePinningTier, Cache, ColumnFamilyDescriptor, DB,
    DBCompressionType, DBPath, DEFAULT_COLUMN_FAMILY_NAME, DataBlockIndexType, LruCacheOptions,
    Options, ReadOptions, WaitForCompactOptions, WriteOptions,
};

use super::{Check, CheckRecord, Contender, Engine, Resources};
use crate::process;
use crate::workload::Key;

/// A flash cache would hold its contents compressed, and memory does not.
const FLASH_GAIN: u64 = 2;
const FULL_SCAN_READAHEAD: usize = 2 << 20;
const SHARD_BYTES: usize = 16 << 20;

/// RocksDB leaves io_uring off, even where it is built in, unless the program defines this.
#[unsafe(no_mangle)]
extern "C" fn RocksDbIOUringEnable() -> bool {
    true
}

pub fn open(resources: Resources<'_>, variant: Contender) -> Result<DB> {
    let Resources { fast, fast_bytes, slow, memory, .. } = resources;
    let mut options = Options::default();
    options.create_if_missing(true);
    options.set_use_direct_reads(true);
    options.set_use_direct_io_for_flush_and_compaction(true);
    options.set_compression_type(DBCompressionType::Lz4);
    options.set_max_background_jobs(4);
    // A log that is written over syncs faster than a new one.
    options.set_recycle_log_file_num(2);

    // Two of these. Writes are few beside reads where there is an HDD.
    let memtable = if slow.is_some() { memory / 8 } else { memory / 5 };
    options.set_write_buffer_size(memtable as usize);
    options.set_memtable_prefix_bloom_ratio(0.02);
    options.set_memtable_whole_key_filtering(true);

    let (cache, flash) = ((memory - 2 * memtable) as usize, (FLASH_GAIN * fast_bytes) as usize);
    // Beside a row cache, the block cache holds the indexes and the filters.
    let (row_cache, block_cache) = match variant {
        Contender::RocksdbRows => (Some(cache / 3 * 2), cache / 3),
        Contender::RocksdbFlash => (None, cache + flash),
        Contender::RocksdbFlashRows => (Some(flash), cache),
        _ => (None, cache),
    };
    if let Some(size) = row_cache {
        options.set_row_cache(&Cache::new_lru_cache(size));
    }
    let mut tables = BlockBasedOptions::default();
    if slow.is_none() {
        // Its lookups take no lock. The filters and indexes are small beside it, and are charged
        // to it, but pinned, so that a get does not look them up.
        tables.set_block_cache(&Cache::new_hyper_clock_cache(block_cache, 0));
        tables.set_unpartitioned_pinning_tier(BlockBasedTablePinningTier::All);
    } else {
        let mut sharding = LruCacheOptions::default();
        sharding.set_capacity(block_cache);
        // By default a shard can be smaller than a table's filter, which is then read again for
        // every get.
        sharding.set_num_shard_bits((block_cache / SHARD_BYTES).max(2).ilog2() as i32);
        tables.set_block_cache(&Cache::new_lru_cache_opts(&sharding));
    }
    tables.set_bloom_filter(10.0, false);
    tables.set_cache_index_and_filter_blocks(true);
    tables.set_pin_l0_filter_and_index_blocks_in_cache(true);
    tables.set_index_block_restart_interval(16);
    tables.set_data_block_index_type(DataBlockIndexType::BinaryAndHash);
    options.set_block_based_table_factory(&tables);

    let mut home = fast;
    if !variant.uses_fast_disk() {
        home = slow.context("a flash cache needs a slow disk")?;
    } else if let Some(slow) = slow {
        // Levels 0 to 2 take 1, 1 and 10 parts, and so just fit the fast path.
        options.set_level_compaction_dynamic_level_bytes(false);
        options.set_max_bytes_for_level_base(fast_bytes / 25 * 2);
        options.set_target_file_size_base(fast_bytes / 25);
        options.set_db_paths(&[DBPath::new(fast, fast_bytes)?, DBPath::new(slow, u64::MAX)?]);
    }
    // Only a family that is opened by name has a handle for batched gets.
    let family = ColumnFamilyDescriptor::new(DEFAULT_COLUMN_FAMILY_NAME, options.clone());
    Ok(DB::open_cf_descriptors(&options, home, [family])?)
}

impl Engine for DB {
    fn put(&self, key: &Key, value: &[u8]) -> Result<()> {
        Ok(DB::put(self, key, value)?)
    }

    fn put_synced(&self, key: &Key, value: &[u8]) -> Result<()> {
        let mut synced = WriteOptions::default();
        synced.set_sync(true);
        Ok(self.put_opt(key, value, &synced)?)
    }

    fn get(&self, key: &Key, check: Check<'_>) -> Result<()> {
        check(self.get_pinned(key)?.as_deref())
    }

    fn multi_get(&self, keys: &[Key], check: Check<'_>) -> Result<()> {
        let family = self.cf_handle(DEFAULT_COLUMN_FAMILY_NAME).context("no default family")?;
        let mut overlapped = ReadOptions::default();
        overlapped.set_async_io(true);
        let values = self.batched_multi_get_cf_opt(family, keys, false, &overlapped);
        values.into_iter().try_for_each(|value| check(value?.as_deref()))
    }

    /// No call tells, so this looks for the ring that the last `multi_get` would have used.
    fn multi_get_handicap(&self) -> Result<Option<&'static str>> {
        let handicap =
            "This RocksDB did not use io_uring, so its `multi_get` read one block at a time.";
        Ok((!process::has_used_io_uring()?).then_some(handicap))
    }

    fn scan(
        &self,
        from: &[u8],
        end: Option<&[u8]>,
        count: usize,
        check: CheckRecord<'_>,
    ) -> Result<()> {
        let mut options = ReadOptions::default();
        end.into_iter().for_each(|end| options.set_iterate_upper_bound(end));
        // A scan of everything would otherwise grow its reads from 8 KiB for each table, and push
        // every other block out of the cache.
        if end.is_none() && count == usize::MAX {
            options.set_readahead_size(FULL_SCAN_READAHEAD);
            options.set_async_io(true);
            options.fill_cache(false);
        }
        let mut cursor = self.raw_iterator_opt(options);
        cursor.seek(from);
        for _ in 0..count {
            let Some((key, value)) = cursor.item() else { break };
            check(key, value)?;
            cursor.next();
        }
        Ok(cursor.status()?)
    }

    fn settle(&self) -> Result<()> {
        self.flush_wal(true)?;
        Ok(self.wait_for_compact(&WaitForCompactOptions::default())?)
    }
}
