//! Reading and writing extents, on a disk or in a bucket.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use super::arbiter::Arbiter;
use super::free_space::FreeSpace;
use super::orphans::Orphans;
use crate::device::{Chunk, Disk, FreeList, ObjectName, Span, Storage};
use crate::ids::{ExtentId, Offset, StoreId};
use crate::layout::Shape;
use crate::log::{Log, NoteId};
use crate::runs::{
    ExtentBytes, ExtentInfo, Purpose, RunContext, RunSetState, Section, Space, Spans,
};
use crate::{Error, Result};

const DISK_READ_AHEAD: (u64, usize) = (4 << 20, 1);
const BUCKET_READ_AHEAD: (u64, usize) = (1 << 20, 8);

/// The note that spares a reader from fetching a section from the slow tier.
pub(crate) fn note_of_copy(extent: ExtentId, section: Section) -> NoteId {
    match section {
        Section::Index => NoteId::ExtentIndex(extent),
        Section::RangeFilter => NoteId::RangeFilter(extent),
    }
}

pub(crate) struct SlowSpace {
    pub(super) storage: Storage,
    pub(super) free: Mutex<FreeSpace>,
    store: StoreId,
    log: Option<Arc<Log>>,
    /// `None` on a disk, where freed space is written over or discarded.
    orphans: Option<Orphans>,
    /// Only a disk's background work asks it: a bucket serves many requests at once.
    arbiter: Arbiter,
}

impl SlowSpace {
    pub(super) fn new(
        storage: Storage,
        shape: Shape,
        RunContext { id: store, ids, .. }: &RunContext,
        state: &RunSetState,
        log: Option<Arc<Log>>,
        has_threads: bool,
    ) -> Result<Self> {
        Ok(Self {
            free: Mutex::new(FreeSpace::new(&storage, shape, state.spans())?),
            orphans: storage.bucket().map(|_| Orphans::new(*store, state, ids)),
            arbiter: Arbiter::new(has_threads),
            store: *store,
            log,
            storage,
        })
    }

    /// Whether the filesystem is keeping the tier from growing.
    pub(crate) fn is_blocked(&self) -> bool {
        self.free.lock().is_blocked()
    }

    pub(crate) fn free_list(&self) -> &Mutex<dyn FreeList> {
        &self.free
    }

    /// Asks the filesystem again, if it refused before.
    pub(crate) fn retry_growth(&self) -> Result<()> {
        self.free.lock().retry_growth(&self.storage)
    }

    /// Has `notify` called whenever there is a new object to delete.
    pub(crate) fn on_orphan(&self, notify: impl Fn() + Send + Sync + 'static) {
        if let Some(orphans) = &self.orphans {
            orphans.on_add(Box::new(notify));
        }
    }

    /// Returns false if none is known.
    pub(crate) fn delete_orphans(&self) -> Result<bool> {
        let in_bucket = self.orphans.as_ref().zip(self.storage.bucket());
        in_bucket.map_or(Ok(false), |(orphans, objects)| orphans.delete(objects))
    }

    /// Looks through one page of the bucket's listing. Returns false once it has seen them all.
    pub(crate) fn search_for_orphans(&self) -> Result<bool> {
        let in_bucket = self.orphans.as_ref().zip(self.storage.bucket());
        in_bucket.map_or(Ok(false), |(orphans, objects)| orphans.search(objects))
    }

    pub(super) fn name_of(&self, extent: &ExtentInfo) -> ObjectName {
        ObjectName::Extent { store: self.store, id: extent.id }
    }

    pub(super) fn read_from(
        &self,
        storage: &Storage,
        (extent, range): ExtentBytes,
    ) -> Result<Chunk> {
        match storage {
            Storage::Disk(disk) => disk.read_joined(&extent.locate(range)),
            Storage::Bucket(objects) => objects.read(self.name_of(extent), range),
        }
    }

    /// `bytes` are the whole extent, and aligned for the storage.
    pub(super) fn write_to(
        &self,
        storage: &Storage,
        extent: &ExtentInfo,
        bytes: &[u8],
    ) -> Result<()> {
        match storage {
            Storage::Disk(disk) => self.write_in_pieces(disk, &extent.spans, bytes),
            Storage::Bucket(objects) => objects.write(self.name_of(extent), bytes),
        }
    }

    fn write_in_pieces(&self, disk: &Disk, spans: &[Span], bytes: &[u8]) -> Result<()> {
        self.arbiter.in_pieces(bytes.len(), |piece| {
            let place = Span::locate(spans.iter().copied(), piece.start as u64..piece.end as u64);
            disk.write_split(&place, &bytes[piece])
        })
    }

    fn read_in_pieces(&self, disk: &Disk, span: Span) -> Result<Chunk> {
        disk.read_with(span, |offset, buffer| {
            self.arbiter.in_pieces(buffer.len(), |piece| {
                disk.read_into(offset + piece.start as u64, &mut buffer[piece])
            })
        })
    }
}

impl Space for SlowSpace {
    fn sector(&self) -> usize {
        self.storage.sector()
    }

    fn alignment(&self) -> usize {
        self.storage.alignment()
    }

    fn room(&self, purpose: Purpose) -> u64 {
        self.free.lock().room(purpose)
    }

    fn used(&self) -> u64 {
        self.free.lock().used()
    }

    fn allocate(&self, len: u64, purpose: Purpose) -> Result<Option<Spans>> {
        self.free.lock().allocate(&self.storage, len, purpose)
    }

    fn release(&self, extent: &ExtentInfo) {
        // In this order, so that the object is deleted before its space is given to another.
        self.orphans.iter().for_each(|orphans| orphans.add(extent.id));
        self.free.lock().release(&extent.spans);
    }

    fn write(&self, extent: &ExtentInfo, bytes: &[u8]) -> Result<()> {
        // Only then is a bucket sure to stay within the capacity.
        self.delete_orphans()?;
        self.write_to(&self.storage, extent, bytes)
    }

    fn failed_syncs(&self) -> u64 {
        self.storage.failed_syncs()
    }

    fn read(&self, extent: &ExtentInfo, range: Range<u64>) -> Result<Chunk> {
        let _reading = self.arbiter.reading([range.end - range.start]);
        self.read_from(&self.storage, (extent, range))
    }

    /// Only a bucket has them in flight together: a disk has one arm.
    fn read_each(&self, wanted: &[ExtentBytes<'_>]) -> Vec<Result<Chunk>> {
        let wanted = wanted.iter().cloned();
        match &self.storage {
            Storage::Disk(_) => wanted.map(|(extent, range)| self.read(extent, range)).collect(),
            Storage::Bucket(objects) => {
                objects.read_all(wanted.map(|(extent, range)| (self.name_of(extent), range)))
            }
        }
    }

    fn read_in_background(&self, wanted: &[ExtentBytes<'_>]) -> Vec<Result<Chunk>> {
        let Some(disk) = self.storage.disk() else { return self.read_each(wanted) };
        let read = |(extent, range): ExtentBytes<'_>| {
            disk.join(&extent.locate(range), |span| self.read_in_pieces(disk, span))
        };
        wanted.iter().cloned().map(read).collect()
    }

    fn read_for_get(&self, wanted: &[ExtentBytes<'_>]) -> Result<Vec<Chunk>> {
        let Some(disk) = self.storage.disk() else {
            return self.read_each(wanted).into_iter().collect();
        };
        let _reading = self.arbiter.reading(wanted.iter().map(|(_, at)| at.end - at.start));
        let spans = wanted.iter().map(|(extent, range)| extent.locate(range.clone()));
        disk.read_all_joined(&Vec::from_iter(spans))
    }

    fn read_ahead(&self) -> (u64, usize) {
        if self.storage.bucket().is_some() { BUCKET_READ_AHEAD } else { DISK_READ_AHEAD }
    }

    /// The manifest is sure of room to grow by a segment, and is stored twice.
    fn prefix_allowance(&self) -> Option<usize> {
        let log = self.log.as_ref().filter(|log| !log.space.lock().manifest_is_full(2));
        Some(log.map_or(0, |log| log.geometry.segment_size as usize / 4))
    }

    fn copy_of(&self, extent: &ExtentInfo, section: Section, part: Range<u64>) -> Option<Vec<u8>> {
        let (reader, note) = (self.log.as_ref()?.reader(), note_of_copy(extent.id, section));
        match extent.is_paged() {
            true => reader.read_note_part(note, extent.len_of(section), part),
            false => reader.read_note(note),
        }
    }

    fn damaged(&self, extent: &ExtentInfo, offset: u64, part: &'static str) -> Error {
        match &self.storage {
            Storage::Disk(disk) => disk.damaged(extent.device_offset(offset), part),
            Storage::Bucket(objects) => objects.damaged(self.name_of(extent), offset, part),
        }
    }

    fn is_site_of(&self, extent: &ExtentInfo, error: &Error) -> bool {
        let Error::Damaged { path, offset, .. } = error else { return false };
        match &self.storage {
            Storage::Disk(_) => extent.holds(Offset(*offset)),
            Storage::Bucket(objects) => objects.path_of(self.name_of(extent)) == *path,
        }
    }
}
