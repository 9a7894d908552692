//! One seed's store, crashed again and again at random moments.

use anyhow::{Context, Result, ensure};
use thermocline::internals::Simulation;
use thermocline_devices::sim::Machine;

use super::history::History;
use super::phase::{self, Tally};
use super::session::Session;
use super::workload::Workload;

pub(crate) const CRASHES_PER_SEED: u64 = 100;

/// A simulated machine, a store on it, and what that store should hold.
pub(super) struct World {
    pub(super) workload: Workload,
    pub(super) simulation: Simulation,
    pub(super) history: History,
    /// The requests that the last whole opening made.
    opening_requests: u64,
}

impl World {
    pub(super) fn new(seed: u64, workload: Workload) -> Self {
        let simulation = Simulation::new(Machine::new(seed, workload.sector));
        Self { workload, simulation, history: History::default(), opening_requests: 20 }
    }

    /// A copy in which power loss will fall differently.
    pub(super) fn fork(&self, seed: u64) -> Self {
        let simulation = Simulation { machine: self.machine().fork(), ..self.simulation.clone() };
        simulation.machine.reseed(seed);
        Self { workload: self.workload.clone(), simulation, history: self.history.clone(), ..*self }
    }

    pub(super) fn machine(&self) -> &Machine {
        &self.simulation.machine
    }

    pub(super) fn open(&mut self) -> thermocline::Result<thermocline::Db> {
        self.simulation.store_id += 1;
        self.simulation.open(&self.workload.options())
    }

    /// Opens the store with no fault planned, and checks all that it holds.
    pub(super) fn recover(&mut self) -> Result<Session> {
        let before = self.machine().io_count();
        let db = self.open().context("the store does not open")?;
        self.opening_requests = self.machine().io_count() - before;
        let history = std::mem::take(&mut self.history);
        Session::start(db, self.machine(), history, self.workload.can_fill())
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
        Ok(())
    }

    /// Most of an opening's first requests are reads, so the last ones get most of the crashes.
    fn open_until_crash(&mut self) -> Result<()> {
        let rng = &mut self.workload.rng;
        let reach = if rng.bool() { 8 } else { self.opening_requests };
        let request = self.opening_requests.saturating_sub(rng.u64(..=reach));
        self.open_until(request)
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

    /// Stops in the middle of a request, or between two operations.
    fn run_until_crash(&mut self) -> Result<Session> {
        let mut session = self.recover()?;
        let rng = &mut self.workload.rng;
        let (requests, operations) = (rng.u64(..120), rng.u32(..150));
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
}

/// The same seed always does the same. `log` is told of each crash.
pub(crate) fn run_seed(seed: u64, mut log: impl FnMut(std::fmt::Arguments<'_>)) -> Result<Tally> {
    let _watching = phase::watch();
    let (mut world, mut tally) = (World::new(seed, Workload::new(seed)), Tally::default());
    let mut was_killed = false;
    for crash in 1..=CRASHES_PER_SEED {
        // Recovery has most to get wrong at creation, and after a kill has left writes unsynced.
        let odds = if crash <= 2 || was_killed { 35 } else { 10 };
        let context = || format!("seed {seed}, before crash {crash}");
        let session = match world.workload.rng.u32(..100) < odds {
            true => world.open_until_crash().map(|()| None),
            false => world.run_until_crash().map(Some),
        };
        let mut session = session.with_context(context)?;
        // Sometimes the crash comes while the store is being closed, or after.
        if let Some(closing) = session.take_if(|_| world.workload.rng.u32(..16) == 0) {
            world.history = closing.end();
        }
        let phase = phase::take();
        was_killed = world.workload.rng.u32(..100) < 40;
        world.crash(session, !was_killed);
        phase::take();
        let kind = if was_killed { "kill" } else { "power loss" };
        log(format_args!(
            "crash {crash}: {kind} in {phase}, after request {}",
            world.machine().io_count()
        ));
        tally.count(phase);
    }
    world.finish().with_context(|| format!("seed {seed}, after the last crash"))?;
    Ok(tally)
}
