//! A file that was there before the run. It is found empty or made so, and is left empty.

use std::fs::{self, File};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use thermocline_devices::same_file;

use crate::terminal::console;

pub(super) struct EmptiedFile(File);

impl EmptiedFile {
    /// Fails if the file is in use or, without `force`, if it holds anything.
    pub(super) fn claim(path: &Path, force: bool) -> Result<Self> {
        let name = path.display();
        let file = File::options().write(true).open(path);
        let file = file.with_context(|| format!("cannot open {name}"))?;
        ensure!(
            force || file.metadata()?.len() == 0,
            "{name} exists, and will not be overwritten without bench's --force; give a \
             directory, a new file or a blank raw device"
        );
        lock_unused(&file, path)?;
        file.set_len(0)
            .and_then(|()| file.unlock())
            .with_context(|| format!("cannot empty {name}"))?;
        Ok(Self(file))
    }
}

impl Drop for EmptiedFile {
    fn drop(&mut self) {
        // If the lock is taken, someone else has since made the file theirs.
        if self.0.try_lock().is_ok()
            && let Err(error) = self.0.set_len(0)
        {
            console::note(format_args!("cannot empty a tier's file again: {error}"));
        }
    }
}

/// For before a file is overwritten. An open store holds a lock on each of its files.
pub(crate) fn lock_unused(file: &File, path: &Path) -> Result<()> {
    let name = path.display();
    ensure!(file.try_lock().is_ok(), "{name} is in use, and will not be overwritten");
    ensure!(!backs_a_loop_device(path), "{name} backs a loop device, and will not be overwritten");
    Ok(())
}

/// Such a file may be a mounted filesystem, and carries no lock to say so.
fn backs_a_loop_device(path: &Path) -> bool {
    let devices = fs::read_dir("/sys/block").into_iter().flatten().flatten();
    devices
        .filter_map(|device| fs::read_to_string(device.path().join("loop/backing_file")).ok())
        .any(|backing| same_file(Path::new(backing.trim_end_matches('\n')), path))
}
