//! Timing one thread's operations, into statistics that another thread can watch.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use anyhow::Result;
use thermocline::probe::Source;

use super::{OpKind, OpStats};

#[derive(Clone)]
pub(crate) struct Meter(Arc<Mutex<OpStats>>);

impl Meter {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self(Arc::new(Mutex::new(OpStats::new()?))))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, OpStats> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What has been recorded, which the meter then forgets.
    pub(crate) fn take(&self) -> Result<OpStats> {
        Ok(std::mem::replace(&mut self.lock(), OpStats::new()?))
    }
}

pub(crate) struct Stopwatch {
    pub(crate) meter: Meter,
    intended: VecDeque<Instant>,
}

impl Stopwatch {
    pub(crate) fn new(meter: &Meter) -> Self {
        Self { meter: meter.clone(), intended: VecDeque::new() }
    }

    /// The next operations are timed from these moments, so that their wait behind slow ones counts.
    pub(crate) fn intend(&mut self, starts: impl IntoIterator<Item = Instant>) {
        self.intended.extend(starts);
    }

    /// The moment from which to time an operation that is recorded after later ones have begun.
    pub(crate) fn start(&mut self) -> Instant {
        self.intended.pop_front().unwrap_or_else(Instant::now)
    }

    /// Records a call that has just returned, as one operation for each of `sizes`.
    pub(crate) fn record(
        &mut self,
        call: OpKind,
        start: Instant,
        sizes: impl IntoIterator<Item = usize>,
        source: Option<Source>,
    ) {
        let end = Instant::now();
        let mut op_stats = self.meter.lock();
        for bytes in sizes {
            op_stats.record(call, bytes, end - self.intended.pop_front().unwrap_or(start), source);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_late_operation_is_timed_from_when_it_was_due() {
        let (meter, late) = (Meter::new().unwrap(), Duration::from_secs(2));
        let mut stopwatch = Stopwatch::new(&meter);
        stopwatch.intend([Instant::now() - late]);
        stopwatch.record(OpKind::Get, Instant::now(), [1], None);
        assert!(u128::from(meter.lock().call(OpKind::Get).latencies.max()) >= late.as_nanos());
    }
}
