//! A small SSD over an HDD. These figures are counted, not timed, so the delays are off and several
//! threads share the operations.

use std::os::unix::fs::MetadataExt;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};
use walkdir::WalkDir;

use super::{Trial, VALUE_LEN};
use crate::process::{self, MIB};
use crate::results::Table;
use crate::workload::{Mix, Popularity, Store, Values};

pub(super) const THREADS: u32 = 8;
const WARM_UP: u32 = 2_000_000;
const MEASURED: u32 = 500_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
pub enum TieredMix {
    Hotspot,
    Zipf,
    HotspotWrites,
    ZipfWrites,
}

impl TieredMix {
    pub(super) fn describe(self) -> (&'static str, Mix) {
        let hotspot = Popularity::NINETY_FIVE_ON_FIVE;
        match self {
            Self::Hotspot => ("95% of reads on 5% of keys", hotspot.reads()),
            Self::Zipf => ("Zipf 0.99, reads", Popularity::Zipf.reads()),
            Self::HotspotWrites => ("95% on 5%, 25% writes", hotspot.with_updates(0.25)),
            Self::ZipfWrites => ("Zipf 0.99, 50% writes", Popularity::Zipf.with_updates(0.5)),
        }
    }
}

impl Trial {
    /// Each mix has a load of its own, so the load's figures are medians too.
    pub(super) fn tiered(&self, choice: TieredMix) -> Result<()> {
        let engine = self.contender.open(self.resources())?;
        let store = Store::new(&*engine, Values::halving(VALUE_LEN), self.records);
        self.tiered_load(&store)?;
        self.count_reads(&store, "absent keys", Popularity::Absent.reads())?;

        let (name, mix) = choice.describe();
        store.rate_of(mix, THREADS, self.scaled(WARM_UP))?;
        (0..self.rounds).try_for_each(|_| self.count_reads(&store, name, mix))?;
        Table::Tiered.report("peak resident memory, MiB", process::peak_resident_mib()?)?;
        if choice == TieredMix::Hotspot { self.with_delays(&store) } else { Ok(()) }
    }

    fn tiered_load(&self, store: &Store<'_>) -> Result<()> {
        let ((rate, peak), work) =
            self.meter()?.during(|| self.watching_fast_disk(|| store.load()))?;
        let compressed = u64::from(self.records) * store.values.compressed_len();
        Table::Tiered.report("load: puts per second, delays off", rate)?;
        if self.contender.uses_fast_disk() {
            Table::Tiered
                .report("load: peak use of the fast disk, MiB", peak as f64 / MIB as f64)?;
        }
        let written = work.written_bytes as f64 / compressed as f64;
        Table::Tiered.report("load: slow-disk bytes written per compressed byte", written)?;
        if let Some(moved) = (work.read_bytes + work.written_bytes).checked_div(work.seeks) {
            Table::Tiered.report("load: KiB moved per seek", moved as f64 / 1024.0)?;
        }
        Ok(())
    }

    fn count_reads(&self, store: &Store<'_>, name: &str, mix: Mix) -> Result<()> {
        let (count, updates, written) =
            (self.scaled(MEASURED), store.updates(), process::written_bytes()?);
        let (_, work) = self.meter()?.during(|| store.rate_of(mix, THREADS, count))?;
        Table::SlowReads.report(name, work.reads as f64 / f64::from(count))?;

        let stored = (store.updates() - updates) * store.values.compressed_len();
        if stored > 0 && self.contender.uses_fast_disk() {
            let to_ssd = (process::written_bytes()? - written).saturating_sub(work.written_bytes);
            let row = format!("{name}: SSD bytes written per compressed byte");
            Table::Tiered.report(&row, to_ssd as f64 / stored as f64)?;
        }
        Ok(())
    }

    /// Also returns the most bytes that were seen in the fast directory.
    fn watching_fast_disk<T>(&self, action: impl FnOnce() -> Result<T>) -> Result<(T, u64)> {
        let used = || {
            // A file may go between the listing and the look at it.
            let files =
                WalkDir::new(&self.fast).into_iter().flatten().flat_map(|file| file.metadata());
            files.map(|file| file.blocks() * 512).sum::<u64>()
        };
        let (running, has_ended) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            let watcher = scope.spawn(move || {
                let mut peak = 0;
                while has_ended.recv_timeout(Duration::from_millis(50))
                    == Err(RecvTimeoutError::Timeout)
                {
                    peak = used().max(peak);
                }
                peak
            });
            let outcome = action();
            drop(running);
            Ok((outcome?, watcher.join().map_err(|_| anyhow!("the watcher panicked"))?))
        })
    }
}
