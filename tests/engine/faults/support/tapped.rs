//! A simulated disk whose writes and syncs a test can delay or fail.

use std::io;
use std::sync::Arc;

use thermocline_devices::sim::{IoKind, Machine, SimDevice};
use thermocline_devices::{Device, DeviceInfo, ReadRequest};

/// Opens a disk that calls `tap` before each write and sync. Its error becomes the request's.
pub(crate) fn tapped(
    machine: &Machine,
    name: &str,
    tap: impl Fn(IoKind) -> io::Result<()> + Send + Sync + 'static,
) -> Arc<dyn Device> {
    Arc::new(Tapped { disk: machine.disk(name), tap })
}

struct Tapped<F> {
    disk: Arc<SimDevice>,
    tap: F,
}

impl<F: Fn(IoKind) -> io::Result<()> + Send + Sync> Device for Tapped<F> {
    fn info(&self) -> &DeviceInfo {
        self.disk.info()
    }

    fn size(&self) -> io::Result<u64> {
        self.disk.size()
    }

    fn grow(&self, size: u64) -> io::Result<()> {
        self.disk.grow(size)
    }

    fn read(&self, requests: &mut [ReadRequest<'_>]) -> io::Result<()> {
        self.disk.read(requests)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        (self.tap)(IoKind::Write)?;
        self.disk.write(offset, bytes)
    }

    fn sync(&self) -> io::Result<()> {
        (self.tap)(IoKind::Sync)?;
        self.disk.sync()
    }
}
