//! Reading and writing extents, on a disk or in a bucket.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

use super::free_space::FreeSpace;
use super::orphans::Orphans;
use crate::device::{Chunk, ObjectName, Storage};
use crate::ids::{ExtentId, Offset, StoreId};
use crate::layout::Shape;
use crate::log::{Log, NoteId};
use crate::runs::{
    ExtentBytes, ExtentInfo, Purpose, RunContext, RunSetState, Section, Space, Spans,
};
use crate::{Error, Result};

const DISK_READ_AHEAD: (u64, usize) = (4 << 20, 1);
const BUCKET_READ_AHEAD: (u64, usize) = (1 << 20, 8);
/// Background work waits for gets, but only this often before each request.
const YIELDS: usize = 8;
const YIELD_TIME: Duration = Duration::from_millis(2);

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
    /// `None` on a disk, where freed space is simply written over.
    orphans: Option<Orphans>,
    /// Those that are waiting for the device.
    gets: AtomicUsize,
    yields: bool,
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
            gets: 0.into(),
            yields: has_threads && storage.disk().is_some(),
            store: *store,
            log,
            storage,
        })
    }

    /// Whether the filesystem is keeping the tier from growing.
    pub(crate) fn is_blocked(&self) -> bool {
        self.free.lock().is_blocked()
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
            Storage::Disk(disk) => disk.write_split(&extent.spans, bytes),
            Storage::Bucket(objects) => objects.write(self.name_of(extent), bytes),
        }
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
        self.yield_to_gets();
        // Only then is a bucket sure to stay within the capacity.
        self.delete_orphans()?;
        self.write_to(&self.storage, extent, bytes)
    }

    fn failed_syncs(&self) -> u64 {
        self.storage.failed_syncs()
    }

    fn read(&self, extent: &ExtentInfo, range: Range<u64>) -> Result<Chunk> {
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

    fn read_for_get(&self, wanted: &[ExtentBytes<'_>]) -> Result<Vec<Chunk>> {
        self.gets.fetch_add(1, Ordering::Relaxed);
        let spans =
            || Vec::from_iter(wanted.iter().map(|(extent, range)| extent.locate(range.clone())));
        let chunks = match self.storage.disk() {
            Some(disk) => disk.read_all_joined(&spans()),
            None => self.read_each(wanted).into_iter().collect(),
        };
        self.gets.fetch_sub(1, Ordering::Relaxed);
        chunks
    }

    fn read_ahead(&self) -> (u64, usize) {
        if self.storage.bucket().is_some() { BUCKET_READ_AHEAD } else { DISK_READ_AHEAD }
    }

    fn yield_to_gets(&self) {
        for _ in (0..YIELDS).take_while(|_| self.yields && self.gets.load(Ordering::Relaxed) > 0) {
            std::thread::sleep(YIELD_TIME);
        }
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
