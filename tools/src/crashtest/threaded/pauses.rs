//! Holding threads up at random, so that the moments in which a race can be lost last longer.
//!
//! A thread can pause at each request to a disk, and wherever the engine enters or leaves a span.

use std::cell::RefCell;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use fastrand::Rng;
use thermocline_devices::{Device, DeviceInfo, ReadRequest};
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

static THREADS: AtomicU64 = AtomicU64::new(0);

thread_local! {
    /// `None` while the thread is not to pause.
    static DICE: RefCell<Option<Rng>> =
        Some(Rng::with_seed(THREADS.fetch_add(1, Ordering::Relaxed))).into();
}

/// Usually returns at once. Now and then it takes long enough for a whole demotion to pass.
pub(super) fn pause() {
    let micros = DICE.with_borrow_mut(|dice| {
        dice.as_mut().and_then(|rng| match rng.u32(..1000) {
            0..2 => Some(rng.u64(..20_000)),
            2..12 => Some(rng.u64(..2000)),
            12..60 => Some(rng.u64(..100)),
            _ => None,
        })
    });
    if let Some(micros) = micros {
        std::thread::sleep(Duration::from_micros(micros));
    }
}

/// For work on a store that no other thread has.
pub(super) fn without_pauses<T>(work: impl FnOnce() -> T) -> T {
    let dice = DICE.take();
    let outcome = work();
    DICE.set(dice);
    outcome
}

/// It holds for the whole process, since the engine starts its own threads.
pub(super) fn pause_in_spans() {
    let _ = tracing::subscriber::set_global_default(PausingSubscriber);
}

struct PausingSubscriber;

impl Subscriber for PausingSubscriber {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_span()
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn enter(&self, _: &Id) {
        pause();
    }

    fn exit(&self, _: &Id) {
        pause();
    }

    fn event(&self, _: &Event<'_>) {}

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}
}

pub(super) struct PausingDisk(pub(super) Arc<dyn Device>);

impl Device for PausingDisk {
    fn info(&self) -> &DeviceInfo {
        self.0.info()
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }

    fn grow(&self, size: u64) -> io::Result<()> {
        self.0.grow(size)
    }

    fn read(&self, requests: &mut [ReadRequest<'_>]) -> io::Result<()> {
        pause();
        self.0.read(requests)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        pause();
        self.0.write(offset, bytes)
    }

    /// What is written during the second pause is not covered, though the call has yet to return.
    fn sync(&self) -> io::Result<()> {
        pause();
        self.0.sync().inspect(|()| pause())
    }
}
