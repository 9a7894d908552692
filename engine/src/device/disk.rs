//! A device as one tier: unaligned reads, errors that name the tier, and counts.

use std::io;
use std::ops::{Deref, Range};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use thermocline_devices::{AlignedBuf, Device, DeviceInfo, ReadRequest};

use super::Span;
use super::traffic::Traffic;
use crate::counter::Counter;
use crate::ids::Offset;
use crate::{Error, IoPath, IoStats, Result, Tier, TierProblem};

/// The bytes at the start of each tier that hold its superblocks.
pub(crate) const HEADER_LEN: u64 = 64 << 10;

/// How a store is opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OpenMode {
    ReadWrite,
    ReadOnly,
    /// Read-only, and what cannot be recovered is left out.
    Salvage,
}

/// The bytes of one read, without the alignment around them.
pub(crate) struct Chunk {
    buffer: AlignedBuf,
    wanted: Range<usize>,
}

impl Chunk {
    pub(super) fn copy_of(bytes: &[u8], alignment: usize) -> Self {
        let mut buffer = AlignedBuf::zeroed(bytes.len().next_multiple_of(alignment), alignment);
        buffer[..bytes.len()].copy_from_slice(bytes);
        Self { buffer, wanted: 0..bytes.len() }
    }
}

impl Deref for Chunk {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.buffer[self.wanted.clone()]
    }
}

fn requests_for(chunks: &mut [(u64, Chunk)]) -> Vec<ReadRequest<'_>> {
    chunks
        .iter_mut()
        .map(|(offset, chunk)| ReadRequest { offset: *offset, buffer: &mut chunk.buffer })
        .collect()
}

pub(crate) struct Disk {
    device: Arc<dyn Device>,
    tier: Tier,
    may_write: bool,
    /// One sync at a time: the kernel tells only one caller of a failure that both should see.
    syncing: Mutex<()>,
    failed_syncs: Counter,
    /// The first failed write or sync of the fast tier, after which nothing more is written.
    poison: OnceLock<String>,
    /// Until the device says that it cannot.
    can_discard: AtomicBool,
    traffic: Traffic,
}

impl Disk {
    pub(crate) fn new(device: Arc<dyn Device>, tier: Tier, may_write: bool) -> Self {
        Self {
            device,
            tier,
            may_write,
            syncing: Mutex::default(),
            failed_syncs: Counter::default(),
            poison: OnceLock::new(),
            can_discard: may_write.into(),
            traffic: Traffic::default(),
        }
    }

    pub(crate) fn info(&self) -> &DeviceInfo {
        self.device.info()
    }

    pub(crate) fn path(&self) -> &Path {
        &self.info().path
    }

    pub(crate) fn tier(&self) -> Tier {
        self.tier
    }

    /// The unit of every write, so that no sector with synced data is written again.
    pub(crate) fn sector(&self) -> usize {
        self.info().sector
    }

    /// A zeroed buffer of whole sectors, `len` bytes or more.
    pub(crate) fn buffer(&self, len: usize) -> AlignedBuf {
        AlignedBuf::zeroed(len.next_multiple_of(self.sector()), self.info().alignment)
    }

    pub(crate) fn size(&self) -> Result<u64> {
        self.device.size().map_err(Error::io("measure", self.path()))
    }

    pub(crate) fn check_reaches(&self, end: u64) -> Result<()> {
        if self.size()? < end { Err(self.wrong(TierProblem::Truncated)) } else { Ok(()) }
    }

    /// Returns false if the filesystem has no room.
    pub(crate) fn grow(&self, size: u64) -> Result<bool> {
        self.unless_full(self.device.grow(size))
    }

    /// Gives a hole its space again. Returns false if the filesystem has no room.
    pub(crate) fn allocate(&self, span: Span) -> Result<bool> {
        self.unless_full(self.device.allocate(span.offset.0..span.end().0))
    }

    pub(crate) fn can_discard(&self) -> bool {
        self.can_discard.load(Ordering::Relaxed)
    }

    /// Returns whether `span` must count as a hole from now on. A failure harms nothing that is in use.
    pub(crate) fn discard(&self, span: Span) -> bool {
        match self.device.discard(span.offset.0..span.end().0) {
            Err(error) if error.kind() == io::ErrorKind::Unsupported => {
                self.can_discard.store(false, Ordering::Relaxed);
                return false;
            }
            Err(cause) => drop(self.error("discard", cause)),
            Ok(()) => {}
        }
        true
    }

    /// What must be allocated before it is written, in order. To a reader that is nothing.
    pub(crate) fn holes(&self) -> Result<Vec<Range<u64>>> {
        match self.may_write {
            true => self.device.holes().map_err(Error::io("measure", self.path())),
            false => Ok(Vec::new()),
        }
    }

    fn unless_full(&self, grown: io::Result<()>) -> Result<bool> {
        match grown {
            Err(error) if error.kind() == io::ErrorKind::StorageFull => Ok(false),
            grown => grown.map(|()| true).map_err(|cause| self.error("grow", cause)),
        }
    }

    pub(crate) fn read(&self, span: Span) -> Result<Chunk> {
        self.read_with(span, |offset, buffer| self.read_into(offset, buffer))
    }

    /// Leaves it to `fill` to read the aligned bytes around `span`, in as many requests as it likes.
    pub(crate) fn read_with(
        &self,
        span: Span,
        fill: impl FnOnce(Offset, &mut [u8]) -> Result<()>,
    ) -> Result<Chunk> {
        let (offset, mut chunk) = self.chunk_for(span)?;
        if span.len > 0 {
            fill(Offset(offset), &mut chunk.buffer)?;
        }
        Ok(chunk)
    }

    /// `offset` and `buffer` must be aligned.
    pub(crate) fn read_into(&self, offset: Offset, buffer: &mut [u8]) -> Result<()> {
        let request = ReadRequest { offset: offset.0, buffer };
        self.submit(&mut [request], |request| self.device.read(request))
    }

    /// Reads with all of the requests in flight together.
    pub(crate) fn read_all(&self, spans: impl IntoIterator<Item = Span>) -> Result<Vec<Chunk>> {
        let mut chunks =
            spans.into_iter().map(|span| self.chunk_for(span)).collect::<Result<Vec<_>>>()?;
        self.submit(&mut requests_for(&mut chunks), |requests| self.device.read(requests))?;
        Ok(chunks.into_iter().map(|(_, chunk)| chunk).collect())
    }

    /// The same, but `visit` has each span's number and bytes while others are still being read.
    pub(crate) fn read_each(
        &self,
        spans: impl IntoIterator<Item = Span>,
        mut visit: impl FnMut(usize, &[u8]),
    ) -> Result<()> {
        let mut chunks =
            spans.into_iter().map(|span| self.chunk_for(span)).collect::<Result<Vec<_>>>()?;
        let wanted: Vec<_> = chunks.iter().map(|(_, chunk)| chunk.wanted.clone()).collect();
        self.submit(&mut requests_for(&mut chunks), |requests| {
            self.device.read_each(requests, &mut |number, bytes| {
                visit(number, &bytes[wanted[number].clone()])
            })
        })
    }

    /// Reads several things, each stored in its spans one after another, in flight together if it can.
    pub(crate) fn read_all_joined(&self, wanted: &[impl AsRef<[Span]>]) -> Result<Vec<Chunk>> {
        let whole = |spans: &[Span]| if let [span] = spans { Some(*span) } else { None };
        match wanted.iter().map(|spans| whole(spans.as_ref())).collect::<Option<Vec<_>>>() {
            Some(spans) => self.read_all(spans),
            None => wanted.iter().map(|spans| self.read_joined(spans.as_ref())).collect(),
        }
    }

    /// Reads bytes that are stored in `spans` one after another.
    pub(crate) fn read_joined(&self, spans: &[Span]) -> Result<Chunk> {
        self.join(spans, |span| self.read(span))
    }

    /// The same, with `read` for each span.
    pub(crate) fn join(
        &self,
        spans: &[Span],
        read: impl Fn(Span) -> Result<Chunk>,
    ) -> Result<Chunk> {
        if let [span] = spans {
            return read(*span);
        }
        let len = spans.iter().map(|span| span.len as usize).sum();
        self.check_could_hold(len as u64)?;
        let (mut buffer, mut filled) = (self.buffer(len), 0);
        for span in spans {
            let part = read(*span)?;
            buffer[filled..][..part.len()].copy_from_slice(&part);
            filled += part.len();
        }
        Ok(Chunk { buffer, wanted: 0..len })
    }

    /// A stored length is not trusted with much memory until the device is known to be as long.
    fn check_could_hold(&self, len: u64) -> Result<()> {
        const TRUSTED_LEN: u64 = 8 << 20;
        if len > TRUSTED_LEN { self.check_reaches(len) } else { Ok(()) }
    }

    fn chunk_for(&self, span: Span) -> Result<(u64, Chunk)> {
        self.check_could_hold(span.len)?;
        let alignment = self.info().alignment;
        let before = (span.offset.0 % alignment as u64) as usize;
        let wanted = before..before + span.len as usize;
        let buffer = AlignedBuf::zeroed(wanted.end.next_multiple_of(alignment), alignment);
        Ok((span.offset.0 - before as u64, Chunk { buffer, wanted }))
    }

    fn submit(
        &self,
        requests: &mut [ReadRequest<'_>],
        read: impl FnOnce(&mut [ReadRequest<'_>]) -> io::Result<()>,
    ) -> Result<()> {
        let bytes = requests.iter().map(|request| request.buffer.len() as u64).sum();
        self.traffic.count_reads(requests.len(), bytes);
        read(requests).map_err(|cause| self.error("read", cause))
    }

    /// `sectors` must be whole sectors of a [`buffer`](Self::buffer).
    pub(crate) fn write(&self, offset: Offset, sectors: &[u8]) -> Result<()> {
        self.check_writable()?;
        self.traffic.count_write(sectors.len());
        self.device.write(offset.0, sectors).map_err(|cause| self.failed("write", cause))
    }

    /// Stores `sectors` in `spans`, one after another.
    pub(crate) fn write_split(&self, spans: &[Span], mut sectors: &[u8]) -> Result<()> {
        for span in spans {
            let (part, rest) = sectors.split_at(sectors.len().min(span.len as usize));
            self.write(span.offset, part)?;
            sectors = rest;
        }
        Ok(())
    }

    pub(crate) fn sync(&self) -> Result<()> {
        let _alone = self.syncing.lock();
        self.check_writable()?;
        self.traffic.count_sync();
        self.device.sync().map_err(|cause| {
            self.failed_syncs.add(1);
            self.failed("sync", cause)
        })
    }

    /// Syncs what was written since [`failed_syncs`](Self::failed_syncs) returned `count`. Another
    /// thread's failed sync may have lost those writes, whatever this one reports.
    pub(crate) fn sync_since(&self, count: u64) -> Result<()> {
        self.sync()?;
        self.check_syncs_since(count)
    }

    pub(crate) fn check_syncs_since(&self, count: u64) -> Result<()> {
        match self.failed_syncs() == count {
            true => Ok(()),
            false => Err(self.failed("sync", io::Error::other("an earlier sync failed"))),
        }
    }

    pub(crate) fn failed_syncs(&self) -> u64 {
        self.failed_syncs.get()
    }

    fn failed(&self, action: &'static str, cause: io::Error) -> Error {
        self.poisoned_by(self.error(action, cause))
    }

    fn error(&self, action: &'static str, cause: io::Error) -> Error {
        tracing::error!(tier = %self.tier, action, %cause, "a request failed");
        Error::io(action, self.path())(cause)
    }

    /// Stops all writes if this is the fast tier. The slow tier is simply tried again.
    pub(crate) fn poisoned_by(&self, error: Error) -> Error {
        if self.tier == Tier::Fast {
            self.poison.get_or_init(|| error.to_string());
        }
        error
    }

    pub(crate) fn poison(&self) -> Option<&String> {
        self.poison.get()
    }

    pub(crate) fn is_read_only(&self) -> bool {
        !self.may_write
    }

    pub(crate) fn is_writable(&self) -> bool {
        self.may_write && self.poison().is_none()
    }

    pub(crate) fn check_writable(&self) -> Result<()> {
        if !self.may_write {
            return Err(Error::ReadOnly { path: self.path().into() });
        }
        self.poison().map_or(Ok(()), |cause| Err(Error::Poisoned { cause: cause.clone() }))
    }

    pub(crate) fn damaged(&self, offset: Offset, part: &'static str) -> Error {
        Error::Damaged { tier: self.tier, path: self.path().to_owned(), offset: offset.0, part }
    }

    pub(crate) fn wrong(&self, problem: TierProblem) -> Error {
        Error::WrongTier { tier: self.tier, path: self.path().to_owned(), problem }
    }

    pub(crate) fn stats(&self) -> IoStats {
        self.traffic.stats(IoPath::of(self.info()), self.info().fallback_reason.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_read_that_is_longer_than_the_device_fails_before_it_takes_memory() {
        let disk = Disk::new(
            thermocline_devices::sim::Machine::new(0, 512).disk("slow"),
            Tier::Slow,
            false,
        );
        let span = Span { offset: Offset(0), len: 1 << 50 };
        assert!(disk.read(span).is_err() && disk.read_all([span]).is_err());
        assert!(disk.read_joined(&[span, span]).is_err());
        assert!(disk.read_each([span], |_, _| ()).is_err());
    }
}
