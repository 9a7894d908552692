//! Which versions of a record a read may return while other threads write, in two bytes a record.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU16, AtomicU64};
use std::thread;

use anyhow::{Context, Result};

use crate::datagen::Version;

/// How many versions there are before they wrap. The counters' lowest bit has another use.
const VERSIONS: u16 = 1 << 15;

pub(super) struct Versions {
    /// For each record, twice its version, plus one while the next is being written.
    counters: Vec<AtomicU16>,
    /// Writes begun, to all records. It shows when a counter could have wrapped during a read.
    writes: AtomicU64,
}

/// A record's state just before a read.
#[derive(Clone, Copy)]
pub(super) struct ReadStart {
    id: u64,
    counter: u16,
    writes: u64,
}

/// The versions that were current at some time during a read.
#[derive(Clone, Copy)]
pub(super) struct VersionRange {
    pub(super) oldest: Version,
    newer: u16,
}

impl Versions {
    /// Every id below `records` starts at version zero. No other may be passed in.
    pub(super) fn new(records: u64) -> Result<Self> {
        let mut counters = Vec::new();
        counters
            .try_reserve_exact(records as usize)
            .with_context(|| format!("cannot keep track of {records} records"))?;
        counters.resize_with(records as usize, AtomicU16::default);
        Ok(Self { counters, writes: AtomicU64::new(0) })
    }

    /// Calls `write` with the record's next version. Writers of one record take turns.
    pub(super) fn advance<T>(&self, id: u64, write: impl FnOnce(Version) -> T) -> T {
        let counter = &self.counters[id as usize];
        self.writes.fetch_add(1, SeqCst);
        let next = loop {
            match counter.fetch_or(1, SeqCst) {
                idle if idle & 1 == 0 => break idle.wrapping_add(2),
                _ => thread::yield_now(),
            }
        };
        let outcome = write(next / 2);
        counter.store(next, SeqCst);
        outcome
    }

    pub(super) fn start_read(&self, id: u64) -> ReadStart {
        let writes = self.writes.load(SeqCst);
        ReadStart { id, counter: self.counters[id as usize].load(SeqCst), writes }
    }

    pub(super) fn finish_read(&self, start: ReadStart) -> VersionRange {
        let counter = self.counters[start.id as usize].load(SeqCst);
        // Half, to leave a margin for the writers that were waiting their turn at the start.
        let may_have_wrapped = self.writes.load(SeqCst) - start.writes >= u64::from(VERSIONS / 2);
        let (oldest, newest) = (start.counter / 2, counter.div_ceil(2));
        let newer = if may_have_wrapped { u16::MAX } else { newest.wrapping_sub(oldest) };
        VersionRange { oldest, newer: newer % VERSIONS }
    }
}

impl VersionRange {
    pub(super) fn versions(self) -> impl Iterator<Item = Version> {
        (0..=self.newer).map(move |step| (self.oldest + step) % VERSIONS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allowed(versions: &Versions, start: ReadStart) -> Vec<Version> {
        versions.finish_read(start).versions().collect()
    }

    #[test]
    fn a_finished_write_rules_out_older_versions() {
        let versions = Versions::new(1).unwrap();
        versions.advance(0, |version| assert_eq!(version, 1));
        assert_eq!(allowed(&versions, versions.start_read(0)), [1]);
    }

    #[test]
    fn a_read_during_a_write_may_see_either_side_even_at_the_wrap() {
        let versions = Versions::new(1).unwrap();
        (1..VERSIONS).for_each(|_| versions.advance(0, drop));
        let during = versions.advance(0, |_| allowed(&versions, versions.start_read(0)));
        assert_eq!(during, [VERSIONS - 1, 0]);
    }

    #[test]
    fn a_read_that_outlasts_a_wrap_may_see_any_version() {
        let versions = Versions::new(1).unwrap();
        let start = versions.start_read(0);
        (0..VERSIONS).for_each(|_| versions.advance(0, drop));
        assert_eq!(allowed(&versions, start).len(), usize::from(VERSIONS));
    }
}
