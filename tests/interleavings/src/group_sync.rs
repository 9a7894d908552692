//! The engine's group sync by itself, where a flush can be watched and failed.

#[path = "../../../engine/src/log/group_sync.rs"]
mod engine;

use std::sync::atomic::Ordering::SeqCst;

// What that file imports.
use parking_lot::like_std as primitives;
pub type Result<T> = std::result::Result<T, ()>;
pub mod ids {
    #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
    pub struct LogPosition(pub u64);
}

use engine::{EVERYTHING, GroupSync};
use ids::LogPosition;
use primitives::AtomicU64;

use crate::scheduler::{choose, race};

/// A write of the log is served by any flush that reaches it. Any other write, such as an extent's,
/// is served only by one that begins after it. Shuttle reports a caller that is never woken.
pub fn every_caller_is_served_or_told() {
    let group = GroupSync::default();
    let [head, others, synced_others, flushing] = [0; 4].map(AtomicU64::new);
    let flush = || {
        assert_eq!(flushing.fetch_add(1, SeqCst), 0, "two flushes at once");
        let end = LogPosition(head.load(SeqCst));
        group.begin_flush(end);
        let (written, fails) = (others.load(SeqCst), choose(6) == 0);
        if !fails {
            synced_others.store(written, SeqCst);
            group.end_flush(end);
        }
        flushing.fetch_sub(1, SeqCst);
        if fails { Err(()) } else { Ok(()) }
    };
    let call = || {
        for _ in 0..=choose(3) {
            let is_served = if choose(3) == 0 {
                let written = others.fetch_add(1, SeqCst) + 1;
                group
                    .lead_or_follow(EVERYTHING, flush)
                    .map(|()| synced_others.load(SeqCst) >= written)
            } else {
                let target = LogPosition(head.fetch_add(1, SeqCst) + 1);
                group.lead_or_follow(target, flush).map(|()| group.durable() >= target)
            };
            assert_ne!(is_served, Ok(false), "a sync has returned before its write is durable");
        }
    };
    race(&[&call, &call, &call, &call]);
}
