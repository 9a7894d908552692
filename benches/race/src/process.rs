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

/// Ends it as a crash would, with nothing flushed or closed.
pub fn kill() -> Result<()> {
    Ok(kill_process(getpid(), Signal::KILL)?)
}

fn field(file: &str, name: &str) -> Result<u64> {
    let text = fs::read_to_string(file)?;
    let number = text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next());
    Ok(number.with_context(|| format!("{file} has no {name}"))?.parse()?)
}
