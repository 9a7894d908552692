//! Giving a medium's space back, and finding what has been given back.

#![allow(unsafe_code, reason = "BLKDISCARD and FIEMAP have no safe wrappers")]

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;

use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, fallocate};
use nix::libc;
use nix::unistd::{Whence, lseek};

const EXTENTS_AT_ONCE: usize = 256;

/// The kernel's `struct fiemap`, without its extents.
#[repr(C)]
#[derive(Default)]
struct MapHeader {
    start: u64,
    length: u64,
    flags: u32,
    mapped_extents: u32,
    extent_count: u32,
    reserved: u32,
}

/// The kernel's `struct fiemap_extent`.
#[repr(C)]
#[derive(Clone, Copy, Default)]
struct MappedExtent {
    logical: u64,
    physical: u64,
    length: u64,
    rest: [u64; 4],
}

#[repr(C)]
struct Map(MapHeader, [MappedExtent; EXTENTS_AT_ONCE]);

nix::ioctl_write_ptr_bad!(block_discard, nix::request_code_none!(0x12, 119), [u64; 2]);
nix::ioctl_readwrite_bad!(
    map_extents,
    nix::request_code_readwrite!(b'f', 11, size_of::<MapHeader>()),
    Map
);

/// Punches a hole in a file, or discards a part of a block device.
pub(super) fn discard(file: &File, range: Range<u64>, is_block_device: bool) -> io::Result<()> {
    let (start, len) = (range.start, range.end - range.start);
    let punch = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
    loop {
        let outcome = match is_block_device {
            // SAFETY: the descriptor is open, and the request reads two 64-bit integers.
            true => unsafe { block_discard(file.as_raw_fd(), &[start, len]) }.map(drop),
            false => fallocate(file, punch, start as libc::off_t, len as libc::off_t),
        };
        match outcome {
            Err(Errno::EINTR) => {}
            Err(
                Errno::EOPNOTSUPP | Errno::ENOSYS | Errno::ENOTTY | Errno::EINVAL | Errno::EPERM,
            ) => {
                return Err(io::ErrorKind::Unsupported.into());
            }
            outcome => return Ok(outcome?),
        }
    }
}

/// The parts of a file that have no space, in order.
pub(super) fn find(file: &File) -> io::Result<Vec<Range<u64>>> {
    let metadata = file.metadata()?;
    let size = metadata.len();
    match unmapped(file, size) {
        Ok(holes) => Ok(holes),
        Err(_) if metadata.blocks() * 512 >= size => Ok(Vec::new()),
        Err(_) => Ok(without_data(file, size)),
    }
}

fn unmapped(file: &File, size: u64) -> nix::Result<Vec<Range<u64>>> {
    let mut map = Map(MapHeader::default(), [MappedExtent::default(); EXTENTS_AT_ONCE]);
    let (mut holes, mut at) = (Vec::new(), 0);
    while at < size {
        let (start, extent_count) = (at, EXTENTS_AT_ONCE as u32);
        map.0 = MapHeader { start, length: size - start, extent_count, ..MapHeader::default() };
        // SAFETY: the descriptor is open, and the header is followed by as many extents as it says.
        unsafe { map_extents(file.as_raw_fd(), &mut map) }?;
        for extent in map.1.iter().take(map.0.mapped_extents as usize) {
            holes.extend((at < extent.logical).then_some(at..extent.logical));
            at = at.max(extent.logical.saturating_add(extent.length));
        }
        if at == start {
            holes.push(at..size);
            break;
        }
    }
    Ok(holes)
}

/// For a filesystem that has no map. It may count space that is allocated and was never written.
fn without_data(file: &File, size: u64) -> Vec<Range<u64>> {
    let seek = |from: u64, whence| lseek(file, from as libc::off_t, whence).map(|at| at as u64);
    let (mut holes, mut at) = (Vec::new(), 0);
    while let Some(start) = seek(at, Whence::SeekHole).ok().filter(|&start| start < size) {
        at = seek(start, Whence::SeekData).ok().filter(|&end| end > start).unwrap_or(size);
        holes.push(start..at);
    }
    holes
}
