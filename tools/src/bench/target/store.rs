//! Jobs on a temporary store.

use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result};
use thermocline::{Db, Keyspace, Options, Stats, probe};
use thermocline_devices::sim::HddModel;

use super::{Driver, KeyedDriver, is_modelled};
use crate::bench::job::{DataSpec, Group, Job};
use crate::driver::{Client, Dataset};
use crate::measure::{self, Meter, Phase, Stopwatch};
use crate::report::Section;
use crate::scratch::ScratchStore;
use crate::units::HumanCount;

pub(in crate::bench) struct StoreTarget {
    /// Dropped before the store, which its keyspaces would keep open.
    keyspaces: Vec<SharedKeyspace>,
    model: Arc<OnceLock<Arc<HddModel>>>,
    store: ScratchStore,
}

/// The records that some jobs share, in a keyspace of their own.
struct SharedKeyspace {
    data: DataSpec,
    keyspace: Keyspace,
    dataset: Dataset,
    is_laid_out: bool,
}

impl StoreTarget {
    pub(super) fn create(group: &Group, force: bool) -> Result<Self> {
        let (leader, all_data) = (&group.leader().options, distinct_data(group));
        let fitting = leader.fast_size() / group.leader().data.shape.stored_size();
        let options = Options::new().policy(leader.policy.for_records(fitting));
        let mut options =
            probe::with_io_path(options, leader.disks.uses_uring(), leader.disks.is_direct());
        let model = Arc::new(OnceLock::new());
        if is_modelled(group) {
            let model = model.clone();
            options = probe::with_slow_device(options, move |device| {
                model.get_or_init(|| Arc::new(HddModel::new(device, true))).clone()
            });
        }
        let contents: Vec<_> = all_data.iter().map(|data| (data.shape, data.count)).collect();
        let store = leader.scratch.forced(force).create(options, leader.fast_size(), &contents)?;
        let shared = |(number, data): (usize, DataSpec)| {
            let keyspace = match number {
                0 => Keyspace::clone(store.db()),
                _ => store.db().create_keyspace(&format!("data-{number}"))?,
            };
            let dataset = Dataset::new(data.shape, data.count, data.delete_percent)?;
            Ok(SharedKeyspace { data, keyspace, dataset, is_laid_out: false })
        };
        let keyspaces = all_data.into_iter().enumerate().map(shared).collect::<Result<_>>()?;
        Ok(Self { keyspaces, model, store })
    }

    pub(super) fn holds(&self, group: &Group) -> bool {
        self.keyspaces.iter().map(|shared| shared.data).eq(distinct_data(group))
    }

    pub(super) fn lay_out(&mut self, group: &Group) -> Result<Vec<Phase>> {
        let mut loads = Vec::new();
        for SharedKeyspace { data, keyspace, dataset, is_laid_out } in &mut self.keyspaces {
            let is_needed = group.jobs.iter().any(|job| job.data == *data && job.needs_layout());
            if is_needed && !std::mem::replace(is_laid_out, true) {
                loads.push(Phase::measure("load", self.store.db(), || dataset.lay_out(keyspace))?);
            }
        }
        if group.jobs.iter().any(|job| job.options.kv.demote_all) {
            self.unmeasured(|| self.store.demote_all())?;
        }
        Ok(loads)
    }

    pub(super) fn driver(&self, job: &Job, meter: &Meter) -> Result<StoreDriver<'_>> {
        let shared = self.keyspaces.iter().find(|shared| shared.data == job.data);
        let shared = shared.context("the store was not made for this job")?;
        Ok(StoreDriver {
            db: self.store.db(),
            dataset: &shared.dataset,
            client: Client::new(&shared.keyspace, job.data.shape, meter),
            depth: job.options.fio.iodepth.into(),
            checks_reads: job.options.fio.verify != Some(false),
        })
    }

    pub(super) fn settle(&self) -> Result<()> {
        self.unmeasured(|| measure::settle(self.store.db()))
    }

    pub(super) fn stats(&self) -> Stats {
        self.store.db().stats()
    }

    pub(super) fn verify(&self, group: &Group) -> Result<Vec<Phase>> {
        let is_asked = |shared: &&SharedKeyspace| {
            (group.jobs.iter())
                .any(|job| job.data == shared.data && job.options.fio.verify == Some(true))
        };
        let read_back = |shared: &SharedKeyspace| {
            Phase::measure("verify", self.store.db(), || shared.dataset.read_back(&shared.keyspace))
        };
        self.keyspaces.iter().filter(is_asked).map(read_back).collect()
    }

    pub(super) fn describe(&self, section: Section, group: &Group) -> Section {
        let data = |SharedKeyspace { data, .. }: &SharedKeyspace| {
            ("data", format!("{} records: {}", HumanCount(data.count), data.shape))
        };
        section
            .row("store", self.store.to_string())
            .row("policy", group.leader().options.policy.to_string())
            .rows(self.keyspaces.iter().map(data))
    }

    /// Nobody need wait for a modelled disk while no clock runs.
    fn unmeasured(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        let set_sleep = |sleep| self.model.get().inspect(|model| model.set_sleep(sleep));
        set_sleep(false);
        let outcome = work();
        set_sleep(true);
        outcome
    }
}

fn distinct_data(group: &Group) -> Vec<DataSpec> {
    let mut all = Vec::new();
    for job in &group.jobs {
        if !all.contains(&job.data) {
            all.push(job.data);
        }
    }
    all
}

pub(super) struct StoreDriver<'a> {
    db: &'a Db,
    dataset: &'a Dataset,
    client: Client<'a>,
    depth: usize,
    checks_reads: bool,
}

impl Driver for StoreDriver<'_> {
    fn stopwatch(&mut self) -> &mut Stopwatch {
        &mut self.client.stopwatch
    }

    fn batch_size(&self) -> usize {
        self.depth
    }

    fn read(&mut self, ids: &[u64]) -> Result<()> {
        match self.checks_reads {
            true => self.dataset.read(&mut self.client, ids),
            false => self.client.fetch(ids).map(drop),
        }
    }

    fn write(&mut self, id: u64) -> Result<()> {
        self.dataset.write(&mut self.client, id)
    }

    fn sync(&mut self) -> Result<()> {
        self.client.sync(self.db)
    }

    fn keyed(&mut self) -> Option<&mut dyn KeyedDriver> {
        Some(self)
    }
}

impl KeyedDriver for StoreDriver<'_> {
    fn scan(&mut self, first: u64, count: usize) -> Result<()> {
        match self.checks_reads {
            true => self.dataset.scan(&mut self.client, first, count),
            false => self.client.fetch_range(first, count).map(drop),
        }
    }

    fn scan_owner(&mut self, owner: u64) -> Result<()> {
        match self.checks_reads {
            true => self.dataset.scan_owner(&mut self.client, owner),
            false => self.client.fetch_owner(owner).map(drop),
        }
    }

    fn insert(&mut self) -> Result<()> {
        self.dataset.insert(&mut self.client)
    }

    fn inserted(&self) -> u64 {
        self.dataset.inserted()
    }
}
