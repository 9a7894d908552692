//! What a path names, and making a name durable.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use nix::libc;

/// A medium, whichever name it was reached by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Identity {
    Inode { device: u64, inode: u64 },
    BlockDevice(u64),
}

impl Identity {
    pub(crate) fn of(metadata: &Metadata) -> Self {
        if metadata.file_type().is_block_device() {
            Self::BlockDevice(metadata.rdev())
        } else {
            Self::Inode { device: metadata.dev(), inode: metadata.ino() }
        }
    }
}

/// Whether both paths lead to one inode or one block device. False if either is missing.
pub fn same_file(a: &Path, b: &Path) -> bool {
    match (fs::metadata(a), fs::metadata(b)) {
        (Ok(a), Ok(b)) => Identity::of(&a) == Identity::of(&b),
        _ => false,
    }
}

/// Whether the absolute `path` is where devices are named. A new file there is a device's name
/// mistyped, and would be held in memory.
pub fn is_among_devices(path: &Path) -> bool {
    path.starts_with("/dev") && !path.starts_with("/dev/shm")
}

/// Makes the entries of the directory at `path` survive power loss.
pub fn sync_directory(path: &Path) -> io::Result<()> {
    let directory =
        File::options().read(true).custom_flags(libc::O_DIRECTORY).open(or_current(path))?;
    match directory.sync_all() {
        // Some network and FUSE filesystems have no such operation, and nothing stronger.
        Err(error) if error.raw_os_error() == Some(libc::EINVAL) => Ok(()),
        result => result,
    }
}

/// The parent of a bare file name is the empty path, which system calls refuse.
fn or_current(path: &Path) -> &Path {
    if path.as_os_str().is_empty() { Path::new(".") } else { path }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shared_memory_and_other_directories_are_not_among_devices() {
        let is_among = |path: &str| is_among_devices(Path::new(path));
        assert!(is_among("/dev/sbd") && is_among("/dev/disk/by-id/typo"));
        assert!(!is_among("/dev/shm/tier") && !is_among("/devel/tier") && !is_among("/a/dev/b"));
    }
}
