//! What it costs Thermocline to open a store of small rows after a kill.

use std::fs::File;
use std::time::Instant;

use anyhow::Result;
use rustix::fs::{Advice, fadvise};
use walkdir::WalkDir;

use super::{SMALL_VALUE_LEN, SmallWorkload, Trial};
use crate::engines::{Resources, thermocline};
use crate::process::{self, MIB};
use crate::results::Table;
use crate::workload::{Popularity, Store, Values};

/// How many of the last rows written, and of the others, are read back.
const CHECKED: u32 = 10_000;

impl Trial {
    /// The kill follows the last put at once, with the background work still under way.
    pub(super) fn load_and_die(&self, memory_mib: u32) -> Result<()> {
        let db = thermocline::open(self.reopening_resources(memory_mib))?;
        let store = Store::new(&db, Values::halving(SMALL_VALUE_LEN), self.records);
        let (mut client, start) = (store.client(), Instant::now());
        (0..self.records).try_for_each(|_| client.insert())?;
        let rate = f64::from(self.records) / start.elapsed().as_secs_f64();
        Table::Reopening.report("the load before it: puts per second, delays off", rate)?;
        process::kill()
    }

    pub(super) fn reopen_small(&self, memory_mib: u32) -> Result<()> {
        let resources = self.reopening_resources(memory_mib);
        empty_page_cache(resources)?;
        let (meter, read) = (self.meter()?, process::read_bytes()?);
        let timed_open = || {
            let start = Instant::now();
            Ok((thermocline::open(resources)?, start.elapsed()))
        };
        let ((db, elapsed), slow) = meter.during(|| meter.with_delays(timed_open))?;
        let mib = |bytes: u64| bytes as f64 / MIB as f64;
        Table::Reopening.report("MiB read from both disks", mib(process::read_bytes()? - read))?;
        Table::Reopening.report("MiB read from the slow disk", mib(slow.read_bytes))?;
        Table::Reopening.report("seconds, delays on", elapsed.as_secs_f64())?;
        Table::Reopening.report("peak resident memory, MiB", process::peak_resident_mib()?)?;

        let store =
            Store::new(&db, Values::halving(SMALL_VALUE_LEN), self.records).already_loaded();
        let (mut client, get) =
            (store.client(), Popularity::Uniform.reads().operation(self.records)?);
        (self.records - CHECKED..self.records).try_for_each(|id| client.get(id))?;
        (0..CHECKED).try_for_each(|_| get(&mut client))
    }

    fn reopening_resources(&self, memory_mib: u32) -> Resources<'_> {
        let fast_bytes = self.scaled_mib(SmallWorkload::SmallHot.fast_mib());
        Resources { fast_bytes, memory: u64::from(memory_mib) * MIB, ..self.resources() }
    }
}

/// So that whatever the opening reads comes from a disk, and is counted.
fn empty_page_cache(Resources { fast, slow, .. }: Resources<'_>) -> Result<()> {
    for entry in slow.into_iter().chain([fast]).flat_map(WalkDir::new) {
        let entry = entry?;
        if entry.file_type().is_file() {
            let file = File::open(entry.path())?;
            // A dirty page cannot be dropped.
            file.sync_data()?;
            fadvise(&file, 0, None, Advice::DontNeed)?;
        }
    }
    Ok(())
}
