//! One seed's store, crashed again and again at random moments.

use anyhow::{Context, Result};

use super::phase::{self, Tally};
use super::session::Session;
use super::workload::Workload;
use super::world::{Setup, World};

pub(crate) const CRASHES_PER_SEED: u64 = 100;

impl World {
    /// Most of an opening's first requests are reads, so the last ones get most of the crashes.
    fn open_until_crash(&mut self) -> Result<()> {
        let rng = &mut self.workload.rng;
        let reach = if rng.bool() { 8 } else { self.opening_requests };
        let request = self.opening_requests.saturating_sub(rng.u64(..=reach));
        self.open_until(request)
    }

    /// Stops in the middle of a request, or between two operations.
    fn run_until_crash(&mut self) -> Result<Session> {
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
}

/// The same seed always does the same. `log` is told of each crash.
pub(crate) fn run_seed(
    setup: Setup,
    mut log: impl FnMut(std::fmt::Arguments<'_>),
) -> Result<Tally> {
    let _watching = phase::watch();
    let seed = setup.seed;
    let (mut world, mut tally) = (World::new(setup, Workload::new(seed)), Tally::default());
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
