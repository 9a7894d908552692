//! A limit on a trial's memory that counts its page cache.
//!
//! The cgroup is a child of the race's own, so every limit on the race still holds, and only the
//! trial's process ever enters it.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use procfs::ProcessCGroup;
use procfs::process::{MountInfo, Process};

/// It is removed on drop.
pub struct Cgroup {
    path: PathBuf,
    version: Version,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Version {
    One,
    Two,
}

impl Cgroup {
    /// `limit` is in bytes.
    pub fn create(limit: u64) -> Result<Self> {
        let this = Process::myself()?;
        let (own, version) = locate(&this.cgroups()?.0, &this.mountinfo()?.0)
            .context("no memory cgroup is mounted")?;
        if version == Version::Two {
            // Only the root may both hold processes, as this one does, and limit its children.
            let controllers = fs::read_to_string(own.join("cgroup.subtree_control"))?;
            ensure!(
                controllers.split_whitespace().any(|controller| controller == "memory"),
                "{} cannot limit its children's memory; start the race in the root cgroup",
                own.display()
            );
        }
        let path = own.join(format!("thermocline-race-{}", this.pid));
        fs::create_dir(&path)
            .with_context(|| format!("cannot make a cgroup in {}; run as root", own.display()))?;
        let cgroup = Self { path, version };
        version.set_limit(&cgroup.path, limit)?;
        Ok(cgroup)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether the kernel has killed a process in it for want of memory.
    pub fn has_killed(&self) -> Result<bool> {
        self.version.has_killed(&self.path)
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        if let Err(error) = fs::remove_dir(&self.path) {
            eprintln!("cannot remove {}: {error}", self.path.display());
        }
    }
}

/// Moves the calling process into the cgroup at `path`.
pub fn join(path: &Path) -> Result<()> {
    set(&path.join("cgroup.procs"), std::process::id().into())
}

impl Version {
    fn set_limit(self, cgroup: &Path, limit: u64) -> Result<()> {
        // The first version limits memory and swap together.
        let (memory, swap, swap_limit) = match self {
            Self::One => ("memory.limit_in_bytes", "memory.memsw.limit_in_bytes", limit),
            Self::Two => ("memory.max", "memory.swap.max", 0),
        };
        set(&cgroup.join(memory), limit)?;
        // A kernel that does not count swap has no such file.
        if cgroup.join(swap).exists() { set(&cgroup.join(swap), swap_limit) } else { Ok(()) }
    }

    fn has_killed(self, cgroup: &Path) -> Result<bool> {
        let file = if self == Self::One { "memory.oom_control" } else { "memory.events" };
        let events = fs::read_to_string(cgroup.join(file))?;
        Ok(events.lines().filter_map(|line| line.strip_prefix("oom_kill ")).any(|it| it != "0"))
    }
}

/// The directory of a process's memory cgroup. Where both versions are mounted, the first has the
/// controller if it lists it.
fn locate(groups: &[ProcessCGroup], mounts: &[MountInfo]) -> Option<(PathBuf, Version)> {
    let first = groups.iter().find(|group| group.controllers.iter().any(|it| it == "memory"));
    let (group, version) = match first {
        Some(group) => (group, Version::One),
        None => (groups.iter().find(|group| group.hierarchy == 0)?, Version::Two),
    };
    let has_controller = |mount: &&MountInfo| match version {
        Version::One => mount.fs_type == "cgroup" && mount.super_options.contains_key("memory"),
        Version::Two => mount.fs_type == "cgroup2",
    };
    mounts.iter().filter(has_controller).find_map(|mount| {
        // A container may mount only its own part of the tree.
        let within = Path::new(&group.pathname).strip_prefix(&mount.root).ok()?;
        Some((mount.mount_point.join(within), version))
    })
}

fn set(file: &Path, value: u64) -> Result<()> {
    let write =
        || fs::File::options().write(true).open(file)?.write_all(value.to_string().as_bytes());
    write().with_context(|| format!("cannot write {}", file.display()))
}

#[cfg(test)]
mod tests {
    use procfs::process::MountInfos;
    use procfs::{FromBufRead, ProcessCGroups};

    use super::*;

    const FIRST: &str = "30 25 0:26 /box /cg/memory rw - cgroup cgroup rw,memory\n";
    const SECOND: &str = "31 25 0:27 / /cg/unified rw - cgroup2 cgroup2 rw\n";

    fn located(groups: &str, mounts: &str) -> Option<(PathBuf, Version)> {
        let groups = ProcessCGroups::from_buf_read(groups.as_bytes()).unwrap();
        locate(&groups.0, &MountInfos::from_buf_read(mounts.as_bytes()).unwrap().0)
    }

    #[test]
    fn it_finds_the_version_that_has_the_controller() {
        let (both, mounts) = ("4:memory:/box/job\n0::/user\n", [SECOND, FIRST].concat());
        assert_eq!(located(both, &mounts), Some(("/cg/memory/job".into(), Version::One)));
        assert_eq!(located("0::/user\n", SECOND), Some(("/cg/unified/user".into(), Version::Two)));
        assert_eq!(located("4:memory:/elsewhere\n", &mounts), None);
    }

    #[test]
    fn the_second_version_is_set_and_read_through_its_own_files() {
        let directory = tempfile::tempdir().unwrap();
        let file = |name| directory.path().join(name);
        let limits = ["memory.max", "memory.swap.max"].map(file);
        limits.iter().for_each(|limit| fs::write(limit, "").unwrap());
        Version::Two.set_limit(directory.path(), 4096).unwrap();
        assert_eq!(limits.map(|limit| fs::read_to_string(limit).unwrap()), ["4096", "0"]);
        for (events, has_killed) in [("oom 3\noom_kill 0\n", false), ("oom_kill 1\n", true)] {
            fs::write(file("memory.events"), events).unwrap();
            assert_eq!(Version::Two.has_killed(directory.path()).unwrap(), has_killed);
        }
    }
}
