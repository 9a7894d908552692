//! The background threads. Each only calls a step function, which a test can call instead.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam::sync::{Parker, Unparker};

use super::{Media, Store};
use crate::migrate::Deferral;
use crate::{Error, Options, Result};

/// How long a worker leaves a failing device alone: at first, and after many failures.
const BACKOFF: (Duration, Duration) = (Duration::from_millis(50), Duration::from_secs(10));

/// A kind of background work. The three can run at the same time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Worker {
    /// Writes the log from staging, installs promotions and commits checkpoints.
    Log,
    /// Demotes cold records and cleans segments.
    Migrator,
    /// Merges and recompresses runs, and deletes the objects that they no longer need.
    Merger,
}

impl Worker {
    /// Every kind.
    pub const ALL: [Self; 3] = [Self::Log, Self::Migrator, Self::Merger];
}

/// Costs a system call only if the worker is asleep.
#[derive(Clone)]
pub(crate) struct Waker(Unparker);

impl Waker {
    pub(crate) fn wake(&self) {
        self.0.unpark();
    }
}

pub(crate) struct Wakers {
    pub(crate) log: Waker,
    pub(crate) migrator: Waker,
    pub(crate) merger: Waker,
    pub(crate) has_threads: bool,
    stopping: AtomicBool,
}

impl Wakers {
    pub(crate) fn wake_all(&self) {
        [&self.log, &self.migrator, &self.merger].into_iter().for_each(Waker::wake);
    }
}

/// A store and its threads. Dropping it closes the store.
pub(crate) struct Running {
    store: Arc<Store>,
    threads: Vec<JoinHandle<()>>,
}

impl Running {
    pub(crate) fn start(directory: &Path, media: Media<'_>, options: &Options) -> Result<Self> {
        let parkers = Worker::ALL.map(|_| Parker::new());
        let [log, migrator, merger] =
            parkers.each_ref().map(|parker| Waker(parker.unparker().clone()));
        let has_threads = media.threads && options.may_write();
        let wakers =
            Wakers { log, migrator, merger, has_threads, stopping: AtomicBool::new(false) };
        let store = Arc::new(Store::open(directory, media, wakers, options)?);

        let mut running = Self { store, threads: Vec::new() };
        for (worker, parker) in Worker::ALL.into_iter().zip(parkers).filter(|_| has_threads) {
            let store = running.store.clone();
            let builder =
                std::thread::Builder::new().name(format!("thermo-{worker:?}").to_lowercase());
            let thread = builder.spawn(move || work(&store, worker, &parker));
            running.threads.push(thread.map_err(Error::io("start a thread for", directory))?);
        }
        Ok(running)
    }
}

impl std::ops::Deref for Running {
    type Target = Store;

    fn deref(&self) -> &Store {
        &self.store
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.store.wakers.stopping.store(true, Ordering::Release);
        self.store.wakers.wake_all();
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
fn work(store: &Store, worker: Worker, parker: &Parker) {
    let (mut backoff, mut retry_at) = (BACKOFF.0, None);
    let deferral = match worker {
        Worker::Log => None,
        Worker::Migrator => Some(&store.migration.small_batches),
        Worker::Merger => Some(&store.migration.recompression),
    };
    while !store.wakers.stopping.load(Ordering::Acquire) {
        if retry_at.take_if(|at| *at <= Instant::now()).is_some() {
            store.end_rest(worker);
        }
        deferral.into_iter().for_each(Deferral::end_if_due);
        let stepped = store.step(worker);
        if let Err(error) = &stepped {
            tracing::warn!(?worker, %error, "background work failed");
        }
        let is_poisoned = store.fast.disk.poison().is_some();
        let is_waiting =
            stepped.is_err() || (worker != Worker::Log && store.migration.health.is_resting());
        if is_waiting && worker == Worker::Migrator && store.waits_for_a_probe() {
            store.wakers.merger.wake();
        }
        if is_waiting && retry_at.is_none() && !is_poisoned {
            retry_at = Some(Instant::now() + backoff);
            backoff = (2 * backoff).min(BACKOFF.1);
        }
        let deadline = retry_at.into_iter().chain(deferral.and_then(Deferral::deadline)).min();
        match (stepped, deadline) {
            (Ok(true), _) => {}
            (_, Some(deadline)) => parker.park_deadline(deadline),
            (_, None) => {
                // A bucket may answer the merger's probe, and still refuse the migrator's writes.
                if store.migration.health.failure().is_none() {
                    backoff = BACKOFF.0;
                }
                parker.park();
            }
        }
    }
}
