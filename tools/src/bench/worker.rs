//! One thread of a job: it draws operations, paces them, and hands them to the target.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rand::RngExt;

use super::job::{Job, RunLimit};
use super::pattern::Pattern;
use super::target::Driver;
use crate::datagen::Random;
use crate::driver::FIRST_ABSENT;
use crate::terminal::interrupt;

/// The longest that a paced thread sleeps without looking for a reason to stop.
const NAP: Duration = Duration::from_millis(50);

/// What the threads of a stage share with the thread that watches them.
#[derive(Default)]
pub(super) struct Signals {
    pub(super) failed: AtomicBool,
    /// In millionths of a thread's work.
    pub(super) progress: AtomicU64,
}

pub(super) struct Worker<'a> {
    pub(super) job: &'a Job,
    pattern: Pattern,
    random: Random,
    unsynced: u64,
    /// Reads that wait for the rest of their batch, and when each was meant to start.
    reads: Vec<u64>,
    intended: Vec<Instant>,
}

impl<'a> Worker<'a> {
    pub(super) fn new(job: &'a Job, random: Random) -> Result<Self> {
        let pattern = Pattern::new(job)?;
        Ok(Self { job, pattern, random, unsynced: 0, reads: Vec::new(), intended: Vec::new() })
    }

    /// Returns how long it ran. Being told to stop is no error.
    pub(super) fn run(
        &mut self,
        driver: &mut dyn Driver,
        length: RunLimit,
        signals: &Signals,
    ) -> Result<Duration> {
        let (start, rate, mut reported) = (Instant::now(), self.job.rate(), 0);
        let time = length.time.unwrap_or(Duration::MAX);
        let operations = length.operations.unwrap_or(u64::MAX);
        let goes_on =
            |elapsed| elapsed < time && interrupt::check().is_ok() && !signals.failed.load(Relaxed);
        for step in 0..operations {
            let due = rate.map(|rate| Duration::from_secs_f64(step as f64 / rate));
            let mut elapsed = start.elapsed();
            while let Some(due) = due.filter(|&due| elapsed < due && goes_on(elapsed)) {
                // A read that is due does not wait for others that are not.
                self.flush(driver)?;
                driver.drain()?;
                thread::sleep(due.min(time).saturating_sub(start.elapsed()).min(NAP));
                elapsed = start.elapsed();
            }
            if !goes_on(elapsed) {
                break;
            }
            self.step(driver, due.map(|due| start + due))?;

            let share = (step as f64 / operations as f64).max(elapsed.div_duration_f64(time));
            let done = (share * 1e3) as u64 * 1000;
            if done > reported {
                signals.progress.fetch_add(done - std::mem::replace(&mut reported, done), Relaxed);
            }
        }
        self.flush(driver)?;
        driver.drain()?;
        if self.job.options.fio.end_fsync && self.unsynced > 0 {
            self.sync(driver)?;
        }
        Ok(start.elapsed())
    }

    fn step(&mut self, driver: &mut dyn Driver, due: Option<Instant>) -> Result<()> {
        let kv = &self.job.options.kv;
        if !self.chance(self.job.read_percent()) {
            driver.stopwatch().intend(due);
            return self.write(driver);
        }
        if self.chance(kv.scans) {
            driver.stopwatch().intend(due);
            let id = self.pick(driver);
            let count = self.random.random_range(1..=kv.scan_length).into();
            return driver.keyed().context("a device has no scans")?.scan(id, count);
        }
        if let Some(owners) = self.job.data.shape.owners
            && self.chance(kv.owner_scans)
        {
            driver.stopwatch().intend(due);
            let owner = self.pick(driver) % owners;
            return driver.keyed().context("a device has no scans")?.scan_owner(owner);
        }
        if let Some(owners) = self.job.data.shape.owners
            && self.chance(kv.owner_reads)
        {
            let owner = self.pick(driver) % owners;
            let end = self.job.data.count + driver.keyed().map_or(0, |keyed| keyed.inserted());
            return (owner..end)
                .step_by(owners as usize)
                .try_for_each(|id| self.read(driver, id, due));
        }
        // A new absent key each time, so that only the filters can spare the slow tier.
        let id = match driver.keyed().is_some() && self.chance(kv.absent) {
            true => self.random.random_range(FIRST_ABSENT..u64::MAX),
            false => self.pick(driver),
        };
        self.read(driver, id, due)
    }

    fn read(&mut self, driver: &mut dyn Driver, id: u64, due: Option<Instant>) -> Result<()> {
        self.reads.push(id);
        self.intended.extend(due);
        if self.reads.len() < driver.batch_size() { Ok(()) } else { self.flush(driver) }
    }

    fn write(&mut self, driver: &mut dyn Driver) -> Result<()> {
        let (fio, kv) = (&self.job.options.fio, &self.job.options.kv);
        if self.chance(kv.inserts) {
            driver.keyed().context("a device has no inserts")?.insert()?;
        } else {
            let id = self.pick(driver);
            if kv.read_modify_write {
                driver.read(&[id])?;
            }
            driver.write(id)?;
        }
        self.unsynced += 1;
        if self.unsynced == fio.fsync { self.sync(driver) } else { Ok(()) }
    }

    fn sync(&mut self, driver: &mut dyn Driver) -> Result<()> {
        self.unsynced = 0;
        driver.sync()
    }

    fn flush(&mut self, driver: &mut dyn Driver) -> Result<()> {
        if !self.reads.is_empty() {
            driver.stopwatch().intend(self.intended.drain(..));
            driver.read(&self.reads)?;
            self.reads.clear();
        }
        Ok(())
    }

    fn pick(&mut self, driver: &mut dyn Driver) -> u64 {
        self.pattern.pick(driver.keyed().map_or(0, |keyed| keyed.inserted()), &mut self.random)
    }

    fn chance(&mut self, percent: f64) -> bool {
        percent > 0.0 && self.random.random_bool(percent / 100.0)
    }
}
