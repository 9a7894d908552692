//! Runs a group's threads together, and watches them.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};

use super::job::{Job, RunLimit};
use super::status::StatusLine;
use super::target::Target;
use super::timeline::Timeline;
use super::worker::{Signals, Worker};
use crate::measure::{Meter, OpStats};

/// A short run needs close samples to have a shape, and a long one must not pile them up.
const SAMPLE_EVERY: [Duration; 2] = [Duration::from_millis(50), Duration::from_secs(1)];

pub(super) struct Stage {
    /// What each worker did, and how long it took.
    pub(super) threads: Vec<(OpStats, Duration)>,
    pub(super) timeline: Timeline,
}

pub(super) fn run(
    label: &str,
    workers: &mut [Worker<'_>],
    target: &Target,
    length: fn(&Job) -> RunLimit,
) -> Result<Stage> {
    let meters = workers.iter().map(|_| Meter::new()).collect::<Result<Vec<_>>>()?;
    let (signals, first_failure) = (&Signals::default(), OnceLock::new());
    // Later failures may be mere echoes of the first.
    let fail = &|error: anyhow::Error| {
        first_failure.get_or_init(|| error);
        signals.failed.store(true, Relaxed);
    };
    let (status, timeline) = (StatusLine::new(label, workers.len()), Timeline::new(target.stats()));
    let (running, all_done) = mpsc::channel();
    let stage = thread::scope(|scope| {
        let mut threads = Vec::new();
        for (worker, meter) in workers.iter_mut().zip(&meters) {
            let running = running.clone();
            let work = move || {
                let (_running, job) = (running, worker.job);
                let driver = target.driver(job, meter);
                let time = driver.and_then(|mut it| worker.run(&mut *it, length(job), signals));
                time.map_err(fail).unwrap_or_default()
            };
            let thread = thread::Builder::new().name("job".into()).spawn_scoped(scope, work);
            threads.extend(thread.context("cannot start a thread").map_err(fail));
        }
        drop(running);
        let watched = watch(&all_done, &meters, target, timeline, |timeline| {
            status.show(timeline, signals.progress.load(Relaxed));
        });
        let (thread_stats, timeline) = watched.map_err(fail).ok()?;
        let times = threads.into_iter().map(|thread| {
            thread.join().map_err(|_| fail(anyhow!("a thread panicked"))).unwrap_or_default()
        });
        Some(Stage { threads: thread_stats.into_iter().zip(times).collect(), timeline })
    });
    first_failure.into_inner().map_or_else(|| stage.context("the jobs were not measured"), Err)
}

/// Empties the meters at intervals, until every sender of `all_done` is gone.
fn watch(
    all_done: &Receiver<()>,
    meters: &[Meter],
    target: &Target,
    mut timeline: Timeline,
    show: impl Fn(&Timeline),
) -> Result<(Vec<OpStats>, Timeline)> {
    let mut totals = meters.iter().map(|_| OpStats::new()).collect::<Result<Vec<_>>>()?;
    let (start, mut interval) = (Instant::now(), OpStats::new()?);
    loop {
        let pause = (start.elapsed() / 100).clamp(SAMPLE_EVERY[0], SAMPLE_EVERY[1]);
        let is_last = all_done.recv_timeout(pause) != Err(RecvTimeoutError::Timeout);
        for (meter, total) in meters.iter().zip(&mut totals) {
            let mut recent = meter.lock();
            total.add(&recent)?;
            interval.add(&recent)?;
            recent.clear();
        }
        // A last sliver of time would give a wild rate.
        if !is_last || timeline.samples.is_empty() {
            timeline.add(start.elapsed(), &interval, target.stats())?;
        }
        if is_last {
            return Ok((totals, timeline));
        }
        interval.clear();
        show(&timeline);
    }
}
