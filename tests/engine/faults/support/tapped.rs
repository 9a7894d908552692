//! A simulated disk whose writes and syncs a test can delay or fail.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use thermocline_devices::sim::{IoKind, Machine, SimDevice};
use thermocline_devices::{Device, DeviceInfo, ReadRequest};

/// Opens a disk that calls `tap` before each write and sync. Its error becomes the request's.
pub(crate) fn tapped(
    machine: &Machine,
    name: &str,
    tap: impl Fn(IoKind) -> io::Result<()> + Send + Sync + 'static,
) -> Arc<dyn Device> {
    let disk = machine.disk(name);
    Arc::new(Tapped { info: disk.info().clone(), disk, tap })
}

/// Opens a disk of `size` bytes that says it is a raw device.
pub(crate) fn raw(machine: &Machine, name: &str, size: u64) -> Arc<dyn Device> {
    let disk = machine.disk(name);
    disk.grow(size).unwrap();
    let info = DeviceInfo { fixed_size: true, ..disk.info().clone() };
    Arc::new(Tapped { info, disk, tap: |_| Ok(()) })
}

struct Tapped<F> {
    disk: Arc<SimDevice>,
    info: DeviceInfo,
    tap: F,
}

impl<F: Fn(IoKind) -> io::Result<()> + Send + Sync> Device for Tapped<F> {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn size(&self) -> io::Result<u64> {
        self.disk.size()
    }

    fn grow(&self, size: u64) -> io::Result<()> {
        self.disk.grow(size)
    }

    fn discard(&self, range: Range<u64>) -> io::Result<()> {
        self.disk.discard(range)
    }

    fn allocate(&self, range: Range<u64>) -> io::Result<()> {
        self.disk.allocate(range)
    }

    fn holes(&self) -> io::Result<Vec<Range<u64>>> {
        self.disk.holes()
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
