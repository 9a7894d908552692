//! Staging that leaves its file alone.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::{CURSOR, HEADER, file_len, open_regular};
use crate::device::Staging;

/// Staging in private memory, for a read-only open. It does not outlive the process.
pub struct HeapStaging {
    bytes: Vec<u8>,
    cursor: u64,
}

impl HeapStaging {
    /// As a new file would have it.
    pub fn zeroed(size: usize) -> Self {
        Self { bytes: vec![0; size], cursor: 0 }
    }

    /// Copies the file of a [`MappedStaging`](super::MappedStaging) of this size. Gives zeros if
    /// the file is missing or has another length.
    pub fn copy_of(path: &Path, size: usize) -> io::Result<Self> {
        let mut bytes = vec![0; size];
        let mut cursor = [0; 8];
        match open_regular(path, File::options().read(true)) {
            Ok(file) if file.metadata()?.len() == file_len(size) => {
                file.read_exact_at(&mut cursor, CURSOR as u64)?;
                file.read_exact_at(&mut bytes, HEADER as u64)?;
            }
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => {}
        }
        Ok(Self { bytes, cursor: u64::from_le_bytes(cursor) })
    }
}

impl Staging for HeapStaging {
    fn size(&self) -> usize {
        self.bytes.len()
    }

    fn read(&self, offset: usize, buffer: &mut [u8]) {
        buffer.copy_from_slice(&self.bytes[offset..][..buffer.len()]);
    }

    fn write(&mut self, offset: usize, bytes: &[u8]) {
        self.bytes[offset..][..bytes.len()].copy_from_slice(bytes);
    }

    fn cursor(&self) -> u64 {
        self.cursor
    }

    fn set_cursor(&mut self, cursor: u64) {
        self.cursor = cursor;
    }
}
