//! Counts and latencies of calls to the store, as the caller saw them.

use std::time::Duration;

use anyhow::Result;
use hdrhistogram::Histogram;

/// Longer calls are recorded as this long.
const LONGEST_CALL: Duration = Duration::from_secs(3600);
/// Within 1%. A third digit would cost each thread a megabyte of the memory that we report.
const SIGNIFICANT_DIGITS: u8 = 2;

#[derive(Clone, Copy)]
pub(crate) enum Call {
    Get,
    MultiGet,
    Put,
    Delete,
}

impl Call {
    const ALL: [Self; 4] = [Self::Get, Self::MultiGet, Self::Put, Self::Delete];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Get => "get",
            Self::MultiGet => "multi_get",
            Self::Put => "put",
            Self::Delete => "delete",
        }
    }
}

pub(crate) struct Tally {
    /// In nanoseconds, for each kind of call.
    latencies: [Histogram<u64>; Call::ALL.len()],
    /// Keys read or written. A `multi_get` is one call and many operations.
    pub(super) operations: u64,
    pub(crate) values_checked: u64,
}

impl Tally {
    pub(crate) fn new() -> Result<Self> {
        let empty = Histogram::new_with_max(LONGEST_CALL.as_nanos() as u64, SIGNIFICANT_DIGITS)?;
        Ok(Self { latencies: Call::ALL.map(|_| empty.clone()), operations: 0, values_checked: 0 })
    }

    pub(crate) fn record(&mut self, call: Call, keys: u64, latency: Duration) {
        self.latencies[call as usize].saturating_record(latency.as_nanos() as u64);
        self.operations += keys;
    }

    /// Adds another thread's tally to this one.
    pub(crate) fn add(&mut self, other: &Self) -> Result<()> {
        for (ours, theirs) in self.latencies.iter_mut().zip(&other.latencies) {
            ours.add(theirs)?;
        }
        self.operations += other.operations;
        self.values_checked += other.values_checked;
        Ok(())
    }

    /// The latencies of each kind of call that was made.
    pub(super) fn latencies(&self) -> impl Iterator<Item = (Call, &Histogram<u64>)> {
        Call::ALL.into_iter().zip(&self.latencies).filter(|(_, latencies)| !latencies.is_empty())
    }
}
