//! Real kills: a writer in a process of its own gets SIGKILL, and must have lost nothing.

mod oracle;
mod process;
mod script;
mod writer;

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use fastrand::Rng;
use thermocline::{Db, Options};

use self::oracle::Oracle;
use self::process::{EventCounts, WriterProcess};
use self::writer::Event;
pub(crate) use self::writer::WriterArgs;
use crate::datagen::RecordGenerator;
use crate::report::Section;
use crate::scratch::ScratchOptions;
use crate::terminal::exit::Failure;
use crate::terminal::progress;
use crate::units::{HumanCount, MIB};

/// Small enough that the writer turns it over between most kills.
const FAST_SIZE: u64 = 2 * MIB;
/// The most commits that a writer lives for.
const LONGEST_LIFE: u64 = 4000;

/// Kills `kills` writers of one temporary store, and reports what it survived.
pub(crate) fn run(scratch: &ScratchOptions, kills: u64, seed: u64) -> Result<Section> {
    let fast_size = scratch.fast_size.unwrap_or(FAST_SIZE);
    let shape = RecordGenerator::new(script::USUAL_VALUE as u64, seed);
    let store = scratch.create(Options::new(), fast_size, &[(shape, script::KEYS.into())])?;
    let setup = super::summary(kills, "kills")
        .row("store", store.to_string())
        .row("fast-tier I/O", store.db().stats().fast.io.path.to_string())
        .row("slow-tier I/O", store.db().stats().slow.io.path.to_string());
    let place = store.close();
    File::create_new(place.directory().join(writer::MARKER)).context("cannot mark the store")?;

    let mut test = KillTest {
        directory: place.directory(),
        memory: scratch.memory(fast_size),
        rng: Rng::with_seed(seed),
        oracle: Oracle::new(),
        recovery_time: Duration::ZERO,
        seen: EventCounts::default(),
    };
    let bar = progress::bar("killing", kills);
    for kill in 1..=kills {
        // Recovery has most to do after a writer, so these kills come before the verification.
        let interrupts_recovery = kill % 5 == 0;
        let is_next_in_recovery = kill % 5 == 4 && kill < kills;
        let outcome = if interrupts_recovery { test.kill_recovery() } else { test.kill_writer() };
        outcome
            .and_then(|()| if is_next_in_recovery { Ok(()) } else { test.verify() })
            .with_context(|| format!("at kill {kill}"))?;
        bar.inc(1);
    }
    let db = test.open(true)?;
    if let Some(damage) = thermocline::internals::check(&db, &mut |_, _| ())?.findings.pop() {
        return Err(damage).context("after the last kill");
    }
    Ok(setup.rows(test.rows(kills)))
}

struct KillTest<'a> {
    directory: &'a Path,
    memory: u64,
    rng: Rng,
    oracle: Oracle,
    /// How long the last writer took to open the store.
    recovery_time: Duration,
    /// What all the writers together have reported.
    seen: EventCounts,
}

impl KillTest<'_> {
    fn start(&self, seed: Option<u64>) -> Result<WriterProcess> {
        WriterProcess::start(&WriterArgs {
            directory: self.directory.into(),
            memory: self.memory,
            seed,
        })
    }

    fn kill_writer(&mut self) -> Result<()> {
        let (seed, life) = (self.rng.u64(..), self.rng.u64(1..=LONGEST_LIFE));
        let mut writer = self.start(Some(seed))?;
        writer.wait_for(|events| events.count(Event::Opening) > 0)?;
        self.recovery_time = writer.wait_for(|events| events.count(Event::Opened) > 0)?;
        writer.wait_for(|events| events.commits() >= life)?;
        // Without this, no kill would land deep in a stall, when nothing is acknowledged.
        let events = writer.kill_after(Duration::from_micros(self.rng.u64(..5000)))?;
        for thread in 0..script::THREADS {
            self.oracle.advance(seed, thread, events.acknowledged(thread));
        }
        self.seen.add(&events);
        Ok(())
    }

    fn kill_recovery(&mut self) -> Result<()> {
        let mut writer = self.start(None)?;
        writer.wait_for(|events| events.count(Event::Opening) > 0)?;
        self.seen.add(&writer.kill_after(self.recovery_time.mul_f64(self.rng.f64()))?);
        Ok(())
    }

    /// Mostly read-only, which leaves the next writer to recover the store and carry straight on.
    fn verify(&mut self) -> Result<()> {
        let read_only = self.rng.u8(..4) > 0;
        let verdict = self.open(read_only).and_then(|db| self.oracle.verify(&db, &mut self.rng));
        verdict.map_err(|error| Failure::Damage(format!("{error:#}")).into())
    }

    fn open(&self, read_only: bool) -> Result<Db> {
        let options = Options::new().create(false).memory(self.memory).read_only(read_only);
        Ok(options.open(self.directory)?)
    }

    fn rows(&self, kills: u64) -> impl Iterator<Item = (&'static str, String)> {
        let counts = [
            ("in recovery", kills - self.seen.count(Event::Opened), "kills"),
            ("acknowledged", self.seen.commits(), "commits"),
            ("demotion", self.seen.count(Event::Demoted), "passes"),
            ("cleaning", self.seen.count(Event::Cleaned), "rounds"),
            ("merging", self.seen.count(Event::Merged), "merges"),
            ("spilling", self.seen.count(Event::Spilled), "fast runs"),
            ("fast merging", self.seen.count(Event::FastMerged), "merges"),
        ];
        counts.into_iter().map(|(label, n, unit)| (label, format!("{} {unit}", HumanCount(n))))
    }
}
