//! What a group of jobs runs on: a temporary store, or a bare device.

mod device;
mod store;

use anyhow::Result;
use thermocline::Stats;

use self::device::DeviceTarget;
use self::store::StoreTarget;
use super::job::{Group, Job, SlowModel, TargetKind, TierName};
use crate::measure::{Meter, Phase, Stopwatch};
use crate::report::Section;

const MODEL_NOTICE: &str = "the slow tier is a modelled HDD, not a real one: 8 ms a seek, 200 MB/s";

/// One thread's way to the target. It times what it does.
pub(super) trait Driver {
    fn stopwatch(&mut self) -> &mut Stopwatch;

    /// The most records that one `read` should be given.
    fn batch_size(&self) -> usize;

    fn read(&mut self, ids: &[u64]) -> Result<()>;

    fn write(&mut self, id: u64) -> Result<()>;

    fn sync(&mut self) -> Result<()>;

    /// Waits for the reads and writes that are still in flight.
    fn drain(&mut self) -> Result<()> {
        Ok(())
    }

    /// `None` for a device, where a record is only a place.
    fn keyed(&mut self) -> Option<&mut dyn KeyedDriver> {
        None
    }
}

/// What only a store can do.
pub(super) trait KeyedDriver {
    fn scan(&mut self, first: u64, count: usize) -> Result<()>;

    fn scan_owner(&mut self, owner: u64) -> Result<()>;

    fn insert(&mut self) -> Result<()>;

    /// By all threads.
    fn inserted(&self) -> u64;
}

pub(super) enum Target {
    Store(StoreTarget),
    Device(DeviceTarget),
}

impl Target {
    pub(super) fn create(group: &Group, force: bool) -> Result<Self> {
        match group.leader().options.disks.target {
            TargetKind::Store => StoreTarget::create(group, force).map(Self::Store),
            TargetKind::Device => DeviceTarget::create(group, force).map(Self::Device),
        }
    }

    /// Whether it was made for the records that `group` wants.
    pub(super) fn holds(&self, group: &Group) -> bool {
        match self {
            Self::Store(store) => store.holds(group),
            Self::Device(device) => device.holds(group),
        }
    }

    /// Writes what the group's jobs expect to find. Returns the store's loads.
    pub(super) fn lay_out(&mut self, group: &Group) -> Result<Vec<Phase>> {
        match self {
            Self::Store(store) => store.lay_out(group),
            Self::Device(device) => device.lay_out(group).map(|()| Vec::new()),
        }
    }

    pub(super) fn driver<'a>(&'a self, job: &Job, meter: &Meter) -> Result<Box<dyn Driver + 'a>> {
        Ok(match self {
            Self::Store(store) => Box::new(store.driver(job, meter)?),
            Self::Device(device) => Box::new(device.driver(job, meter)?),
        })
    }

    pub(super) fn settle(&self) -> Result<()> {
        self.store().map_or(Ok(()), StoreTarget::settle)
    }

    pub(super) fn stats(&self) -> Option<Stats> {
        self.store().map(StoreTarget::stats)
    }

    /// Reads back what the jobs that ask for it have written.
    pub(super) fn verify(&self, group: &Group) -> Result<Vec<Phase>> {
        self.store().map_or(Ok(Vec::new()), |store| store.verify(group))
    }

    pub(super) fn describe(&self, heading: String, group: &Group) -> Section {
        let section = match self {
            Self::Store(store) => store.describe(Section::new(heading), group),
            Self::Device(device) => device.describe(Section::new(heading)),
        };
        section.rows(is_modelled(group).then(|| ("model", MODEL_NOTICE.into())))
    }

    fn store(&self) -> Option<&StoreTarget> {
        match self {
            Self::Store(store) => Some(store),
            Self::Device(_) => None,
        }
    }
}

/// Whether any of the group's figures depend on the model of an HDD.
pub(super) fn is_modelled(group: &Group) -> bool {
    let disks = &group.leader().options.disks;
    disks.slow_model == SlowModel::Hdd
        && (disks.target == TargetKind::Store || disks.tier == TierName::Slow)
}
