//! Writing sorted rows into new extents.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::block::BlockBuilder;
use super::codec::Compressor;
use super::extent::{ExtentInfo, HEADER_LEN, bound};
use super::outline::OutlineBuilder;
use super::outlines::Paged;
use super::range_filter::RangeFilterBuilder;
use super::{Claim, Codec, Extent, Part, Run, SlowTier, bloom};
use crate::Error;
use crate::base::{Arena, ExtentId, Key, Kind, MigrationId, RunId, Salt, Seq, Version};

/// Bounds an outline, which is paged as a whole.
const MAX_KEYS: usize = 1 << 16;
/// Background work waits for foreground reads, but only this often before each request.
const YIELDS: usize = 8;
const YIELD_TIME: Duration = Duration::from_millis(2);

#[derive(Debug)]
pub(crate) enum WriteError {
    NoRoom,
    Failed(Error),
}

impl From<Error> for WriteError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// Extents that are on the device, but neither synced nor in any run. Dropping them frees them.
pub(crate) struct Written {
    pub(crate) extents: Vec<Arc<Extent>>,
    pub(super) codec: Codec,
    /// The device's count of failed syncs before the first was written.
    pub(crate) failed_syncs: u64,
}

impl Written {
    /// Makes every row count as part of the commit `seq`. The extents must not be shared yet.
    pub(crate) fn renumber(&mut self, seq: Seq) {
        for Extent { info, .. } in self.extents.iter_mut().filter_map(Arc::get_mut) {
            (info.oldest, info.newest, info.renumbered) = (seq, seq, true);
        }
    }

    /// What the extents will add to the manifest.
    pub(crate) fn manifest_len(&self) -> u64 {
        let mut encoded = Vec::new();
        self.extents.iter().for_each(|extent| extent.info.encode(&mut encoded));
        encoded.len() as u64
    }

    pub(crate) fn into_run(self, id: RunId, migration: MigrationId) -> Run {
        Run { id, migration, codec: self.codec, floor: Key::new(), extents: self.extents }
    }
}

pub(crate) struct RunWriter {
    pub(crate) claim: Claim,
    bits_per_key: f64,
    purged: Seq,
    compressor: Compressor,
    draft: Option<Draft>,
    written: Written,
}

/// An extent that is being filled in memory.
struct Draft {
    info: ExtentInfo,
    salt: Salt,
    bytes: Arena,
    block: BlockBuilder,
    outline: OutlineBuilder,
    range_filter: RangeFilterBuilder,
}

impl RunWriter {
    /// `share` is the part of the slow tier's records that the run will hold. The rows will have
    /// nothing that the range deletes up to `purged` have deleted.
    pub(crate) fn new(
        slow: &SlowTier,
        codec: Codec,
        claim: Claim,
        share: f64,
        purged: Seq,
    ) -> Self {
        let written =
            Written { extents: Vec::new(), codec, failed_syncs: slow.medium.failed_syncs() };
        Self {
            claim,
            bits_per_key: bloom::bits_per_key(share),
            compressor: Compressor::new(codec),
            purged,
            draft: None,
            written,
        }
    }

    pub(super) fn extents(&self) -> usize {
        self.written.extents.len()
    }

    /// Adds all the versions of a key, newest first. Keys must ascend. A tombstone's value is ignored.
    pub(crate) fn add(
        &mut self,
        slow: &SlowTier,
        key: &[u8],
        versions: &[(Version, impl AsRef<[u8]>)],
    ) -> Result<(), WriteError> {
        if versions.is_empty() {
            return Ok(());
        }
        let alone = slow.needs_own_extent(versions);
        if alone {
            self.flush(slow)?;
        }
        let codec = self.written.codec;
        let draft = self.draft.get_or_insert_with(|| Draft::new(slow, codec, key));
        let before = draft.block.len();
        draft.add(key, versions);
        let added = draft.block.len() - before;
        if draft.block.is_full(slow.shape.block_size) {
            draft.end_block(&mut self.compressor);
        }
        // Stop where another key like this one might not fit.
        let len = draft.bytes.len()
            + draft.block.len()
            + draft.outline.stored_len()
            + draft.range_filter.stored_len()
            + added;
        if alone || len as u64 >= slow.shape.extent_size || draft.outline.keys() >= MAX_KEYS {
            self.flush(slow)?;
        }
        Ok(())
    }

    /// Adds an extent of another run as it is.
    pub(super) fn adopt(&mut self, slow: &SlowTier, extent: Arc<Extent>) -> Result<(), WriteError> {
        self.flush(slow)?;
        self.written.extents.push(extent);
        Ok(())
    }

    pub(crate) fn finish(mut self, slow: &SlowTier) -> Result<Written, WriteError> {
        self.flush(slow).map(|()| self.written)
    }

    fn flush(&mut self, slow: &SlowTier) -> Result<(), WriteError> {
        let Some(mut draft) = self.draft.take() else { return Ok(()) };
        draft.end_block(&mut self.compressor);
        let Draft { mut info, salt, mut bytes, outline, range_filter, .. } = draft;
        info.purged = self.purged;
        info.last = bound(outline.last_key()).into();
        let Some(outline) = outline.finish(self.bits_per_key) else { return Ok(()) };
        info.outline.start = bytes.len() as u64;
        bytes.push(&outline.encode(salt, info.outline.start));
        info.outline.end = bytes.len() as u64;
        let range_filter = bytes.push(&range_filter.finish(salt, info.outline.end));
        info.end = bytes.len() as u64;
        bytes.extend_to(bytes.len().next_multiple_of(slow.medium.sector()));

        let spans =
            slow.holdings.space.lock().allocate(&slow.medium, bytes.len() as u64, self.claim)?;
        info.spans = spans.ok_or(WriteError::NoRoom)?;
        bytes[..HEADER_LEN].copy_from_slice(&info.header(slow.store));
        let extent = Extent::new(info, slow.store, &slow.holdings);
        slow.yield_to_foreground();
        // Only then is a bucket sure to stay within the capacity.
        slow.delete_orphans()?;
        slow.write_to(&slow.medium, &extent, &bytes)?;
        slow.remember(&extent, Paged::Outline(Arc::new(outline)));
        extent
            .decode(Part::RangeFilter, &bytes[range_filter])
            .into_iter()
            .for_each(|part| slow.remember(&extent, part));
        self.written.extents.push(Arc::new(extent));
        Ok(())
    }
}

impl Draft {
    fn new(slow: &SlowTier, codec: Codec, first_key: &[u8]) -> Self {
        let id = ExtentId(slow.ids.draw());
        let info = ExtentInfo { first: bound(first_key).into(), ..ExtentInfo::new(id, codec) };
        let capacity = slow.shape.extent_size as usize + slow.shape.block_size;
        let mut bytes = Arena::new(capacity, slow.medium.alignment());
        bytes.extend_to(HEADER_LEN);
        let salt = Salt::new(slow.store, id.0);
        Self {
            info,
            salt,
            bytes,
            block: BlockBuilder::default(),
            outline: OutlineBuilder::default(),
            range_filter: RangeFilterBuilder::default(),
        }
    }

    fn add(&mut self, key: &[u8], versions: &[(Version, impl AsRef<[u8]>)]) {
        let info = &mut self.info;
        self.outline.add(key);
        self.range_filter.add(key);
        for (age, (version, value)) in versions.iter().enumerate() {
            self.block.add(key, *version, if version.is_value() { value.as_ref() } else { &[] });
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

    fn end_block(&mut self, compressor: &mut Compressor) {
        if self.block.len() > 0 {
            self.block.finish(compressor, self.salt, &mut self.bytes);
            self.outline.end_block(self.bytes.len() as u64);
            self.range_filter.end_block();
        }
    }
}

impl SlowTier {
    /// A key with large values gets an extent to itself, which a merge short of space can adopt.
    pub(super) fn needs_own_extent(&self, versions: &[(Version, impl AsRef<[u8]>)]) -> bool {
        let len: usize = versions
            .iter()
            .filter(|(version, _)| version.is_value())
            .map(|(_, value)| value.as_ref().len())
            .sum();
        len as u64 > self.shape.extent_size / 2
    }

    pub(super) fn yield_to_foreground(&self) {
        for _ in (0..YIELDS)
            .take_while(|_| self.shape.yields && self.foreground_reads.load(Ordering::Relaxed) > 0)
        {
            std::thread::sleep(YIELD_TIME);
        }
    }
}
