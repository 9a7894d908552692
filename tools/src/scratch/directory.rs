//! Temporary directories, on a disk if one can be found.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::TempDir;

/// The `statfs` types of tmpfs and ramfs.
const MEMORY_FILESYSTEMS: [u32; 2] = [0x0102_1994, 0x8584_58f6];

/// Makes a directory inside `parent`, or inside the first usual place that is on a disk.
pub(super) fn create(parent: Option<&Path>) -> Result<TempDir> {
    if let Some(parent) = parent {
        return create_in(parent);
    }
    [env::temp_dir(), PathBuf::from("/var/tmp"), PathBuf::from(".")]
        .iter()
        .filter(|parent| !is_in_memory(parent))
        .find_map(|parent| create_in(parent).ok())
        .map_or_else(|| create_in(&env::temp_dir()), Ok)
}

pub(super) fn create_in(parent: &Path) -> Result<TempDir> {
    tempfile::Builder::new()
        .prefix("thermocline-")
        .tempdir_in(parent)
        .with_context(|| format!("cannot create a directory in {}", parent.display()))
}

pub(super) fn is_in_memory(path: &Path) -> bool {
    rustix::fs::statfs(path).is_ok_and(|about| MEMORY_FILESYSTEMS.contains(&(about.f_type as u32)))
}
