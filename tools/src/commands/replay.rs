//! `thermocline replay`

use anyhow::Result;
use clap::value_parser;
use thermocline::Options;

use crate::console;
use crate::policy::StorePolicy;
use crate::report::{self, Phase, Section};
use crate::scratch::{DEFAULT_OVERFILL, MIN_SIZE, ScratchOptions};
use crate::trace::TraceOptions;
use crate::units::{HumanCount, MIB, counted};
use crate::workload::{Recording, Records, Residents};

/// Run an access trace on a temporary store, and check every value read
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline replay requests.txt.xz
  thermocline replay access.csv --key-column url --bs 4k --fast_size 100m

The store starts empty, and a get of a key that it lacks inserts that key.")]
pub(crate) struct Replay {
    #[command(flatten)]
    trace: TraceOptions,
    /// Stop after this many requests
    #[arg(long = "requests", alias = "limit", value_name = "COUNT")]
    #[arg(value_parser = value_parser!(u64).range(1..))]
    limit: Option<u64>,
    #[command(flatten)]
    shape: Records,
    #[command(flatten)]
    policy: StorePolicy,
    #[command(flatten)]
    scratch: ScratchOptions,
}

impl Replay {
    pub(super) fn run(self) -> Result<()> {
        let mut trace = self.trace.open()?;
        let mut setup = Section::new("replay").row("trace", trace.to_string());
        let recording = Recording::of(&mut trace, self.limit.unwrap_or(u64::MAX))?;
        // A decompressor's window would count towards the run's peak memory.
        drop(trace);

        let keys = recording.keys();
        let share = keys.saturating_mul(self.shape.stored_size()) / DEFAULT_OVERFILL;
        let least = MIN_SIZE.max(self.shape.least_fast_size());
        let fast_size = self.scratch.fast_size.unwrap_or(share.max(least).next_multiple_of(MIB));
        let policy = self.policy.for_records(fast_size / self.shape.stored_size());
        let store =
            self.scratch.create(Options::new().policy(policy), fast_size, &[(self.shape, keys)])?;
        setup = setup
            .row("requests", recording.to_string())
            .row("store", store.to_string())
            .row("policy", self.policy.to_string())
            .row("data", format!("{}: {}", counted(keys, "record"), self.shape));

        let (db, mut residents) = (store.db(), Residents::default());
        let phase = Phase::measure("run", db, || recording.replay(db, self.shape, &mut residents))?;
        report::settle(db)?;
        let state = report::final_state(&db.stats(), report::peak_resident());
        let mut hits = format!("{:.2}% of gets", 100.0 * phase.hit_ratio());
        if let Some(mean) = residents.mean() {
            hits += &format!(", with a mean of {} records on the full fast tier", HumanCount(mean));
        }
        console::print(format!("{setup}\n{}\n{state}", phase.section().row("hit ratio", hits)))
    }
}
