//! Jobs on a disk without the engine. A record is a slot, read and written in whole sectors.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use rand::{Rng, SeedableRng};
use thermocline::Tier;
use thermocline_devices::sim::HddModel;
use thermocline_devices::{
    AlignedBuf, Device, FileDevice, FileOptions, IoPath, ReadRequest, Window,
};

use super::{Driver, is_modelled};
use crate::bench::job::{Group, Job, TierName};
use crate::datagen::{Random, RecordGenerator};
use crate::measure::{Meter, OpKind, Stopwatch};
use crate::report::Section;
use crate::scratch::ScratchTier;
use crate::terminal::exit::Failure;
use crate::terminal::{interrupt, progress};
use crate::units::{GIB, HumanBytes, MIB};

/// The largest alignment in common use. Room is claimed before the device's own is known.
const CLAIMED_ALIGNMENT: u64 = 4096;
const MAX_BUFFERS: u64 = 4 * GIB;

pub(in crate::bench) struct DeviceTarget {
    file: Arc<FileDevice>,
    model: Option<HddModel>,
    size: u64,
    /// The bytes from the start that have been written, so that reads of them reach the disk.
    laid_out: u64,
    /// Dropped last: the device is closed before it is cleaned.
    place: ScratchTier,
}

impl DeviceTarget {
    pub(super) fn create(group: &Group, force: bool) -> Result<Self> {
        let (options, disks) = (&group.leader().options, &group.leader().options.disks);
        let tier = if disks.tier == TierName::Fast { Tier::Fast } else { Tier::Slow };
        let claimed = extent(group.jobs.iter(), CLAIMED_ALIGNMENT);
        let scratch = options.scratch.forced(force);
        let place = scratch.claim_alone(tier, disks.filename.as_deref(), claimed)?;

        let (uring, direct) = (disks.uses_uring(), disks.is_direct());
        let file_options = FileOptions { create: true, uring, direct, ..FileOptions::default() };
        let cannot_use = || format!("cannot use {}", place.path.display());
        let file = Arc::new(FileDevice::open(&place.path, &file_options).with_context(cannot_use)?);
        let size = extent(group.jobs.iter(), file.info().alignment as u64);
        ensure!(size <= place.capacity, "{}: the jobs need {}", cannot_use(), HumanBytes(size));
        file.grow(size).with_context(cannot_use)?;
        let model = is_modelled(group).then(|| HddModel::new(file.clone(), true));
        Ok(Self { file, model, size, laid_out: 0, place })
    }

    pub(super) fn holds(&self, group: &Group) -> bool {
        extent(group.jobs.iter(), self.alignment()) <= self.size
    }

    pub(super) fn lay_out(&mut self, group: &Group) -> Result<()> {
        let end = extent(group.jobs.iter().filter(|job| job.needs_layout()), self.alignment());
        let (bar, noise) = (progress::bar("lay out", end.div_ceil(MIB)), self.noise(MIB));
        while self.laid_out < end {
            interrupt::check()?;
            let len = MIB.min(end - self.laid_out);
            self.file.write(self.laid_out, &noise[..len as usize])?;
            self.laid_out += len;
            bar.inc(1);
        }
        Ok(self.file.sync()?)
    }

    pub(super) fn driver(&self, job: &Job, meter: &Meter) -> Result<DeviceDriver<'_>> {
        let (slot, depth) = (slot_size(job, self.alignment()), job.options.fio.iodepth);
        let problem = format!("bs times iodepth is over {}", HumanBytes(MAX_BUFFERS));
        ensure!(slot * u64::from(depth) <= MAX_BUFFERS, Failure::Usage(problem));
        let has_ring =
            matches!(self.file.info().io_path, IoPath::UringDirect | IoPath::UringBuffered);
        let queue = match &self.model {
            Some(model) => IoQueue::Blocking(model, self.noise(slot)),
            None if has_ring && depth > 1 => {
                let buffers = (0..depth).map(|_| self.noise(slot)).collect();
                IoQueue::Sliding(Box::new(Window::new(&self.file, buffers)?))
            }
            None => IoQueue::Blocking(&*self.file, self.noise(slot)),
        };
        let (shape, stopwatch) = (job.data.shape, Stopwatch::new(meter));
        Ok(DeviceDriver { target: self, queue, shape, slot, stopwatch })
    }

    pub(super) fn describe(&self, section: Section) -> Section {
        section
            .row("device", format!("{} of {}", HumanBytes(self.size), self.place.path.display()))
            .row("I/O path", thermocline::probe::io_path(&*self.file).to_string())
            .rows(self.file.info().fallback_reason.clone().map(|reason| ("because", reason)))
    }

    fn alignment(&self) -> u64 {
        self.file.info().alignment as u64
    }

    /// Some disks compress, or skip zeros.
    fn noise(&self, len: u64) -> AlignedBuf {
        let mut buffer =
            AlignedBuf::zeroed(len as usize, CLAIMED_ALIGNMENT.max(self.alignment()) as usize);
        Random::seed_from_u64(len).fill_bytes(&mut buffer);
        buffer
    }
}

fn slot_size(job: &Job, alignment: u64) -> u64 {
    job.data.shape.largest_value().next_multiple_of(alignment)
}

/// Every job starts at the beginning of the device.
fn extent<'a>(jobs: impl Iterator<Item = &'a Job>, alignment: u64) -> u64 {
    jobs.map(|job| job.data.count * slot_size(job, alignment)).max().unwrap_or(0)
}

pub(super) struct DeviceDriver<'a> {
    target: &'a DeviceTarget,
    queue: IoQueue<'a>,
    shape: RecordGenerator,
    slot: u64,
    stopwatch: Stopwatch,
}

enum IoQueue<'a> {
    Blocking(&'a dyn Device, AlignedBuf),
    Sliding(Box<Window<'a, PendingIo>>),
}

struct PendingIo {
    call: OpKind,
    start: Instant,
    len: usize,
}

impl DeviceDriver<'_> {
    /// `call` is a get or a put. There is room for another request on return.
    fn transfer(&mut self, call: OpKind, id: u64) -> Result<()> {
        let len = self.shape.value_size_of(id).next_multiple_of(self.target.alignment() as usize);
        let (offset, is_read) = (id * self.slot, matches!(call, OpKind::Get));
        let request = PendingIo { call, start: self.stopwatch.start(), len };
        let completed = match &mut self.queue {
            IoQueue::Blocking(device, buffer) => {
                let buffer = &mut buffer[..len];
                match is_read {
                    true => device.read(&mut [ReadRequest { offset, buffer }])?,
                    false => device.write(offset, buffer)?,
                }
                Some(request)
            }
            IoQueue::Sliding(window) => {
                match is_read {
                    true => window.read(offset, len, request)?,
                    false => window.write(offset, len, request)?,
                }
                if window.is_full() { window.complete()? } else { None }
            }
        };
        if let Some(PendingIo { call, start, len }) = completed {
            self.stopwatch.record(call, start, [len], None);
        }
        Ok(())
    }
}

impl Driver for DeviceDriver<'_> {
    fn stopwatch(&mut self) -> &mut Stopwatch {
        &mut self.stopwatch
    }

    fn batch_size(&self) -> usize {
        1
    }

    fn read(&mut self, ids: &[u64]) -> Result<()> {
        ids.iter().try_for_each(|&id| self.transfer(OpKind::Get, id))
    }

    fn write(&mut self, id: u64) -> Result<()> {
        self.transfer(OpKind::Put, id)
    }

    fn sync(&mut self) -> Result<()> {
        self.drain()?;
        let start = Instant::now();
        self.target.file.sync()?;
        self.stopwatch.record(OpKind::Sync, start, [0], None);
        Ok(())
    }

    fn drain(&mut self) -> Result<()> {
        while let IoQueue::Sliding(window) = &mut self.queue
            && let Some(PendingIo { call, start, len }) = window.complete()?
        {
            self.stopwatch.record(call, start, [len], None);
        }
        Ok(())
    }
}
