//! Jobs: how they are written, and what their options come to.

mod file;
mod flags;
mod options;
mod plan;
mod presets;
mod setting;
mod values;

use std::time::Duration;

use clap::Parser;

pub(crate) use flags::Flags;
use options::{JobOptions, KeyOrder};
pub(super) use options::{SlowModel, TargetKind, TierName};
pub(super) use plan::Group;
pub(crate) use plan::plan;
use setting::Setting;
use values::ValueSizes;

use crate::datagen::{MIN_OWNED_KEY_SIZE, RecordGenerator};
use crate::scratch::DEFAULT_OVERFILL;

pub(crate) struct Job {
    pub(super) name: String,
    /// Those that count, from wherever they came.
    pub(super) settings: Vec<Setting>,
    pub(super) options: JobOptions,
    pub(super) data: DataSpec,
}

/// A job's records. Jobs with equal `DataSpec` share them.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct DataSpec {
    pub(super) shape: RecordGenerator,
    pub(super) count: u64,
    pub(super) delete_percent: f64,
}

impl DataSpec {
    fn of(options: &JobOptions) -> Self {
        let JobOptions { fio, kv, .. } = options;
        let sizes = fio.bsrange.unwrap_or(ValueSizes { least: fio.bs, most: fio.bs });
        let shape = RecordGenerator {
            value_size: sizes.least,
            size_steps: sizes.most / sizes.least,
            key_size: kv.key_size,
            is_ordered: kv.key_order.map_or(!fio.rw.is_random, |order| order == KeyOrder::Ordered),
            owners: None,
            compress_percent: fio.buffer_compress_percentage,
            seed: fio.randseed,
        };
        // On a device each record has a slot that the largest would fit.
        let each = match options.disks.target {
            TargetKind::Store => shape.mean_value_size(),
            TargetKind::Device => shape.largest_value(),
        };
        let given = kv.records.map(u64::from).or(fio.size.map(|size| size / each));
        let filling = options.fast_size().saturating_mul(DEFAULT_OVERFILL);
        let count = given.unwrap_or(filling.div_ceil(shape.stored_size()));
        let owners = kv.owner_records.map(|each| count.div_ceil(each.into()));
        Self { shape: RecordGenerator { owners, ..shape }, count, delete_percent: kv.deletes }
    }
}

/// When each thread stops.
#[derive(Clone, Copy)]
pub(super) struct RunLimit {
    pub(super) operations: Option<u64>,
    pub(super) time: Option<Duration>,
}

impl Job {
    /// Later settings replace earlier ones.
    fn new(name: &str, written: Vec<Setting>) -> Result<Self, String> {
        let mut settings: Vec<Setting> = Vec::new();
        for setting in written {
            settings.retain(|earlier| !setting.replaces(earlier));
            settings.push(setting);
        }
        let flags = settings.iter().filter(|setting| setting.has_effect()).map(Setting::as_flag);
        let options = JobOptions::try_parse_from(flags).map_err(|error| error.to_string())?;
        let name = options.fio.name.as_deref().unwrap_or(name).to_owned();
        let job = Self { name, settings, data: DataSpec::of(&options), options };
        match job.mistake() {
            Some(problem) => Err(format!("job {}: {problem}", job.name)),
            None => Ok(job),
        }
    }

    fn mistake(&self) -> Option<&'static str> {
        let (JobOptions { kv, disks, .. }, length) = (&self.options, self.length());
        let on_device = disks.target == TargetKind::Device;
        if self.data.count == 0 {
            Some("size is less than one value of bs")
        } else if self.data.count > u32::MAX.into() {
            Some("that size makes more than 2^32 records; use a larger bs")
        } else if length.operations.is_none() && length.time.is_none() {
            Some("time_based needs a runtime")
        } else if disks.filename.is_some() && !on_device {
            Some("filename is for target=device; a store has two tiers, placed by fast and slow")
        } else if disks.slow_model == SlowModel::Hdd && self.options.scratch.has_bucket() {
            Some("slow_model is for a disk, and this slow tier is in a bucket")
        } else if on_device && kv.scans + kv.inserts + kv.deletes > 0.0 {
            Some("a device has no scans, inserts or deletes")
        } else if on_device && kv.owner_records.is_some() {
            Some("a device has no keys, and so no owners")
        } else if kv.owner_reads > 0.0 && kv.owner_records.is_none() {
            Some("owner_reads needs owner_records")
        } else if kv.owner_scans > 0.0 && kv.owner_records.is_none() {
            Some("owner_scans needs owner_records")
        } else if kv.pick_owners && kv.owner_records.is_none() {
            Some("pick_owners needs owner_records")
        } else if kv.owner_records.is_some() && kv.key_size < MIN_OWNED_KEY_SIZE {
            Some("owner_records needs a key_size of 16 or more")
        } else {
            None
        }
    }

    /// Where this job will not do what fio would.
    fn notes(&self) -> Vec<String> {
        let JobOptions { fio, disks, .. } = &self.options;
        let idle = self.settings.iter().filter(|setting| !setting.has_effect());
        let mut notes: Vec<_> = idle.map(|idle| format!("{} has no effect", idle.name)).collect();
        if disks.uses_uring() && disks.ioengine != "io_uring" {
            notes.push(format!("there is no ioengine {}; using io_uring", disks.ioengine));
        }
        if fio.iodepth > 1 && !disks.uses_uring() {
            notes.push(format!("ioengine {} has one read in flight", disks.ioengine));
        }
        if fio.iodepth > 1 && self.read_percent() < 100.0 && disks.target == TargetKind::Store {
            notes.push(
                "in a store, iodepth is for reads; numjobs puts more writes in flight".into(),
            );
        }
        if fio.verify == Some(true) && disks.target == TargetKind::Device {
            notes.push("verify has no effect with target=device".into());
        }
        notes
    }

    pub(super) fn shares_target_with(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.options, &other.options);
        (&ours.disks, &ours.scratch) == (&theirs.disks, &theirs.scratch)
            && ours.policy.to_string() == theirs.policy.to_string()
    }

    pub(super) fn read_percent(&self) -> f64 {
        let fio = &self.options.fio;
        let mixed = fio.rwmixwrite.map_or(fio.rwmixread, |writes| 100.0 - writes);
        fio.rw.read_percent.unwrap_or(mixed)
    }

    pub(super) fn needs_layout(&self) -> bool {
        let kv = &self.options.kv;
        self.options.fio.rw.read_percent != Some(0.0) || kv.read_modify_write || kv.demote_all
    }

    pub(super) fn length(&self) -> RunLimit {
        let fio = &self.options.fio;
        let passes = (!fio.time_based).then(|| self.data.count.saturating_mul(fio.loops));
        let operations = passes.into_iter().chain(fio.number_ios.filter(|&count| count > 0)).min();
        RunLimit { operations, time: fio.runtime.filter(|time| !time.is_zero()) }
    }

    pub(super) fn ramp(&self) -> RunLimit {
        match (self.options.kv.warmup_ios, self.options.fio.ramp_time) {
            (None, None) => RunLimit { operations: Some(0), time: None },
            (operations, time) => RunLimit { operations, time },
        }
    }

    /// The operations a second at which the mix keeps within both of `rate_iops`'s caps.
    pub(super) fn rate(&self) -> Option<f64> {
        let shares = [self.read_percent(), 100.0 - self.read_percent()];
        let caps = self.options.fio.rate_iops?.into_iter().zip(shares);
        let binding = caps.filter(|&(cap, share)| cap > 0 && share > 0.0);
        binding.map(|(cap, share)| cap as f64 * 100.0 / share).reduce(f64::min)
    }
}
