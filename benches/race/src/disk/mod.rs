//! A disk, real or emulated, and counting its work from outside the engines.

mod emulated;
mod platter;

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use emulated::Emulated;

pub enum Disk {
    Real { directory: PathBuf, statistics: PathBuf },
    Emulated(Emulated),
}

/// How a trial's process learns what the disk has done.
#[derive(Clone, Serialize, Deserialize)]
pub enum Meter {
    /// The kernel's statistics of the block device. Nothing else should be using it.
    Kernel(PathBuf),
    /// The emulator's control file.
    Emulator(PathBuf),
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Work {
    pub reads: u64,
    pub read_bytes: u64,
    pub written_bytes: u64,
    /// Only the emulator knows.
    pub seeks: u64,
}

impl Disk {
    /// The disk that holds `directory`, or else an emulated one of `size` bytes.
    pub fn new(directory: Option<&Path>, size: u64) -> Result<Self> {
        let Some(directory) = directory else {
            let emulated = Emulated::mount(size);
            let remedy =
                "cannot emulate an HDD; run as root with FUSE and e2fsprogs, or give --slow";
            return emulated.map(Self::Emulated).context(remedy);
        };
        let device = fs::metadata(directory)
            .with_context(|| format!("cannot use {}", directory.display()))?
            .dev();
        let (major, minor) = (rustix::fs::major(device), rustix::fs::minor(device));
        let statistics = format!("/sys/dev/block/{major}:{minor}/stat").into();
        let disk = Self::Real { directory: directory.into(), statistics };
        disk.meter()
            .work()
            .with_context(|| format!("{} is not on one block device", directory.display()))?;
        Ok(disk)
    }

    pub fn directory(&self) -> &Path {
        match self {
            Self::Real { directory, .. } => directory,
            Self::Emulated(emulated) => emulated.directory(),
        }
    }

    pub fn meter(&self) -> Meter {
        match self {
            Self::Real { statistics, .. } => Meter::Kernel(statistics.clone()),
            Self::Emulated(emulated) => Meter::Emulator(emulated.control_file()),
        }
    }
}

impl Meter {
    /// What the disk does while `action` runs.
    pub fn during<T>(&self, action: impl FnOnce() -> Result<T>) -> Result<(T, Work)> {
        let (before, outcome, after) = (self.work()?, action()?, self.work()?);
        let work = Work {
            reads: after.reads - before.reads,
            read_bytes: after.read_bytes - before.read_bytes,
            written_bytes: after.written_bytes - before.written_bytes,
            seeks: after.seeks - before.seeks,
        };
        Ok((outcome, work))
    }

    /// Runs `action` with the disk as slow as an HDD, which a real one always is.
    pub fn with_delays<T>(&self, action: impl FnOnce() -> Result<T>) -> Result<T> {
        let Self::Emulator(control) = self else { return action() };
        let set = |delays: bool| {
            use std::io::Write;
            fs::File::options().write(true).open(control)?.write_all(&[delays.into()])
        };
        set(true)?;
        let outcome = action();
        set(false)?;
        outcome
    }

    fn work(&self) -> Result<Work> {
        match self {
            Self::Emulator(control) => Ok(serde_json::from_slice(&fs::read(control)?)?),
            Self::Kernel(statistics) => {
                const SECTOR: u64 = 512;
                let text = fs::read_to_string(statistics)?;
                let field = |at| {
                    anyhow::Ok(
                        text.split_whitespace()
                            .nth(at)
                            .context("too few fields")?
                            .parse::<u64>()?,
                    )
                };
                Ok(Work {
                    reads: field(0)?,
                    read_bytes: field(2)? * SECTOR,
                    written_bytes: field(6)? * SECTOR,
                    seeks: 0,
                })
            }
        }
    }
}
