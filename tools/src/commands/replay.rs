//! `thermocline replay`

use anyhow::Result;
use clap::value_parser;
use thermocline::Options;

use crate::datagen::RecordGenerator;
use crate::driver::{FastTierOccupancy, SpooledTrace};
use crate::measure::{self, Phase};
use crate::policy::StorePolicy;
use crate::report::Section;
use crate::scratch::{DEFAULT_OVERFILL, MIN_SIZE, ScratchOptions};
use crate::store_stats;
use crate::terminal::console;
use crate::trace::TraceOptions;
use crate::units::{HumanCount, MIB, counted};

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
    shape: RecordGenerator,
    #[command(flatten)]
    policy: StorePolicy,
    #[command(flatten)]
    scratch: ScratchOptions,
}

impl Replay {
    pub(super) fn run(self) -> Result<()> {
        let mut trace = self.trace.open()?;
        let mut setup = Section::new("replay").row("trace", trace.to_string());
        let spooled = SpooledTrace::of(&mut trace, self.limit.unwrap_or(u64::MAX))?;
        // A decompressor's window would count towards the run's peak memory.
        drop(trace);

        let keys = spooled.keys();
        let share = keys.saturating_mul(self.shape.stored_size()) / DEFAULT_OVERFILL;
        let least = MIN_SIZE.max(self.shape.least_fast_size());
        let fast_size = self.scratch.fast_size.unwrap_or(share.max(least).next_multiple_of(MIB));
        let policy = self.policy.for_records(fast_size / self.shape.stored_size());
        let store =
            self.scratch.create(Options::new().policy(policy), fast_size, &[(self.shape, keys)])?;
        setup = setup
            .row("requests", spooled.to_string())
            .row("store", store.to_string())
            .row("policy", self.policy.to_string())
            .row("data", format!("{}: {}", counted(keys, "record"), self.shape));

        let (db, mut occupancy) = (store.db(), FastTierOccupancy::default());
        let phase = Phase::measure("run", db, || spooled.replay(db, self.shape, &mut occupancy))?;
        measure::settle(db)?;
        let state = store_stats::final_state(&db.stats(), measure::peak_resident());
        let mut hits = format!("{:.2}% of gets", 100.0 * phase.hit_ratio());
        if let Some(mean) = occupancy.mean() {
            hits += &format!(", with a mean of {} records on the full fast tier", HumanCount(mean));
        }
        console::print(format!("{setup}\n{}\n{state}", phase.section().row("hit ratio", hits)))
    }
}
