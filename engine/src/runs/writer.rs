//! Writing sorted rows into new extents.

use std::sync::Arc;

use super::block::{BLOCK_OVERHEAD, ROW_OVERHEAD};
use super::bloom::FilterBits;
use super::bounds::{BOUND_LEN, BoundCoder, BoundCutter};
use super::crew::Crew;
use super::extent_builder::ExtentBuilder;
use super::index_builder::IndexBuilder;
use super::{Codec, Extent, Piece, Purpose, Run, RunStore};
use crate::Error;
use crate::heat::{Cell, RowHeat, RowScale};
use crate::ids::{MigrationId, RunId, Seq};
use crate::keys::Version;
use crate::layout::Shape;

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
        for extent in self.extents.iter_mut().filter_map(Arc::get_mut) {
            let info = Arc::make_mut(&mut extent.info);
            (info.oldest, info.newest, info.renumbered) = (seq, seq, true);
        }
    }

    /// What the extents will add to the manifest.
    pub(crate) fn manifest_len(&self) -> u64 {
        let (mut encoded, mut bounds) = (Vec::new(), BoundCoder::default());
        self.extents.iter().for_each(|extent| extent.info.encode(&mut bounds, &mut encoded));
        (encoded.len() + self.extents.len()) as u64
    }

    pub(crate) fn into_run(self, id: RunId, migration: MigrationId) -> Run {
        let pieces = self.extents.into_iter().map(Piece::from).collect();
        let mut run = Run { id, migration, codec: self.codec, pieces };
        run.order_bounds();
        run
    }
}

pub(crate) struct RunWriter {
    pub(crate) purpose: Purpose,
    /// Set it for rows that come with heat.
    pub(crate) row_scale: Option<RowScale>,
    bits: FilterBits,
    purged: Seq,
    crew: Crew,
    open: Option<ExtentBuilder>,
    bounds: BoundCutter,
    written: Written,
    store: Arc<RunStore>,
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
        Self {
            purpose,
            row_scale: None,
            bits: FilterBits::for_run(store.shape.false_positives, share),
            purged,
            crew: Crew::new(codec, store.staffing.within(store.shape)),
            open: None,
            bounds: BoundCutter::new(store.space.prefix_allowance()),
            written: Written {
                extents: Vec::new(),
                codec,
                failed_syncs: store.space.failed_syncs(),
            },
            store: store.clone(),
        }
    }

    /// Those that have been written.
    pub(crate) fn extents(&self) -> usize {
        self.written.extents.len()
    }

    /// Of the last of them.
    pub(super) fn last_bound_len(&self) -> usize {
        self.written.extents.last().map_or(0, |extent| extent.info.keys.end.len().max(BOUND_LEN))
    }

    pub(crate) fn extent_size(&self) -> u64 {
        self.store.shape.extent_size
    }

    /// Whether these rows would be the first of another extent. The one before is then written.
    pub(crate) fn make_way(
        &mut self,
        key: &[u8],
        versions: &[(Version, impl AsRef<[u8]>)],
    ) -> Result<bool, WriteError> {
        let (shape, len) =
            (self.store.shape, key.len() + values_len(versions) + ROW_OVERHEAD * versions.len());
        let Some(open) = &mut self.open else { return Ok(true) };
        if shape.is_strict && open.block.len() + len + BLOCK_OVERHEAD > shape.block_size {
            open.end_block(&mut self.crew);
        }
        let is_full = match shape.is_strict {
            true => {
                (open.stored_len() + len + IndexBuilder::most_for(key)) as u64 > shape.extent_size
            }
            false => needs_own_extent(shape, versions),
        };
        if is_full {
            self.flush()?;
        }
        Ok(is_full)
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
        self.make_way(key, versions)?;
        self.push(key, versions, |_| false, None)
    }

    /// The same, after [`make_way`](Self::make_way), for a row of a fast run. `is_copy` is asked
    /// about each version's index.
    pub(crate) fn push(
        &mut self,
        key: &[u8],
        versions: &[(Version, impl AsRef<[u8]>)],
        is_copy: impl Fn(usize) -> bool,
        cell: Option<Cell>,
    ) -> Result<(), WriteError> {
        let shape = self.store.shape;
        let open = self.open.get_or_insert_with(|| {
            ExtentBuilder::new(
                &self.store,
                self.written.codec,
                self.bits,
                self.row_scale.map(RowHeat::new),
            )
        });
        let before = open.block.len();
        open.add(key, versions, is_copy, cell);
        let added = open.block.len() - before;
        if open.block.is_full(shape.block_size) {
            open.end_block(&mut self.crew);
        }
        if shape.is_strict {
            return Ok(());
        }
        // Stop where another key like this one might not fit.
        let may_be_full =
            |open: &ExtentBuilder| (open.stored_len() + added) as u64 >= shape.extent_size;
        if may_be_full(open)
            || open.backlog.as_ref().is_some_and(|it| it.len >= shape.backlog_size())
        {
            open.store_backlog(&mut self.crew);
        }
        let is_full = needs_own_extent(shape, versions) || may_be_full(open);
        if is_full { self.flush() } else { Ok(()) }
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
        open.end_block(&mut self.crew);
        open.store_backlog(&mut self.crew);
        let extent = open.write(&self.store, self.purpose, self.purged, &mut self.bounds)?;
        self.written.extents.push(extent.into());
        Ok(())
    }
}

/// A key with large values gets an extent to itself, which a merge short of space can adopt.
pub(super) fn needs_own_extent(shape: Shape, versions: &[(Version, impl AsRef<[u8]>)]) -> bool {
    values_len(versions) as u64 > shape.extent_size / 2
}

fn values_len(versions: &[(Version, impl AsRef<[u8]>)]) -> usize {
    versions.iter().filter(|(version, _)| version.is_value()).map(|(_, it)| it.as_ref().len()).sum()
}
