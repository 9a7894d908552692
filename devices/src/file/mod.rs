//! Regular files and raw block devices.

mod claim;
mod fallback;
mod geometry;
mod holes;
mod open;
mod pread;
mod ring;
mod ring_pool;
#[cfg(test)]
mod tests;
mod transfer;
mod window;

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use nix::fcntl::{FcntlArg, OFlag, PosixFadviseAdvice, fcntl, posix_fadvise};
use nix::libc;
use parking_lot::Mutex;

use self::fallback::{Fallbacks, Feature};
use self::geometry::Geometry;
use self::open::LockedFile;
use self::transfer::{Job, Listener, Queue};
pub use self::window::Window;
use crate::aligned::{AlignedBuf, check_request};
use crate::device::{Device, DeviceInfo, ReadRequest};
use crate::space;

/// Up to this, a write does without the ring, which ends a direct write through a kernel thread.
/// That is a fifth of the time of a synced put.
const SHORT_WRITE: usize = 64 << 10;

/// How to open a [`FileDevice`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileOptions {
    /// Create the file if it is missing, unless `read_only`. Off by default.
    pub create: bool,
    /// Refuse writes, and share the device with other readers. Off by default.
    pub read_only: bool,
    /// Use io_uring where it is allowed. On by default.
    pub uring: bool,
    /// Use O_DIRECT where it is allowed. On by default.
    pub direct: bool,
}

impl Default for FileOptions {
    fn default() -> Self {
        Self { create: false, read_only: false, uring: true, direct: true }
    }
}

/// A regular file or a raw block device, locked for as long as it is open.
///
/// If io_uring or O_DIRECT is refused, the device carries on without it. That can happen after
/// open, to a new thread or at the first real request; [`info`](Device::info) then gives the
/// slowest path in use and the reason. Its other fields never change.
///
/// A forked child may open devices of its own. One that it inherited holds no lock there, and fails
/// every request.
#[derive(Debug)]
pub struct FileDevice {
    file: LockedFile,
    fallbacks: Fallbacks,
    uring: bool,
    hides_allocation: bool,
    /// Held while growing, since a failed growth truncates.
    growth: Mutex<()>,
}

impl FileDevice {
    /// Opens and locks `path`, following symlinks. Nothing is truncated or written.
    ///
    /// # Errors
    ///
    /// - [`io::ErrorKind::WouldBlock`]: it is already open. Another process is given two seconds
    ///   to let go.
    /// - [`io::ErrorKind::ResourceBusy`]: it is a block device that is mounted or claimed.
    /// - [`io::ErrorKind::InvalidInput`]: it is neither a regular file nor a block device.
    pub fn open(path: &Path, options: &FileOptions) -> io::Result<Self> {
        let file = LockedFile::open(path, options)?;
        let geometry = Geometry::of(&file)?;
        Ok(Self::probe(path, file, &geometry, options))
    }

    fn probe(path: &Path, file: LockedFile, geometry: &Geometry, options: &FileOptions) -> Self {
        let fallbacks = Fallbacks::new(path, geometry, options);
        if options.uring
            && let Err(error) = ring_pool::probe()
        {
            fallbacks.record(Feature::Uring, || format!("io_uring was refused: {error}"));
        }
        if options.direct
            && let Err(error) = enable_direct(&file, geometry)
        {
            fallbacks.record(Feature::Direct, || format!("O_DIRECT was refused: {error}"));
        }
        // After a failed sync, the page cache calls bytes clean that never reached the disk.
        if !fallbacks.uses(Feature::Direct) && !options.read_only {
            let _ = posix_fadvise(&*file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED);
        }
        Self {
            file,
            uring: fallbacks.uses(Feature::Uring),
            hides_allocation: geometry.hides_allocation,
            fallbacks,
            growth: Mutex::new(()),
        }
    }

    /// Carries out a job whose alignment has been checked. Jobs are idempotent, so one that meets
    /// a refusal starts again on the next path.
    fn run(&self, mut job: Job<'_, '_>, listener: &mut Listener<'_>) -> io::Result<()> {
        let direct = self.fallbacks.uses(Feature::Direct);
        match self.attempt(&mut job, if direct { self.info().alignment } else { 1 }, listener) {
            Err(error) if direct && error.raw_os_error() == Some(libc::EINVAL) => {
                set_direct(&self.file, false)?;
                let reason = || format!("O_DIRECT was refused after open: {error}");
                self.fallbacks.record(Feature::Direct, reason);
                self.attempt(&mut job, 1, listener)
            }
            result => result,
        }
    }

    fn attempt(
        &self,
        job: &mut Job<'_, '_>,
        unit: usize,
        listener: &mut Listener<'_>,
    ) -> io::Result<()> {
        if self.uring && !matches!(job, Job::Write(_, bytes) if bytes.len() <= SHORT_WRITE) {
            match ring_pool::run(&self.file, job, unit, listener) {
                Ok(Some(result)) => return result,
                Ok(None) => {}
                Err(error) => {
                    let reason = || format!("io_uring was refused to some threads: {error}");
                    self.fallbacks.record(Feature::Uring, reason);
                }
            }
        }
        pread::Blocking::new(&self.file).run(job.transfers(), unit, listener)
    }

    fn check_reads(&self, requests: &[ReadRequest<'_>]) -> io::Result<()> {
        let alignment = self.info().alignment;
        requests.iter().try_for_each(|read| check_request(read.offset, read.buffer, alignment))
    }

    /// The caller holds `growth`. Nothing in `range` is kept.
    fn provide(&self, range: Range<u64>) -> io::Result<()> {
        space::allocate(&self.file, range.clone(), || {
            let size = self.size()?.max(range.end);
            self.write_zeros(range.clone())?;
            self.file.set_len(size)
        })?;
        let alignment = self.info().alignment as u64;
        match self.hides_allocation {
            true => self.write_zeros(range.start..range.end / alignment * alignment),
            false => Ok(()),
        }
    }

    fn write_zeros(&self, range: Range<u64>) -> io::Result<()> {
        const CHUNK: u64 = 1 << 20;
        let alignment = self.info().alignment;
        let zeros = AlignedBuf::zeroed(CHUNK as usize, alignment);
        let [start, end] = [range.start, range.end].map(|at| at.next_multiple_of(alignment as u64));
        for offset in (start..end).step_by(CHUNK as usize) {
            self.write(offset, &zeros[..CHUNK.min(end - offset) as usize])?;
        }
        Ok(())
    }
}

impl Device for FileDevice {
    fn info(&self) -> &DeviceInfo {
        self.fallbacks.info()
    }

    fn size(&self) -> io::Result<u64> {
        // Unlike `stat`, this knows the size of a block device. No request uses the position.
        (&*self.file).seek(SeekFrom::End(0))
    }

    fn grow(&self, size: u64) -> io::Result<()> {
        let _growth = self.growth.lock();
        let old_size = self.size()?;
        if size <= old_size {
            Ok(())
        } else if self.info().fixed_size {
            let problem = format!("the block device has {old_size} bytes and {size} are needed");
            Err(io::Error::new(io::ErrorKind::StorageFull, problem))
        } else {
            self.provide(old_size..size)
        }
    }

    fn discard(&self, range: Range<u64>) -> io::Result<()> {
        // A filesystem would zero part of a block by rewriting all of it, its neighbours' bytes too.
        let block = self.file.metadata()?.blksize().max(self.info().sector as u64);
        let whole = range.start.next_multiple_of(block)..range.end / block * block;
        if whole.is_empty() {
            return Ok(());
        }
        // What starts here must not seem to be there still, when its rest is gone.
        self.write_zeros(range.start..whole.start)?;
        holes::discard(&self.file, whole, self.info().fixed_size)
    }

    fn allocate(&self, range: Range<u64>) -> io::Result<()> {
        if self.info().fixed_size || range.is_empty() {
            return Ok(());
        }
        let _growth = self.growth.lock();
        // A failure may have taken the last of the filesystem's space for a part of it.
        self.provide(range.clone()).inspect_err(|_| _ = self.discard(range))
    }

    fn holes(&self) -> io::Result<Vec<Range<u64>>> {
        if self.info().fixed_size { Ok(Vec::new()) } else { holes::find(&self.file) }
    }

    fn read(&self, requests: &mut [ReadRequest<'_>]) -> io::Result<()> {
        self.check_reads(requests)?;
        self.run(Job::Read(requests), &mut None)
    }

    fn read_each(
        &self,
        requests: &mut [ReadRequest<'_>],
        visit: &mut dyn FnMut(usize, &[u8]),
    ) -> io::Result<()> {
        self.check_reads(requests)?;
        // A job may start again, and leaves out empty reads.
        let mut is_visited = vec![false; requests.len()];
        let mut visit_once = |number: usize, bytes: &[u8]| {
            if !std::mem::replace(&mut is_visited[number], true) {
                visit(number, bytes);
            }
        };
        self.run(Job::Read(requests), &mut Some(&mut visit_once))?;
        requests.iter().enumerate().for_each(|(number, read)| visit_once(number, read.buffer));
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        check_request(offset, bytes, self.info().alignment)?;
        self.run(Job::Write(offset, bytes), &mut None)
    }

    fn sync(&self) -> io::Result<()> {
        // A ring would only hand this to a kernel thread and wait.
        self.file.sync_data()
    }
}

/// Turns O_DIRECT on and tries a read, since some filesystems accept the flag and refuse its use.
/// An empty file passes whatever the filesystem, which leaves the question to the first request.
fn enable_direct(file: &File, geometry: &Geometry) -> io::Result<()> {
    if geometry.buffered_only {
        return Err(io::Error::other("the filesystem does not support it for this file"));
    }
    set_direct(file, true)?;
    match file.read_at(&mut AlignedBuf::zeroed(geometry.alignment, geometry.alignment), 0) {
        Err(error) if error.raw_os_error() == Some(libc::EINVAL) => {
            set_direct(file, false).and(Err(error))
        }
        // A bad first sector says nothing about O_DIRECT, and must not keep the rest from use.
        _ => Ok(()),
    }
}

/// Changes the flag in place: reopening would give up the lock.
fn set_direct(file: &File, direct: bool) -> io::Result<()> {
    fcntl(file, FcntlArg::F_SETFL(if direct { OFlag::O_DIRECT } else { OFlag::empty() }))?;
    Ok(())
}
