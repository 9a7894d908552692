//! An HDD that every engine sees through the kernel: ext4, on a loop device, on a FUSE file.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use fuser::BackgroundSession;
use tempfile::TempDir;

use super::platter::{CONTROL, DISK, Platter};

/// The fields are dropped in the order in which the layers must come apart.
pub struct Emulated {
    mounted: Undo,
    _attached: Undo,
    _fuse: BackgroundSession,
    root: TempDir,
}

/// A command to run on drop.
struct Undo {
    command: &'static str,
    subject: PathBuf,
}

impl Emulated {
    pub fn mount(size: u64) -> Result<Self> {
        let root = TempDir::with_prefix("race-hdd-")?;
        let (fuse, files) = (root.path().join("fuse"), root.path().join("files"));
        [&fuse, &files].into_iter().try_for_each(fs::create_dir)?;
        let session = fuser::spawn_mount(Platter::new(size), &fuse, &fuser::Config::default())?;

        // Without direct I/O, the loop device would cut each request into pages.
        let device = PathBuf::from(run("losetup --find --show --direct-io=on", [fuse.join(DISK)])?);
        let attached = Undo { command: "losetup --detach", subject: device.clone() };
        // Nothing is left for later, where it would count against an engine.
        run(
            "mkfs.ext4 -q -T largefile -E nodiscard,lazy_itable_init=0,lazy_journal_init=0",
            [&device],
        )?;
        run("mount -o noatime", [&device, &files])?;
        let mounted = Undo { command: "umount", subject: files };
        Ok(Self { mounted, _attached: attached, _fuse: session, root })
    }

    pub fn directory(&self) -> &Path {
        &self.mounted.subject
    }

    pub fn control_file(&self) -> PathBuf {
        self.root.path().join("fuse").join(CONTROL)
    }
}

impl Drop for Undo {
    fn drop(&mut self) {
        if let Err(error) = run(self.command, [&self.subject]) {
            eprintln!("{error:#}");
        }
    }
}

/// Returns what the command printed.
fn run(command: &str, paths: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Result<String> {
    let (program, options) = command.split_once(' ').unwrap_or((command, ""));
    let output = Command::new(program).args(options.split_whitespace()).args(paths).output();
    let output = output.with_context(|| format!("cannot run {program}"))?;
    ensure!(
        output.status.success(),
        "{program} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(String::from_utf8(output.stdout)?.trim().into())
}
