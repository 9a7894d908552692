//! What a run measured, ready for any of the output formats.

use std::time::Duration;

use anyhow::Result;
use thermocline::Stats;

use super::job::Job;
use super::timeline::Timeline;
use crate::measure::{Direction, OpHistogram, OpKind, OpStats, Phase};
use crate::report::Section;

pub(crate) struct BenchOutcome<'a> {
    pub(super) groups: Vec<GroupOutcome<'a>>,
    pub(super) is_interrupted: bool,
}

pub(super) struct GroupOutcome<'a> {
    pub(super) setup: Section,
    pub(super) is_modelled: bool,
    pub(super) loads: Vec<Phase>,
    pub(super) jobs: Vec<JobOutcome<'a>>,
    pub(super) timeline: Timeline,
    /// `None` for a bare device.
    pub(super) tiers: Option<TierOutcome>,
    pub(super) verifications: Vec<Phase>,
}

pub(super) struct TierOutcome {
    /// All the group's threads, and what the store did meanwhile.
    pub(super) phase: Phase,
    /// The store once its background work was done.
    pub(super) settled: Stats,
    /// Of the process so far.
    pub(super) peak_resident: Option<u64>,
}

/// One thread, or with `group_reporting` several.
pub(super) struct JobOutcome<'a> {
    pub(super) job: &'a Job,
    pub(super) threads: usize,
    /// Of the slowest thread.
    pub(super) runtime: Duration,
    /// By [`Direction`].
    pub(super) histograms: [OpHistogram; 2],
    pub(super) syncs: OpHistogram,
}

impl<'a> JobOutcome<'a> {
    /// Merges the threads that ask for it, under the name of the first.
    pub(super) fn of(
        threads: impl Iterator<Item = (&'a Job, (OpStats, Duration))>,
    ) -> Result<Vec<Self>> {
        let mut entries: Vec<(&Job, usize, Duration, OpStats)> = Vec::new();
        let merges = |job: &Job| job.options.fio.group_reporting;
        for (job, (op_stats, time)) in threads {
            match entries.iter_mut().find(|(first, ..)| merges(first) && merges(job)) {
                Some((_, threads, runtime, total)) => {
                    (*threads, *runtime) = (*threads + 1, time.max(*runtime));
                    total.add(&op_stats)?;
                }
                None => entries.push((job, 1, time, op_stats)),
            }
        }
        let outcome = |(job, threads, runtime, op_stats): (_, _, _, OpStats)| {
            let histograms =
                [op_stats.histogram(Direction::Read)?, op_stats.histogram(Direction::Write)?];
            Ok(Self {
                job,
                threads,
                runtime,
                histograms,
                syncs: op_stats.call(OpKind::Sync).clone(),
            })
        };
        entries.into_iter().map(outcome).collect()
    }

    pub(super) fn per_second(&self, amount: u64) -> f64 {
        if self.runtime.is_zero() { 0.0 } else { amount as f64 / self.runtime.as_secs_f64() }
    }

    /// The options that shape the workload, in fio's spelling.
    pub(super) fn workload(&self) -> String {
        let (fio, kv, shape) = (&self.job.options.fio, &self.job.options.kv, self.job.data.shape);
        let mut words = vec![format!("rw={}", fio.rw.name)];
        let mix = fio.rw.read_percent.is_none().then(|| self.job.read_percent());
        words.extend(mix.map(|percent| format!("rwmixread={percent}")));
        words.push(match shape.size_steps {
            1 => format!("bs={}", shape.value_size),
            _ => format!("bsrange={}-{}", shape.value_size, shape.largest_value()),
        });
        words.push(format!("iodepth={}", fio.iodepth));
        words.extend(fio.rw.is_random.then(|| fio.random_distribution.to_string()));
        words.extend(kv.pick_owners.then(|| "pick_owners".into()));
        let absent = if fio.rw.read_percent == Some(0.0) { 0.0 } else { kv.absent };
        let shares = [
            ("absent", absent),
            ("scans", kv.scans),
            ("owner_scans", kv.owner_scans),
            ("inserts", kv.inserts),
            ("deletes", kv.deletes),
        ];
        let given = shares.into_iter().filter(|&(_, percent)| percent > 0.0);
        words.extend(given.map(|(name, percent)| format!("{name}={percent}")));
        words.join(", ")
    }
}
