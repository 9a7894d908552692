//! A simulated machine, a store on it, and what that store should hold.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result, ensure};
use thermocline::Db;
use thermocline::internals::Simulation;
use thermocline_devices::sim::Machine;

use super::history::History;
use super::phase;
use super::session::{Session, SessionContext};
use super::workload::Workload;
use crate::crashtest::SimConfig;
use crate::crashtest::records::time;

pub(super) struct Harness {
    pub(super) workload: Workload,
    pub(super) simulation: Simulation,
    pub(super) history: History,
    /// The requests that the last whole opening made.
    pub(super) opening_requests: u64,
    /// The covered ranges that it found.
    pub(super) recovered_ranges: u64,
    /// The wall clock of the latest opening.
    clock: Arc<AtomicU64>,
}

/// The copy has a machine of its own, with the same future.
impl Clone for Harness {
    fn clone(&self) -> Self {
        Self {
            workload: self.workload.clone(),
            simulation: Simulation { machine: self.machine().fork(), ..self.simulation.clone() },
            history: self.history.clone(),
            clock: Arc::default(),
            ..*self
        }
    }
}

impl Harness {
    pub(super) fn new(SimConfig { seed, in_bucket }: SimConfig, workload: Workload) -> Self {
        let machine = Machine::new(seed, workload.sector);
        let simulation = Simulation { in_bucket, ..Simulation::new(machine) };
        Self {
            workload,
            simulation,
            history: History::default(),
            opening_requests: 20,
            recovered_ranges: 0,
            clock: Arc::default(),
        }
    }

    /// A copy with another future, in which power loss will fall differently.
    pub(super) fn fork(&self, seed: u64) -> Self {
        let mut fork = self.clone();
        fork.machine().reseed(seed);
        fork.workload.rng.seed(seed);
        fork
    }

    pub(super) fn machine(&self) -> &Machine {
        &self.simulation.machine
    }

    pub(super) fn open(&mut self) -> thermocline::Result<Db> {
        self.simulation.store_id += 1;
        self.clock.store(self.history.now(), Ordering::Relaxed);
        let clock = self.clock.clone();
        self.simulation
            .open(&self.workload.options().clock(move || time(clock.load(Ordering::Relaxed))))
    }

    /// The session has the history until it ends.
    pub(super) fn session(&mut self, db: Db, fault_is_past: bool) -> Session {
        let (machine, clock, can_fill) =
            (self.machine().clone(), self.clock.clone(), self.workload.can_fill);
        Session::new(
            SessionContext { db, machine, clock, can_fill, fault_is_past },
            std::mem::take(&mut self.history),
        )
    }

    /// Opens the store with no fault planned, and checks all that it holds.
    pub(super) fn recover(&mut self) -> Result<Session> {
        if let Some(backup) = self.history.backup.take() {
            backup.check(self.machine(), self.workload.sector)?;
            phase::take();
        }
        let before = self.machine().io_count();
        let db = self.open().context("the store does not open")?;
        self.opening_requests = self.machine().io_count() - before;
        self.recovered_ranges = db.stats().fast.covered_ranges;
        let mut session = self.session(db, self.machine().last_fault().is_some());
        session.check_recovery().map(|()| session)
    }

    /// `session` is dropped after the crash, so that it cannot close the store.
    pub(super) fn crash(&mut self, session: Option<Session>, loses_power: bool) {
        if loses_power {
            self.machine().power_loss()
        } else {
            self.machine().kill()
        }
        if let Some(session) = session {
            self.history = session.end();
        }
        if loses_power {
            self.history.lost_power();
            if let Some(backup) = &mut self.history.backup {
                backup.lose_power(&mut self.workload.rng);
            }
        }
    }

    /// Checks what is recovered, and spends nothing on a close.
    pub(super) fn recover_and_kill(&mut self) -> Result<()> {
        let session = self.recover()?;
        self.crash(Some(session), false);
        Ok(())
    }

    /// Recovers and closes the store, and has `check` go over it.
    pub(super) fn finish(&mut self) -> Result<()> {
        drop(self.recover()?);
        let findings = self.simulation.check()?.findings;
        ensure!(findings.is_empty(), "the closed store is not sound: {findings:?}");
        if self.simulation.in_bucket { self.check_for_orphans() } else { Ok(()) }
    }

    /// Once a store has settled, its bucket holds its runs, its label and nothing else.
    fn check_for_orphans(&mut self) -> Result<()> {
        self.machine().land_stragglers();
        let db = self.open()?;
        db.settle()?;
        let mut objects = self.machine().objects();
        let count = objects.len();
        objects.retain(|name, _| name.starts_with("extents/"));
        let (labels, needed) = (count - objects.len(), db.stats().slow.used_bytes);
        let stored: u64 = objects.values().map(|object| object.len() as u64).sum();
        ensure!(
            (labels, stored) == (1, needed),
            "the bucket has {labels} labels, and {stored} bytes for runs of {needed}"
        );
        Ok(())
    }

    /// Most of an opening's first requests are reads, so the last ones get most of the crashes.
    pub(super) fn open_until_crash(&mut self) -> Result<()> {
        let rng = &mut self.workload.rng;
        let reach = if rng.bool() { 8 } else { self.opening_requests };
        let request = self.opening_requests.saturating_sub(rng.u64(..=reach));
        self.open_until(request)
    }

    /// Stops in the middle of a request, or between two operations.
    pub(super) fn run_until_crash(&mut self) -> Result<Session> {
        let mut session = self.recover()?;
        let rng = &mut self.workload.rng;
        let (requests, operations) = (rng.u64(..100), rng.u32(..110));
        self.machine().halt_at(self.machine().io_count() + requests);
        for _ in 0..operations {
            session.run(self.workload.next())?;
            // A promotion makes no request of its own, so it would seldom be hit by chance.
            if self.machine().is_halted()
                || (phase::is_promoting() && self.workload.rng.u32(..20) == 0)
            {
                break;
            }
        }
        Ok(session)
    }

    /// Opens the store, and halts the machine after so many requests.
    pub(super) fn open_until(&mut self, requests: u64) -> Result<()> {
        self.machine().halt_at(self.machine().io_count() + requests);
        let opened = self.open();
        ensure!(
            opened.is_ok() || self.machine().is_halted(),
            "the store does not open: {:?}",
            opened.err()
        );
        Ok(())
    }
}
