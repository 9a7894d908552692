//! Asking the kernel for a medium's alignment and sector size.

#![allow(unsafe_code, reason = "statx and the block ioctls have no safe wrappers")]

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};

use nix::libc;
use nix::sys::statfs::{TMPFS_MAGIC, fstatfs};

/// Taken for either unit where the kernel does not say.
const UNKNOWN: usize = 4096;

nix::ioctl_read_bad!(logical_sector, libc::BLKSSZGET, libc::c_uint);
nix::ioctl_read_bad!(physical_sector, libc::BLKPBSZGET, libc::c_uint);

/// The fixed facts about a medium. See [`DeviceInfo`](crate::DeviceInfo).
pub(super) struct Geometry {
    pub(super) alignment: usize,
    pub(super) sector: usize,
    pub(super) fixed_size: bool,
    /// The filesystem would take O_DIRECT and quietly use the page cache.
    pub(super) buffered_only: bool,
    /// The filesystem cannot tell space that was allocated and never written from a hole.
    pub(super) hides_allocation: bool,
}

impl Geometry {
    pub(super) fn of(file: &File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        let fixed_size = metadata.file_type().is_block_device();
        let direct = direct_alignment(file);
        let (logical, physical) = if fixed_size {
            block_sectors(file)?
        } else {
            let limit = |name| queue_limit(metadata.dev(), name);
            (limit("logical_block_size"), limit("physical_block_size"))
        };
        let usable = |unit: Option<usize>| unit.filter(|unit| unit.is_power_of_two());
        let alignment = usable(direct).or(usable(logical)).unwrap_or(UNKNOWN);
        let sector = usable(physical).unwrap_or(UNKNOWN).max(alignment);
        let hides_allocation =
            !fixed_size && fstatfs(file).is_ok_and(|it| it.filesystem_type() == TMPFS_MAGIC);
        Ok(Self {
            alignment,
            sector,
            fixed_size,
            buffered_only: direct == Some(0),
            hides_allocation,
        })
    }
}

/// What O_DIRECT needs of both offsets and addresses: zero if it is unsupported, and `None` if the
/// kernel (before 6.1) or the filesystem does not say.
#[cfg(target_env = "gnu")]
fn direct_alignment(file: &File) -> Option<usize> {
    // SAFETY: the struct holds only integers, for which zero is valid.
    let mut stat: libc::statx = unsafe { std::mem::zeroed() };
    let (flags, mask) = (libc::AT_EMPTY_PATH, libc::STATX_DIOALIGN);
    // SAFETY: the descriptor is open, the path is a C string, and `stat` is valid for writing.
    let status = unsafe { libc::statx(file.as_raw_fd(), c"".as_ptr(), flags, mask, &mut stat) };
    (status == 0 && stat.stx_mask & mask != 0)
        .then(|| stat.stx_dio_offset_align.max(stat.stx_dio_mem_align) as usize)
}

/// Other C libraries may lack `statx`. The logical sector size stands in.
#[cfg(not(target_env = "gnu"))]
fn direct_alignment(_: &File) -> Option<usize> {
    None
}

/// The logical and physical sector sizes of a block device.
fn block_sectors(file: &File) -> io::Result<(Option<usize>, Option<usize>)> {
    let (mut logical, mut physical) = (0, 0);
    // SAFETY: the descriptor is an open block device, and each request writes one 32-bit integer.
    unsafe {
        logical_sector(file.as_raw_fd(), &mut logical)?;
        physical_sector(file.as_raw_fd(), &mut physical)?;
    }
    Ok((Some(logical as usize), Some(physical as usize)))
}

/// A limit of the disk beneath a filesystem. A partition has no queue, so its parent's is read.
fn queue_limit(device: u64, name: &str) -> Option<usize> {
    let device = format!("/sys/dev/block/{}:{}", libc::major(device), libc::minor(device));
    ["queue", "../queue"].iter().find_map(|queue| {
        fs::read_to_string(format!("{device}/{queue}/{name}")).ok()?.trim().parse().ok()
    })
}
