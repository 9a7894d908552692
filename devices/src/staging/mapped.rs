//! Staging in the page cache, where a kill cannot reach it.

#![allow(unsafe_code, reason = "mapping a file, and an atomic store into the map")]

use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering, compiler_fence};

use memmap2::MmapMut;

use super::{CURSOR, HEADER, MAGIC, file_len, open_regular};
use crate::device::Staging;
use crate::space;

/// Staging in a shared map of a file.
pub struct MappedStaging {
    map: MmapMut,
}

impl MappedStaging {
    /// Maps the file at `path`, creating it if need be. The caller holds the lock that keeps other
    /// processes out of it.
    ///
    /// A file of the right length keeps its bytes and cursor. One of another length starts again
    /// from zeros if it is a staging file or all zero; otherwise it is left alone, and the error is
    /// [`ErrorKind::AlreadyExists`]. Lack of room is [`ErrorKind::StorageFull`].
    pub fn open(path: &Path, size: usize) -> io::Result<Self> {
        let file = open_regular(path, File::options().read(true).write(true).create(true))?;
        // It only shows others that the file is in use, and lasts as long as the map.
        let _ = file.try_lock_shared();
        let len = file_len(size);
        if file.metadata()?.len() != len {
            if !is_disposable(&file)? {
                return Err(io::Error::new(ErrorKind::AlreadyExists, "not a staging file"));
            }
            file.set_len(0)?;
        }
        // Even at the right length: a copied file can have holes, and each is a SIGBUS in waiting.
        space::allocate(&file, 0..len, || rewrite(&file, len))?;
        file.write_all_at(MAGIC, 0)?;
        // SAFETY: the caller's lock keeps others from changing or truncating the file.
        let map = unsafe { MmapMut::map_mut(&file)? };
        Ok(Self { map })
    }
}

impl Staging for MappedStaging {
    fn size(&self) -> usize {
        self.map.len() - HEADER
    }

    fn read(&self, offset: usize, buffer: &mut [u8]) {
        buffer.copy_from_slice(&self.map[HEADER..][offset..][..buffer.len()]);
    }

    fn write(&mut self, offset: usize, bytes: &[u8]) {
        self.map[HEADER..][offset..][..bytes.len()].copy_from_slice(bytes);
    }

    fn cursor(&self) -> u64 {
        u64::from_le_bytes(std::array::from_fn(|index| self.map[CURSOR + index]))
    }

    fn set_cursor(&mut self, cursor: u64) {
        // SAFETY: the eight bytes are inside the map and aligned, since a map starts on a page.
        // `&mut self` excludes every other access.
        let cell = unsafe { AtomicU64::from_ptr(self.map[CURSOR..][..8].as_mut_ptr().cast()) };
        // A kill stops a thread between instructions, so only the compiler could reorder these.
        compiler_fence(Ordering::SeqCst);
        cell.store(cursor.to_le(), Ordering::Release);
        compiler_fence(Ordering::SeqCst);
    }
}

/// Whether the file starts with the magic or holds nothing but zeros.
fn is_disposable(file: &File) -> io::Result<bool> {
    let mut reader = BufReader::new(file);
    if reader.fill_buf()?.starts_with(MAGIC) {
        return Ok(true);
    }
    loop {
        let chunk = reader.fill_buf()?;
        let len = chunk.len();
        if len == 0 || chunk.iter().any(|&byte| byte != 0) {
            return Ok(len == 0);
        }
        reader.consume(len);
    }
}

/// Allocates the first `len` bytes by writing them over themselves.
fn rewrite(file: &File, len: u64) -> io::Result<()> {
    const CHUNK: usize = 64 << 10;
    file.set_len(len)?;
    let mut buffer = vec![0; CHUNK];
    for offset in (0..len).step_by(CHUNK) {
        let chunk = &mut buffer[..(len - offset).min(CHUNK as u64) as usize];
        file.read_exact_at(chunk, offset)?;
        file.write_all_at(chunk, offset)?;
    }
    // Filesystems that come this way may report a lack of room only when they flush.
    file.sync_data()
}
