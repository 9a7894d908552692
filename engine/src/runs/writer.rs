//! Writing sorted rows into new extents.

use std::sync::Arc;

use super::block::BlockBuilder;
use super::codec::Compressor;
use super::extent_info::{EXTENT_HEADER_LEN, ExtentInfo, bound};
use super::index::ExtentIndexBuilder;
use super::range_filter::RangeFilterBuilder;
use super::sections::Decoded;
use super::{Codec, Extent, Purpose, Run, RunStore, Section, bloom};
use crate::Error;
use crate::device::Arena;
use crate::encoding::Salt;
use crate::ids::{ExtentId, MigrationId, RunId, Seq};
use crate::keys::{Key, Kind, Version};
use crate::layout::Shape;

/// Bounds an index, which is paged as a whole.
const MAX_KEYS: usize = 1 << 16;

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
    pub(crate) purpose: Purpose,
    bits_per_key: f64,
    purged: Seq,
    compressor: Compressor,
    open: Option<ExtentBuilder>,
    written: Written,
    store: Arc<RunStore>,
}

/// An extent that is being filled in memory.
struct ExtentBuilder {
    info: ExtentInfo,
    salt: Salt,
    bytes: Arena,
    block: BlockBuilder,
    index: ExtentIndexBuilder,
    range_filter: RangeFilterBuilder,
}

impl RunWriter {
    /// `share` is the part of the tier's records that the run will hold. The rows will have
    /// nothing that the range deletes up to `purged` have deleted.
    pub(crate) fn new(
        store: &Arc<RunStore>,
        codec: Codec,
        purpose: Purpose,
        share: f64,
        purged: Seq,
    ) -> Self {
        let written =
            Written { extents: Vec::new(), codec, failed_syncs: store.space.failed_syncs() };
        Self {
            purpose,
            bits_per_key: bloom::bits_per_key(share),
            compressor: Compressor::new(codec),
            purged,
            open: None,
            written,
            store: store.clone(),
        }
    }

    pub(super) fn extents(&self) -> usize {
        self.written.extents.len()
    }

    /// Adds all the versions of a key, newest first. Keys must ascend. A tombstone's value is ignored.
    pub(crate) fn add(
        &mut self,
        key: &[u8],
        versions: &[(Version, impl AsRef<[u8]>)],
    ) -> Result<(), WriteError> {
        if versions.is_empty() {
            return Ok(());
        }
        let shape = self.store.shape;
        let alone = needs_own_extent(shape, versions);
        if alone {
            self.flush()?;
        }
        let codec = self.written.codec;
        let open = self.open.get_or_insert_with(|| ExtentBuilder::new(&self.store, codec, key));
        let before = open.block.len();
        open.add(key, versions);
        let added = open.block.len() - before;
        if open.block.is_full(shape.block_size) {
            open.end_block(&mut self.compressor);
        }
        // Stop where another key like this one might not fit.
        let len = open.bytes.len()
            + open.block.len()
            + open.index.stored_len()
            + open.range_filter.stored_len()
            + added;
        if alone || len as u64 >= shape.extent_size || open.index.keys() >= MAX_KEYS {
            self.flush()?;
        }
        Ok(())
    }

    /// Adds an extent of another run as it is.
    pub(super) fn adopt(&mut self, extent: Arc<Extent>) -> Result<(), WriteError> {
        self.flush()?;
        self.written.extents.push(extent);
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<Written, WriteError> {
        self.flush().map(|()| self.written)
    }

    fn flush(&mut self) -> Result<(), WriteError> {
        let Some(mut open) = self.open.take() else { return Ok(()) };
        open.end_block(&mut self.compressor);
        let store = &self.store;
        let ExtentBuilder { mut info, salt, mut bytes, index, range_filter, .. } = open;
        info.purged = self.purged;
        info.last = bound(index.last_key()).into();
        let Some(index) = index.finish(self.bits_per_key) else { return Ok(()) };
        info.index.start = bytes.len() as u64;
        bytes.push(&index.encode(salt, info.index.start));
        info.index.end = bytes.len() as u64;
        let range_filter = bytes.push(&range_filter.finish(salt, info.index.end));
        info.end = bytes.len() as u64;
        bytes.extend_to(bytes.len().next_multiple_of(store.space.sector()));

        let spans = store.space.allocate(bytes.len() as u64, self.purpose)?;
        info.spans = spans.ok_or(WriteError::NoRoom)?;
        bytes[..EXTENT_HEADER_LEN].copy_from_slice(&info.header(store.id));
        let extent = Extent::new(info, store);
        store.space.write(&extent.info, &bytes)?;
        store.sections.insert(extent.info.id, Decoded::Index(Arc::new(index)));
        store.sections.admit(&extent, Section::RangeFilter, &bytes[range_filter]);
        self.written.extents.push(Arc::new(extent));
        Ok(())
    }
}

impl ExtentBuilder {
    fn new(store: &RunStore, codec: Codec, first_key: &[u8]) -> Self {
        let id = ExtentId(store.ids.draw());
        let info = ExtentInfo { first: bound(first_key).into(), ..ExtentInfo::new(id, codec) };
        let capacity = store.shape.extent_size as usize + store.shape.block_size;
        let mut bytes = Arena::new(capacity, store.space.alignment());
        bytes.extend_to(EXTENT_HEADER_LEN);
        let salt = Salt::new(store.id, id.0);
        Self {
            info,
            salt,
            bytes,
            block: BlockBuilder::default(),
            index: ExtentIndexBuilder::default(),
            range_filter: RangeFilterBuilder::default(),
        }
    }

    fn add(&mut self, key: &[u8], versions: &[(Version, impl AsRef<[u8]>)]) {
        let info = &mut self.info;
        self.index.add(key);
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
            self.index.end_block(self.bytes.len() as u64);
            self.range_filter.end_block();
        }
    }
}

/// A key with large values gets an extent to itself, which a merge short of space can adopt.
pub(super) fn needs_own_extent(shape: Shape, versions: &[(Version, impl AsRef<[u8]>)]) -> bool {
    let values = versions.iter().filter(|(version, _)| version.is_value());
    values.map(|(_, value)| value.as_ref().len() as u64).sum::<u64>() > shape.extent_size / 2
}
