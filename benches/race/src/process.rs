//! What the kernel has counted of this process.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
use rustix::process::{Signal, getpid, kill_process};
use rustix::time::{ClockId, clock_gettime};

pub const MIB: u64 = 1 << 20;

/// The page cache is not in it.
pub fn peak_resident_mib() -> Result<f64> {
    Ok(field("/proc/self/status", "VmHWM:")? as f64 / 1024.0)
}

pub fn resident_mib() -> Result<f64> {
    Ok(field("/proc/self/status", "VmRSS:")? as f64 / 1024.0)
}

/// From any disk. What the page cache served is not in it.
pub fn read_bytes() -> Result<u64> {
    field("/proc/self/io", "read_bytes:")
}

/// To any disk, directly or through the page cache.
pub fn written_bytes() -> Result<u64> {
    field("/proc/self/io", "write_bytes:")
}

/// Of all its threads.
pub fn cpu_time() -> Result<Duration> {
    Ok(clock_gettime(ClockId::ProcessCPUTime).try_into()?)
}

/// Whether any ring that is still open has been given a request.
#[cfg(any(test, feature = "rocksdb"))]
pub fn has_used_io_uring() -> Result<bool> {
    // Only a ring has this field, and the listing's own descriptor is gone when it is read.
    let is_used = |entry: fs::DirEntry| {
        field(&entry.path().to_string_lossy(), "SqTail:").is_ok_and(|requests| requests > 0)
    };
    Ok(fs::read_dir("/proc/self/fdinfo")?.flatten().any(is_used))
}

/// Ends it as a crash would, with nothing flushed or closed.
pub fn kill() -> Result<()> {
    Ok(kill_process(getpid(), Signal::KILL)?)
}

fn field(file: &str, name: &str) -> Result<u64> {
    let text = fs::read_to_string(file)?;
    let number = text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next());
    Ok(number.with_context(|| format!("{file} has no {name}"))?.parse()?)
}

#[cfg(test)]
mod tests {
    /// No other test may use a ring, since they share a process.
    #[test]
    fn the_use_of_io_uring_is_seen_from_outside() {
        assert!(!super::has_used_io_uring().unwrap());
        // A sandbox may refuse it.
        let Ok(mut ring) = io_uring::IoUring::new(2) else { return };
        assert!(!super::has_used_io_uring().unwrap(), "a ring that is only open does not count");
        // SAFETY: a request that does nothing refers to no memory.
        unsafe { ring.submission().push(&io_uring::opcode::Nop::new().build()) }.unwrap();
        ring.submit_and_wait(1).unwrap();
        assert!(super::has_used_io_uring().unwrap());
    }
}
