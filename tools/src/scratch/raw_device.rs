//! A raw block device that was found blank or made so, and is left blank.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{Advice, FallocateFlags, OFlags};

use super::tier::Capacity;
use crate::terminal::{console, interrupt, progress};
use crate::units::{HumanBytes, MIB};

/// The kernel can hold a closed store's claim on a device for a moment.
const BUSY_RETRIES: u32 = 20;
const BUSY_PAUSE: Duration = Duration::from_millis(50);

pub(super) struct BlankDevice {
    path: PathBuf,
    capacity: u64,
}

impl BlankDevice {
    /// Fails if the device is in use or, without `force`, if a byte that the tier could write is
    /// not zero.
    pub(super) fn claim(path: &Path, capacity: Capacity, force: bool) -> Result<Self> {
        let name = path.display();
        let mut device = open_exclusively(path).with_context(|| format!("cannot open {name}"))?;
        let size = device.seek(SeekFrom::End(0))?;
        let capacity = match capacity {
            Capacity::Exactly(bytes) => bytes,
            Capacity::Ample(bytes) => bytes.min(size).max(MIB),
        };
        ensure!(
            capacity <= size,
            "{name} holds {}, and the tier needs {}",
            HumanBytes(size),
            HumanBytes(capacity)
        );
        // Whole mebibytes suit every sector size.
        let capacity = capacity - capacity % MIB;
        if force {
            let _spinner = progress::spinner("erase");
            (zero(&device, 0, capacity).and_then(|()| zero(&device, size - MIB, MIB)))
                .with_context(|| format!("cannot erase {name}"))?;
            return Ok(Self { path: path.into(), capacity });
        }

        let bar = progress::bar("check blank", capacity / MIB + 1);
        let mut chunk = vec![0; MIB as usize];
        // RAID members and partition tables also mark a device's end.
        for offset in (0..capacity).step_by(chunk.len()).chain([size - MIB]) {
            interrupt::check()?;
            device
                .read_exact_at(&mut chunk, offset)
                .with_context(|| format!("cannot read {name}"))?;
            if let Some(position) = chunk.iter().position(|&byte| byte != 0) {
                let offset = offset + position as u64;
                bail!(
                    "{name} is not blank, and will not be overwritten without bench's --force: \
                     byte {offset} is not zero"
                );
            }
            bar.inc(1);
        }
        // Only a courtesy to the page cache, so a refusal does not matter.
        let _ = rustix::fs::fadvise(&device, 0, None, Advice::DontNeed);
        Ok(Self { path: path.into(), capacity })
    }

    pub(super) fn capacity(&self) -> u64 {
        self.capacity
    }

    fn erase(&self) -> io::Result<()> {
        let _spinner = progress::spinner("erase");
        zero(&open_exclusively(&self.path)?, 0, self.capacity)
    }
}

fn zero(device: &File, offset: u64, length: u64) -> io::Result<()> {
    let zero = FallocateFlags::ZERO_RANGE | FallocateFlags::KEEP_SIZE;
    rustix::fs::fallocate(device, zero, offset, length)?;
    device.sync_all()
}

impl Drop for BlankDevice {
    fn drop(&mut self) {
        if let Err(error) = self.erase() {
            let (size, name) = (HumanBytes(self.capacity), self.path.display());
            console::note(format_args!("cannot zero the first {size} of {name} again: {error}"));
        }
    }
}

/// The kernel refuses this for a device that is mounted, or claimed in any other way.
fn open_exclusively(path: &Path) -> io::Result<File> {
    let exclusive = OFlags::EXCL.bits().cast_signed();
    let open = || File::options().read(true).write(true).custom_flags(exclusive).open(path);
    for _ in 0..BUSY_RETRIES {
        match open() {
            Err(error) if error.kind() == io::ErrorKind::ResourceBusy => thread::sleep(BUSY_PAUSE),
            // A store that is open read-only has only this lock.
            Ok(device) if device.try_lock().is_err() => thread::sleep(BUSY_PAUSE),
            outcome => return outcome,
        }
    }
    Err(io::Error::new(io::ErrorKind::ResourceBusy, "it is mounted or otherwise in use"))
}
