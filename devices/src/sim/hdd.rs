//! What a device's requests would cost on a hard disk.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{io, thread};

use parking_lot::{FairMutex, Mutex};

use crate::device::{Device, DeviceInfo, ReadRequest};

const SEEK: Duration = Duration::from_millis(8);

/// 200 MB/s.
const NANOS_PER_BYTE: u64 = 5;

/// The work of an [`HddModel`] so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct HddCost {
    /// Requests that did not start where the last one ended.
    pub seeks: u64,
    /// Bytes read and written.
    pub bytes: u64,
    /// The time that both would take.
    pub busy: Duration,
}

/// Charges another device's reads and writes 8 ms a seek and 200 MB/s, one request at a time.
pub struct HddModel {
    inner: Arc<dyn Device>,
    sleep: AtomicBool,
    /// Where the last request ended. Held while sleeping, so that requests queue in order.
    head: FairMutex<Option<u64>>,
    cost: Mutex<HddCost>,
}

impl HddModel {
    /// Wraps `inner`. With `sleep`, each request really takes as long as it is charged.
    pub fn new(inner: Arc<dyn Device>, sleep: bool) -> Self {
        Self { inner, sleep: sleep.into(), head: FairMutex::new(None), cost: Mutex::default() }
    }

    /// Starts or stops sleeping. Requests are charged either way.
    pub fn set_sleep(&self, sleep: bool) {
        self.sleep.store(sleep, Ordering::Relaxed);
    }

    /// The total charged so far.
    pub fn cost(&self) -> HddCost {
        *self.cost.lock()
    }

    fn charge(&self, offset: u64, len: usize) {
        let bytes = len as u64;
        let mut head = self.head.lock();
        let seeks = head.replace(offset.saturating_add(bytes)) != Some(offset);
        let time = SEEK * seeks.into() + Duration::from_nanos(bytes * NANOS_PER_BYTE);
        {
            let mut cost = self.cost.lock();
            cost.seeks += u64::from(seeks);
            cost.bytes += bytes;
            cost.busy += time;
        }
        if self.sleep.load(Ordering::Relaxed) {
            thread::sleep(time);
        }
    }
}

impl Device for HddModel {
    fn info(&self) -> &DeviceInfo {
        self.inner.info()
    }

    fn size(&self) -> io::Result<u64> {
        self.inner.size()
    }

    fn grow(&self, size: u64) -> io::Result<()> {
        self.inner.grow(size)
    }

    fn discard(&self, range: Range<u64>) -> io::Result<()> {
        self.inner.discard(range)
    }

    fn allocate(&self, range: Range<u64>) -> io::Result<()> {
        self.inner.allocate(range)
    }

    fn holes(&self) -> io::Result<Vec<Range<u64>>> {
        self.inner.holes()
    }

    fn read(&self, requests: &mut [ReadRequest<'_>]) -> io::Result<()> {
        for request in &*requests {
            self.charge(request.offset, request.buffer.len());
        }
        self.inner.read(requests)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.charge(offset, bytes.len());
        self.inner.write(offset, bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.inner.sync()
    }
}
