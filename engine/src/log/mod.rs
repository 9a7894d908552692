//! The log on the fast tier, which is itself the store, and its index in memory.
//!
//! Locks are taken in this order: the tail, the index, the staging ring.

mod books;
mod checkpoint;
mod departures;
mod directive;
mod entry;
mod fetched;
mod frame;
mod free_segments;
mod group_sync;
mod image;
mod index;
mod keyspace_usage;
#[cfg(any(test, feature = "fuzzing"))]
#[path = "../../mutation/log.rs"]
pub(crate) mod mutation;
mod note_id;
mod packed;
mod placed_usage;
mod primitives;
mod reader;
mod record_set;
mod recover;
mod replay;
mod ring;
mod segment;
mod segment_builder;
mod size_classes;
mod state;
mod summary;
mod survivors;
mod usage;
mod value;
#[cfg(feature = "internals")]
mod verify;
mod walk;
mod writer;

use std::ops::ControlFlow;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use crate::Result;
use crate::cache::Caches;
use crate::device::Disk;
use crate::ids::{IdSource, LogPosition, StoreId};
use crate::keys::{Direction, KeyRange};
use crate::layout::Geometry;
pub(crate) use checkpoint::Checkpoint;
pub(crate) use directive::{Definition, Directive};
pub(crate) use entry::{Entry, LogVersion};
pub(crate) use frame::{Head, Record, Role};
pub(crate) use index::Index;
pub(crate) use note_id::NoteId;
pub(crate) use reader::LogReader;
pub(crate) use record_set::{LogRecordId, RecordSet};
pub(crate) use recover::Recovery;
pub(crate) use segment::{Pinned, Place, Segment};
pub(crate) use size_classes::SizeClass;
pub(crate) use state::LogState;
pub(crate) use survivors::Survivors;
pub(crate) use usage::SegmentUsage;
pub(crate) use value::{StoredValue, plain_value};
#[cfg(feature = "internals")]
pub(crate) use verify::verify_segment;
pub(crate) use writer::LogWriter;

/// Records are short below this length in the log. They are spilled soon.
pub(crate) const SHORT_RECORD: u32 = 256;
/// Entries visited in one hold of the index.
const STRIDE: usize = 512;

pub(crate) struct Log {
    pub(crate) disk: Disk,
    pub(crate) geometry: Geometry,
    pub(crate) index: RwLock<Index>,
    pub(crate) space: Mutex<free_segments::FreeSegments>,
    store: StoreId,
    ids: Arc<IdSource>,
    /// They lend the memory for images of segments.
    caches: Arc<Caches>,
    tail: Mutex<writer::Tail>,
    ring: ring::StagingRing,
    group_sync: group_sync::GroupSync,
}

impl Log {
    /// Waits for the right to append.
    pub(crate) fn writer(&self) -> LogWriter<'_> {
        LogWriter::new(self)
    }

    pub(crate) fn reader(&self) -> LogReader<'_> {
        LogReader { log: self, warms: false }
    }

    /// How much has been appended since the store was opened.
    pub(crate) fn head(&self) -> LogPosition {
        self.ring.head()
    }

    pub(crate) fn has_backlog(&self) -> bool {
        self.ring.has_backlog()
    }

    /// Moves every whole sector from staging to the device, without a sync.
    pub(crate) fn write_backlog(&self) -> Result<()> {
        self.ring.write_up_to(&self.disk, self.ring.head())
    }

    /// Makes every record appended so far durable.
    pub(crate) fn sync(&self) -> Result<()> {
        self.disk.check_writable()?;
        let target = self.writer().records_end();
        self.group_sync.lead_or_follow(target, || self.flush())
    }

    /// Makes the log durable, and everything else that has been written to the tier.
    pub(crate) fn sync_all(&self) -> Result<()> {
        self.group_sync.lead_or_follow(group_sync::EVERYTHING, || self.flush())
    }

    fn flush(&self) -> Result<()> {
        let end = self.writer().pad()?;
        self.group_sync.begin_flush(end);
        self.ring.write_up_to(&self.disk, end)?;
        self.ring.zero_ahead(&self.disk, |segment| self.space.lock().is_new(segment))?;
        self.disk.sync()?;
        if self.group_sync.end_flush(end) {
            self.writer().mark_durable()?;
        }
        Ok(())
    }

    /// Gives the caches back what they have lent. Reads earn a segment its image again.
    pub(crate) fn drop_images(&self) {
        self.short_segments().iter().for_each(|segment| segment.image.set(None));
    }

    /// Drops the images that have not been earned again since the last review.
    pub(crate) fn review_images(&self) {
        self.short_segments().iter().for_each(|segment| segment.image.review());
    }

    fn short_segments(&self) -> Vec<Arc<Segment>> {
        let index = self.index.read();
        index
            .segments
            .iter()
            .map(|it| &it.segment)
            .filter(|it| it.image_len() > 0)
            .cloned()
            .collect()
    }

    /// Visits the entries in `range` without keeping writers out for long. The range is left
    /// starting at the entry for which `visit` broke, or empty.
    pub(crate) fn visit_index(
        &self,
        range: &mut KeyRange,
        mut visit: impl FnMut(&Index, &[u8], &dyn Fn() -> Entry) -> ControlFlow<()>,
    ) {
        let mut stopped = false;
        while !stopped && !range.is_empty() {
            let (index, mut left, mut resume) = (self.index.read(), STRIDE, range.end.clone());
            let _ = index.scan(range, Direction::Forward, |key, entry| {
                stopped = left > 0 && visit(&index, key, entry).is_break();
                if stopped || left == 0 {
                    resume = key.into();
                    return ControlFlow::Break(());
                }
                left -= 1;
                ControlFlow::Continue(())
            });
            range.start = resume;
        }
    }
}
