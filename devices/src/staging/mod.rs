//! The staging file: one header page, then the bytes.
//!
//! The header starts with [`MAGIC`] and holds the cursor, little-endian, at [`CURSOR`].

mod heap;
mod mapped;

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use nix::libc;

pub use self::heap::HeapStaging;
pub use self::mapped::MappedStaging;

const MAGIC: &[u8] = b"thermocline staging\n";
const CURSOR: usize = 64;
const HEADER: usize = 4096;

/// The length of the file that holds `size` bytes.
fn file_len(size: usize) -> u64 {
    (size as u64).saturating_add(HEADER as u64)
}

/// Opens `path` without blocking, unless it is something other than a regular file.
fn open_regular(path: &Path, how: &mut OpenOptions) -> io::Result<File> {
    if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        return Err(io::Error::new(ErrorKind::InvalidInput, "not a regular file"));
    }
    how.custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)
}
