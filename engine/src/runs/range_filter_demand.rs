//! Which runs' range filters are worth their room.
//!
//! They are several times the size of the other filters, and save nothing in a run that has rows for
//! nearly every scan. So a run's are wanted only once scans have read it in vain.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use crate::ids::RunId;

/// More than a tier can have at one time.
const RUNS_REMEMBERED: usize = 64;
/// It takes this many reads in vain, which must be one in so many.
const LEAST_IN_VAIN: u32 = 3;
const ONE_IN: u32 = 8;
/// Both counts are halved at this many reads, so that they follow a change.
const MOST_READS: u32 = 256;

#[derive(Default)]
pub(crate) struct RangeFilterDemand {
    runs: Mutex<VecDeque<RunDemand>>,
    has_grown: AtomicBool,
}

struct RunDemand {
    run: RunId,
    reads: u32,
    in_vain: u32,
    is_wanted: bool,
}

impl RangeFilterDemand {
    /// For the first block that a scan has read of a run.
    pub(super) fn count_read(&self, run: RunId, was_in_vain: bool) {
        let mut runs = self.runs.lock();
        let known = runs.iter().position(|it| it.run == run).and_then(|at| runs.remove(at));
        let mut demand = known.unwrap_or(RunDemand { run, reads: 0, in_vain: 0, is_wanted: false });
        (demand.reads, demand.in_vain) = match demand.reads {
            MOST_READS => (MOST_READS / 2, demand.in_vain / 2),
            reads => (reads + 1, demand.in_vain + u32::from(was_in_vain)),
        };
        if !demand.is_wanted && demand.in_vain >= LEAST_IN_VAIN.max(demand.reads / ONE_IN) {
            demand.is_wanted = true;
            self.has_grown.store(true, Ordering::Relaxed);
        }
        runs.truncate(RUNS_REMEMBERED - 1);
        runs.push_front(demand);
    }

    pub(crate) fn includes(&self, run: RunId) -> bool {
        self.runs.lock().iter().any(|it| it.run == run && it.is_wanted)
    }

    /// Whether another run's have become wanted since the last call.
    pub(crate) fn take_notice(&self) -> bool {
        self.has_grown.load(Ordering::Relaxed) && self.has_grown.swap(false, Ordering::Relaxed)
    }
}
