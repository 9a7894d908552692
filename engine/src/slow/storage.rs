//! Reading and writing extents, on a disk or in a bucket.

use std::ops::Range;
use std::sync::Arc;

use super::block::Block;
use super::{Extent, Run, RunSet, SlowTier};
use crate::base::{Chunk, ExtentId, Medium, Name, Offset};
use crate::{Error, Result};

/// Bytes of an extent.
pub(super) type Wanted<'a> = (&'a Extent, Range<u64>);

impl SlowTier {
    pub(super) fn name_of(&self, id: ExtentId) -> Name {
        Name::Extent { store: self.store, id }
    }

    pub(super) fn read_extent(&self, extent: &Extent, range: Range<u64>) -> Result<Chunk> {
        self.read_from(&self.medium, extent, range)
    }

    pub(super) fn read_from(
        &self,
        medium: &Medium,
        extent: &Extent,
        range: Range<u64>,
    ) -> Result<Chunk> {
        match medium {
            Medium::Disk(disk) => disk.read_joined(&extent.locate(range)),
            Medium::Bucket(objects) => objects.read(self.name_of(extent.info.id), range),
        }
    }

    /// For reads that fail apart. Only a bucket has them in flight together: a disk has one arm.
    pub(super) fn read_each(&self, wanted: &[Wanted<'_>]) -> Vec<Result<Chunk>> {
        let wanted = wanted.iter().cloned();
        match &self.medium {
            Medium::Disk(_) => {
                wanted.map(|(extent, range)| self.read_extent(extent, range)).collect()
            }
            Medium::Bucket(objects) => objects
                .read_all(wanted.map(|(extent, range)| (self.name_of(extent.info.id), range))),
        }
    }

    /// Reads with all of the requests in flight together.
    pub(super) fn read_all(&self, wanted: &[Wanted<'_>]) -> Result<Vec<Chunk>> {
        let whole = |(extent, range): &Wanted<'_>| match extent.locate(range.clone())[..] {
            [span] => Some(span),
            _ => None,
        };
        match (self.medium.disk(), wanted.iter().map(whole).collect::<Option<Vec<_>>>()) {
            (Some(disk), Some(spans)) => disk.read_all(spans),
            _ => self.read_each(wanted).into_iter().collect(),
        }
    }

    /// `bytes` are the whole extent, and aligned for the medium.
    pub(super) fn write_to(&self, medium: &Medium, extent: &Extent, bytes: &[u8]) -> Result<()> {
        match medium {
            Medium::Disk(disk) => disk.write_split(&extent.info.spans, bytes),
            Medium::Bucket(objects) => objects.write(self.name_of(extent.info.id), bytes),
        }
    }

    /// Passes the block at `offset`, which starts `stored`, to `read`.
    pub(super) fn with_block<T>(
        &self,
        extent: &Extent,
        offset: u64,
        stored: &[u8],
        read: impl FnOnce(Block) -> Option<T>,
    ) -> Result<T> {
        let seq = extent.info.renumbered.then_some(extent.info.newest);
        let block = Block::decode(stored, extent.salt, offset, seq);
        block
            .and_then(|(block, _)| read(block))
            .ok_or_else(|| self.damaged(extent, offset, "a block"))
    }

    pub(super) fn damaged(&self, extent: &Extent, offset: u64, part: &'static str) -> Error {
        match &self.medium {
            Medium::Disk(disk) => {
                let place = extent.locate(offset..offset + 1);
                disk.damaged(place.first().map(|span| span.offset).unwrap_or_default(), part)
            }
            Medium::Bucket(objects) => objects.damaged(self.name_of(extent.info.id), offset, part),
        }
    }

    /// Where the damage is that `error` reports, if it reports any.
    pub(crate) fn site_of<'a>(
        &self,
        runs: &'a RunSet,
        error: &Error,
    ) -> Option<(&'a Run, &'a Arc<Extent>)> {
        let Error::Damaged { path, offset, .. } = error else { return None };
        let is_the_site = |extent: &&Arc<Extent>| match &self.medium {
            Medium::Disk(_) => extent.info.holds(Offset(*offset)),
            Medium::Bucket(objects) => objects.path_of(self.name_of(extent.info.id)) == *path,
        };
        runs.runs.iter().find_map(|run| Some((&**run, run.extents.iter().find(is_the_site)?)))
    }
}
