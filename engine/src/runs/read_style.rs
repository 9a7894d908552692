//! How the cursors of one scan or merge read: in which direction, how much at a time, and through which caches.

use std::sync::Arc;

use super::{HeldBlocks, Run, RunStore};
use crate::keys::Direction;

/// No device reads less any sooner.
const LEAST_FIRST_READ: u64 = 4 << 10;

pub(super) struct ReadStyle {
    pub(super) direction: Direction,
    /// The bytes to ask for at first.
    pub(super) first_read: u64,
    /// A read stops at the first block that takes it to this many bytes.
    pub(super) max_read: u64,
    /// The most reads in flight for one run.
    pub(super) max_reads: usize,
    pub(super) in_background: bool,
    /// Whether range filters and the block cache may spare it reads.
    pub(super) uses_caches: bool,
    /// Whether the first blocks that it reads are cached.
    pub(super) warms: bool,
    pub(super) held: HeldBlocks,
}

impl ReadStyle {
    pub(super) fn for_scan(store: &RunStore, direction: Direction) -> Self {
        let (most, max_reads) = store.space.read_ahead();
        Self {
            direction,
            // It adds an eighth to the time of the seek, and mostly spares a short scan a second one.
            first_read: (store.shape.read_cost / 8).max(LEAST_FIRST_READ),
            max_read: store.shape.extent_size.min(most),
            max_reads,
            in_background: false,
            uses_caches: true,
            warms: false,
            held: HeldBlocks::default(),
        }
    }

    pub(super) fn for_background(store: &RunStore, runs: &[Arc<Run>]) -> Self {
        let max_read = store.shape.merge_read_ahead / runs.len().max(1) as u64;
        Self {
            first_read: max_read,
            max_read,
            max_reads: 1,
            in_background: true,
            uses_caches: false,
            ..Self::for_scan(store, Direction::Forward)
        }
    }
}
