//! Opening a medium and keeping others out of it.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::ops::Deref;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::libc;

use super::FileOptions;
use super::claim::Claim;
use crate::paths::sync_directory;
use crate::process::Process;

/// How long a killed process's ring may take to let go of its files.
const PATIENCE: Duration = Duration::from_secs(2);

/// An open file description that holds its own `flock`, so the lock outlasts every request.
#[derive(Debug)]
pub(super) struct LockedFile {
    // Dropped first: once the file is closed, a new file can take its inode number.
    _claim: Claim,
    file: File,
    process: Process,
}

impl LockedFile {
    pub(super) fn open(path: &Path, options: &FileOptions) -> io::Result<Self> {
        let writable = !options.read_only;
        let create = options.create && writable;
        // Looks before opening, since to open a FIFO or a character device has effects.
        let claimed_device = match fs::metadata(path) {
            Ok(metadata) if is_block_device(&metadata)? => Some(Claim::new(&metadata, writable)?),
            Err(error) if !(create && error.kind() == ErrorKind::NotFound) => return Err(error),
            _ => None,
        };

        let raw = claimed_device.is_some();
        let exclusive = if raw && writable { libc::O_EXCL } else { 0 };
        let mut how = File::options();
        how.read(true).write(writable).create(create && !raw);
        how.custom_flags(exclusive | libc::O_NONBLOCK | libc::O_NOCTTY);
        let file = patiently(ErrorKind::ResourceBusy, || how.open(path))?;
        // O_NONBLOCK was in case a FIFO had taken the name. A ring would honour it with EAGAIN.
        fcntl(&file, FcntlArg::F_SETFL(OFlag::empty()))?;
        let metadata = file.metadata()?;
        if is_block_device(&metadata)? != raw {
            return Err(io::Error::other("it was replaced while being opened"));
        }

        let claim = claimed_device.map_or_else(|| Claim::new(&metadata, writable), Ok)?;
        claim.guard(&file);
        patiently(ErrorKind::WouldBlock, || {
            Ok(if writable { file.try_lock() } else { file.try_lock_shared() }?)
        })?;

        // Any empty file counts as new: its creator may have been killed before this point.
        let new = create && !raw && metadata.len() == 0;
        if new && let Some(directory) = fs::canonicalize(path)?.parent() {
            sync_directory(directory)?;
        }
        Ok(Self { _claim: claim, file, process: Process::current() })
    }
}

impl Drop for LockedFile {
    fn drop(&mut self) {
        // No request is in flight, but a ring or a new child may keep the description open.
        if self.process.is_current() {
            let _ = self.file.unlock();
        }
    }
}

impl Deref for LockedFile {
    type Target = File;

    fn deref(&self) -> &File {
        &self.file
    }
}

/// Tells a block device from a regular file, and refuses everything else.
fn is_block_device(metadata: &Metadata) -> io::Result<bool> {
    let raw = metadata.file_type().is_block_device();
    if !raw && !metadata.is_file() {
        return Err(io::Error::new(ErrorKind::InvalidInput, "not a file or a block device"));
    }
    Ok(raw)
}

/// Repeats `attempt` while it fails with `busy`, for up to [`PATIENCE`].
fn patiently<T>(busy: ErrorKind, mut attempt: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() != busy => return Err(error),
            Err(_) if start.elapsed() < PATIENCE => thread::sleep(Duration::from_millis(2)),
            Err(_) => return Err(io::Error::new(busy, "it is in use elsewhere")),
            done => return done,
        }
    }
}
