//! Allocating space in a filesystem.

use std::fs::File;
use std::io;
use std::ops::Range;

use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, fallocate};
use nix::libc;
use nix::sys::resource::{Resource, getrlimit};
use nix::sys::statvfs::fstatvfs;

/// Allocates `range` of `file`, extending the file if need be and keeping what it holds.
///
/// Calls `write_range` where the filesystem can allocate only by writing. A failure leaves the size
/// as it was, and any lack of room is [`io::ErrorKind::StorageFull`].
pub(crate) fn allocate(
    file: &File,
    range: Range<u64>,
    write_range: impl FnOnce() -> io::Result<()>,
) -> io::Result<()> {
    let old_size = file.metadata()?.len();
    let result = check_room(file, old_size, range.end).and_then(|()| {
        let (start, len) = (range.start as libc::off_t, (range.end - range.start) as libc::off_t);
        loop {
            match fallocate(file, FallocateFlags::empty(), start, len) {
                Err(Errno::EINTR) => {}
                Err(Errno::EOPNOTSUPP | Errno::ENOSYS | Errno::EINVAL) => return write_range(),
                result => return Ok(result?),
            }
        }
    });
    result.map_err(|error| {
        // Gives back what was allocated before the failure, which is the error worth reporting.
        let _ = file.set_len(old_size);
        match error.raw_os_error() {
            Some(libc::EDQUOT | libc::EFBIG) => io::Error::new(io::ErrorKind::StorageFull, error),
            _ => error,
        }
    })
}

/// Refuses growth that cannot succeed. Trying would raise SIGXFSZ, or fill the filesystem for a
/// moment and fail its other users.
fn check_room(file: &File, old_size: u64, size: u64) -> io::Result<()> {
    if size <= old_size {
        return Ok(());
    }
    let over_limit = getrlimit(Resource::RLIMIT_FSIZE).is_ok_and(|(limit, _)| size > limit);
    if over_limit || libc::off_t::try_from(size).is_err() {
        return Err(Errno::EFBIG.into());
    }
    // A filesystem that keeps no count reports no blocks at all.
    let counted = fstatvfs(file).ok().filter(|filesystem| filesystem.blocks() > 0);
    let free = counted.map_or(u64::MAX, |fs| bytes_of(fs.blocks_free(), fs.fragment_size()));
    if size - old_size > free { Err(Errno::ENOSPC.into()) } else { Ok(()) }
}

/// Both numbers are narrower on 32-bit targets.
fn bytes_of(blocks: impl Into<u64>, block_size: impl Into<u64>) -> u64 {
    blocks.into().saturating_mul(block_size.into())
}
