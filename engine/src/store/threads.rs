//! The background threads. Each only calls a step function, which a test can call instead.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam::sync::Parker;

use super::Store;
use super::idle::IdleWatch;
use super::trimmer::HeapTrimmer;
use crate::background::Worker;
use crate::config::Config;
use crate::device::ObjectName;
use crate::manifest::Devices;
use crate::tiers::{Tiers, Waker, Wakers};
use crate::{Error, Result};

/// How long a worker leaves a failing device alone: at first, and after many failures.
const BACKOFF: (Duration, Duration) = (Duration::from_millis(50), Duration::from_secs(10));

/// A store and its threads. Dropping it closes the store, unless a forked child does so.
pub(crate) struct OpenStore {
    store: Arc<Store>,
    threads: Vec<JoinHandle<()>>,
    stopping: Arc<AtomicBool>,
}

impl OpenStore {
    pub(crate) fn start(directory: &Path, devices: Devices<'_>, config: &Config) -> Result<Self> {
        let parkers = Worker::ALL.map(|_| Parker::new());
        let [log, migrator, merger] =
            parkers.each_ref().map(|parker| Waker(parker.unparker().clone()));
        let has_threads = devices.threads && config.may_write();
        let wakers = Wakers { log, migrator, merger, has_threads };
        let store = Arc::new(Store::open(directory, devices, wakers, config)?);

        let mut running = Self { store, threads: Vec::new(), stopping: Arc::default() };
        for (worker, parker) in Worker::ALL.into_iter().zip(parkers).filter(|_| has_threads) {
            let (store, stopping) = (running.store.clone(), running.stopping.clone());
            let builder =
                std::thread::Builder::new().name(format!("thermo-{worker:?}").to_lowercase());
            let thread = builder.spawn(move || work(&store, worker, &parker, &stopping));
            running.threads.push(thread.map_err(Error::io("start a thread for", directory))?);
        }
        Ok(running)
    }
}

impl std::ops::Deref for OpenStore {
    type Target = Store;

    fn deref(&self) -> &Store {
        &self.store
    }
}

impl Drop for OpenStore {
    fn drop(&mut self) {
        if self.store.is_inherited() {
            return std::mem::forget((self.store.clone(), std::mem::take(&mut self.threads)));
        }
        self.stopping.store(true, Ordering::Release);
        self.store.tiers.wakers.wake_all();
        let panics = self.threads.drain(..).filter_map(|thread| thread.join().err()).count();
        let failure = match panics {
            0 => self.store.close().err().map(|error| error.to_string()),
            _ => Some("a background thread panicked".into()),
        };
        if let Some(error) = failure {
            tracing::warn!(%error, "the store was not closed cleanly; the next open will recover it");
        }
    }
}

/// Sleeps without a timer unless work is waiting for one, so that an idle store costs nothing.
fn work(store: &Store, worker: Worker, parker: &Parker, stopping: &AtomicBool) {
    let Store { tiers, background, .. } = store;
    let (mut backoff, mut retry_at) = (BACKOFF.0, None);
    let deferrals = background.deferrals(worker);
    // Writers wait for the log's thread.
    if worker != Worker::Log {
        thermocline_devices::run_in_background();
    }
    let mut trimmer = (worker != Worker::Log).then(HeapTrimmer::new);
    let mut idle_watch = (worker == Worker::Migrator).then(IdleWatch::default);
    while !stopping.load(Ordering::Acquire) {
        if retry_at.take_if(|at| *at <= Instant::now()).is_some() {
            end_rest(tiers, worker);
        }
        deferrals.iter().for_each(|deferral| deferral.end_if_due());
        let stepped = background.step(tiers, worker);
        let gave_back = idle_watch.as_mut().map_or(Ok(false), |watch| watch.step(tiers));
        let stepped = stepped.and_then(|worked| Ok(gave_back? || worked));
        trimmer.iter_mut().for_each(HeapTrimmer::trim_if_due);
        if let Err(error) = &stepped {
            tracing::warn!(?worker, %error, "background work failed");
        }
        let is_poisoned = tiers.log.disk.poison().is_some();
        let is_waiting = stepped.is_err() || (worker != Worker::Log && tiers.health.is_resting());
        if is_waiting && worker == Worker::Migrator && tiers.waits_for_a_probe() {
            tiers.wakers.merger.wake();
        }
        if is_waiting && retry_at.is_none() && !is_poisoned {
            retry_at = Some(Instant::now() + backoff);
            backoff = (2 * backoff).min(BACKOFF.1);
        }
        let deadline = (retry_at.into_iter())
            .chain(deferrals.iter().filter_map(|it| it.deadline()))
            .chain(idle_watch.as_ref().and_then(IdleWatch::deadline))
            .min();
        match (stepped, deadline) {
            (Ok(true), _) => {}
            (_, Some(deadline)) => parker.park_deadline(deadline),
            (_, None) => {
                // A bucket may answer the merger's probe, and still refuse the migrator's writes.
                if tiers.health.failure().is_none() {
                    backoff = BACKOFF.0;
                }
                parker.park();
            }
        }
    }
}

/// For a worker whose pause after a failure is over. A bucket is asked first, by the merger alone.
fn end_rest(tiers: &Tiers, worker: Worker) {
    let health = &tiers.health;
    match tiers.slow.storage().bucket() {
        None => health.try_again(),
        Some(_) if worker != Worker::Merger || !health.is_resting() => {}
        Some(objects) => match objects.list_page(ObjectName::LABELS, None) {
            Ok(_) => {
                health.try_again();
                tiers.wakers.wake_all();
            }
            Err(error) => drop(health.failed(error)),
        },
    }
}
