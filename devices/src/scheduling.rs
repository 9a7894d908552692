//! Sharing the processors with the program's own threads.

#![allow(unsafe_code, reason = "`sched_setattr` has no safe wrapper")]

use std::sync::LazyLock;
use std::time::Duration;
use std::{fs, thread};

use nix::libc;

/// Longer than a thread has by default. Much longer, and one that may not take over waits for all of it.
const BACKGROUND_SLICE: Duration = Duration::from_millis(6);

/// The cores that this process may use and that nothing is running on just now. 0 if it cannot tell.
pub fn spare_cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));
    let running = fs::read_to_string("/proc/loadavg").ok().and_then(|load| running_threads(&load));
    running.map_or(0, |running| CORES.saturating_sub(running))
}

/// The fourth field is `running/all`.
fn running_threads(load: &str) -> Option<usize> {
    load.split_whitespace().nth(3)?.split_once('/')?.0.parse().ok()
}

/// Marks the calling thread as one that nobody waits for at once. It keeps its share of the processor,
/// but takes it from no thread by waking. From Linux 6.12, it also gives way to one that wakes.
///
/// A thread whose program has chosen another policy for it is left as it is, and so is one that may not change.
pub fn run_in_background() {
    // SAFETY: these two take no pointer, and 0 names the calling thread.
    let (policy, nice) =
        unsafe { (libc::sched_getscheduler(0), libc::getpriority(libc::PRIO_PROCESS, 0)) };
    let attributes = libc::sched_attr {
        size: size_of::<libc::sched_attr>() as u32,
        sched_policy: libc::SCHED_BATCH as u32,
        sched_flags: 0,
        sched_nice: nice,
        sched_priority: 0,
        sched_runtime: BACKGROUND_SLICE.as_nanos() as u64,
        sched_deadline: 0,
        sched_period: 0,
    };
    if policy == libc::SCHED_OTHER {
        // SAFETY: the kernel reads `size` bytes of `attributes`, which outlives the call.
        unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_running_threads_are_read_from_the_load() {
        assert_eq!(running_threads("0.52 0.58 0.59 13/1041 77\n"), Some(13));
        assert_eq!(running_threads("0.52 0.58"), None);
    }
}
