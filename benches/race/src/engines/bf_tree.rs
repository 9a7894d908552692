//! Bf-Tree, with direct I/O and no log, so nothing that it holds survives a killed process.
//!
//! With its log on, every put waits for a flush on a timer and is still never synced.

use anyhow::{Result, anyhow, bail};
use bf_tree::{BfTree, Config, LeafInsertResult, LeafReadResult, ScanReturnField, StorageBackend};

use super::{Check, CheckRecord, Engine, Resources};
use crate::workload::Key;

const NO_SYNC: &str = "Bf-Tree has no call that syncs a put.";
const KEY_LEN: usize = size_of::<Key>();
/// Room for a key and the longest value of any course.
const BUFFER_LEN: usize = 1024;

pub fn open(Resources { fast, memory, value_len, .. }: Resources<'_>) -> Result<BfTree> {
    let record_len = KEY_LEN + value_len;
    anyhow::ensure!(record_len <= BUFFER_LEN, "a record of {record_len} bytes is too long");
    let mut config = Config::default();
    config
        .file_path(fast.join("store.bftree"))
        // It has one request in flight for each thread, so its io_uring back ends overlap nothing.
        .storage_backend(StorageBackend::StdDirect)
        // This must be a power of two. Its inner nodes and its page table come on top.
        .cb_size_byte(1 << memory.ilog2())
        .cb_max_key_len(KEY_LEN)
        // Its mini-pages come in multiples of the shortest record, and so fit these exactly.
        .cb_min_record_size(record_len)
        .cb_max_record_size(record_len);
    BfTree::with_config(config, None).map_err(|error| anyhow!("{error:?}"))
}

impl Engine for BfTree {
    fn put(&self, key: &Key, value: &[u8]) -> Result<()> {
        match self.insert(key, value) {
            LeafInsertResult::Success => Ok(()),
            LeafInsertResult::InvalidKV(reason) => bail!(reason),
        }
    }

    fn put_synced(&self, _: &Key, _: &[u8]) -> Result<()> {
        bail!(NO_SYNC)
    }

    fn cannot_sync(&self) -> Option<&'static str> {
        Some(NO_SYNC)
    }

    fn get(&self, key: &Key, check: Check<'_>) -> Result<()> {
        let mut buffer = [0; BUFFER_LEN];
        match self.read(key, &mut buffer) {
            LeafReadResult::Found(len) => check(Some(&buffer[..len as usize])),
            LeafReadResult::NotFound | LeafReadResult::Deleted => check(None),
            LeafReadResult::InvalidKey => bail!("the key was refused"),
        }
    }

    fn scan(
        &self,
        from: &[u8],
        end: Option<&[u8]>,
        count: usize,
        check: CheckRecord<'_>,
    ) -> Result<()> {
        let cursor = match end {
            Some(end) => self.scan_with_end_key(from, end, ScanReturnField::KeyAndValue),
            None => self.scan_with_count(from, count, ScanReturnField::KeyAndValue),
        };
        let (mut cursor, mut buffer) = (cursor.map_err(|it| anyhow!("{it:?}"))?, [0; BUFFER_LEN]);
        for _ in 0..count {
            let Some((key_len, value_len)) = cursor.next(&mut buffer) else { break };
            let (key, value) = buffer[..key_len + value_len].split_at(key_len);
            // Its own bound includes the end.
            if Some(key) == end {
                break;
            }
            check(key, value)?;
        }
        Ok(())
    }

    /// It has no background work, and no call that writes its buffer out in place.
    fn settle(&self) -> Result<()> {
        Ok(())
    }
}
