//! What the engine asks of a medium.

use std::io;
use std::ops::Range;
use std::path::PathBuf;

/// A span of bytes that is read and written by offset.
///
/// The caller keeps every offset, length and buffer address a multiple of
/// [`DeviceInfo::alignment`], and stays within [`size`](Self::size).
///
/// The medium must guarantee that:
///
/// 1. A read sees every write that has returned.
/// 2. Once [`sync`](Self::sync) returns, every write and growth that returned before it was called
///    survives power loss.
/// 3. Power loss harms only the sectors written since. Each may be kept, dropped or torn.
/// 4. No request is in flight after its call returns, even with an error.
pub trait Device: Send + Sync {
    /// What is known of the device. Only the I/O path can change, if the system refuses it later.
    fn info(&self) -> &DeviceInfo;

    /// The current length in bytes.
    fn size(&self) -> io::Result<u64>;

    /// Makes the device at least `size` bytes long, with the new space allocated and zero.
    ///
    /// Fails with [`io::ErrorKind::StorageFull`] if there is no room for it.
    fn grow(&self, size: u64) -> io::Result<()>;

    /// Gives the space of `range` back, keeping the size. Its bytes may then read as anything, and it
    /// must be [allocated](Self::allocate) before it is written, even if this call failed.
    ///
    /// Fails with [`io::ErrorKind::Unsupported`] if the medium cannot. The space is then still there.
    fn discard(&self, range: Range<u64>) -> io::Result<()> {
        let _ = range;
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Gives `range` space again. Its bytes may then be anything, whether or not this succeeds. Like
    /// growth, it is durable after a sync.
    ///
    /// Fails with [`io::ErrorKind::StorageFull`] if there is no room for it.
    fn allocate(&self, range: Range<u64>) -> io::Result<()> {
        let _ = range;
        Ok(())
    }

    /// The parts that must be allocated before they are written, in order.
    fn holes(&self) -> io::Result<Vec<Range<u64>>> {
        Ok(Vec::new())
    }

    /// Fills every buffer, with the requests in flight together and started in the order given.
    fn read(&self, requests: &mut [ReadRequest<'_>]) -> io::Result<()>;

    /// As [`read`](Self::read), and gives `visit` the number and the bytes of each request, once. It
    /// may do so in any order, and while others are in flight. After an error some are not visited.
    fn read_each(
        &self,
        requests: &mut [ReadRequest<'_>],
        visit: &mut dyn FnMut(usize, &[u8]),
    ) -> io::Result<()> {
        self.read(requests)?;
        requests.iter().enumerate().for_each(|(number, request)| visit(number, request.buffer));
        Ok(())
    }

    /// Writes all of `bytes`. After an error, any part of them may have been written.
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Makes earlier writes durable. After an error, any of them may be lost.
    fn sync(&self) -> io::Result<()>;
}

/// One read of a [`Device`].
#[derive(Debug)]
pub struct ReadRequest<'a> {
    /// Where the read starts.
    pub offset: u64,
    /// Where the bytes go. Its length is the length of the read.
    pub buffer: &'a mut [u8],
}

/// What is known about an open [`Device`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DeviceInfo {
    /// The name to give in messages.
    pub path: PathBuf,
    /// The unit of offsets, lengths and buffer addresses: a power of two.
    pub alignment: usize,
    /// The unit that power loss can tear: a power of two, no less than `alignment`.
    pub sector: usize,
    /// True for a raw block device, which cannot grow.
    pub fixed_size: bool,
    /// How requests reach the medium.
    pub io_path: IoPath,
    /// Why `io_path` is not io_uring with O_DIRECT, if that was asked for and refused.
    pub fallback_reason: Option<String>,
}

/// How requests reach a medium.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IoPath {
    /// io_uring with O_DIRECT.
    UringDirect,
    /// io_uring through the page cache.
    UringBuffered,
    /// `pread` and `pwrite` with O_DIRECT.
    PreadDirect,
    /// `pread` and `pwrite` through the page cache.
    PreadBuffered,
    /// Memory that stands in for a disk.
    Simulated,
}

/// Memory that outlives a killed process, and holds anything at all after power loss.
///
/// Beside its bytes it keeps one number, the cursor, which a kill never tears. No call makes a
/// system call. The caller keeps every range within [`size`](Self::size).
pub trait Staging: Send {
    /// The number of bytes.
    fn size(&self) -> usize;

    /// Copies bytes out.
    fn read(&self, offset: usize, buffer: &mut [u8]);

    /// Copies bytes in.
    fn write(&mut self, offset: usize, bytes: &[u8]);

    /// The number last given to [`set_cursor`](Self::set_cursor).
    fn cursor(&self) -> u64;

    /// Stores the cursor, after every earlier write and before every later one.
    fn set_cursor(&mut self, cursor: u64);
}
