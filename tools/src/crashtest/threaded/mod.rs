//! Writers, readers and the store's own threads, racing on tiers so small that migration never rests.
//!
//! The keys are split into *lanes*. A lane has one writer, so its states have an order, and a read
//! must give one of those that the lane was in while the read lasted. A seed fixes the store and
//! each thread's choices, but not how the threads interleave.

mod auditor;
mod bank;
mod lane;
mod mover;
mod pauses;
mod reader;
mod rival;
mod scene;
mod tally;
mod writer;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use fastrand::Rng;

use super::SimConfig;
use scene::Scene;
use tally::Count;
pub(crate) use tally::Tally;

/// A seed ends once its writers have made so many commits between them.
const COMMITS_PER_SEED: u64 = 2000;
/// With no commit for this long, the store is taken to be deadlocked.
const PATIENCE: Duration = Duration::from_secs(120);
const NAP: Duration = Duration::from_micros(300);

type Step = Box<dyn FnMut(&Scene, &mut Rng) -> Result<()> + Send>;

/// What one thread does, again and again.
struct Role {
    name: &'static str,
    /// The most steps for each hundred commits, so that a seed's cost does not depend on its speed.
    pace: u64,
    step: Step,
}

impl Role {
    fn new(
        name: &'static str,
        pace: u64,
        step: impl FnMut(&Scene, &mut Rng) -> Result<()> + Send + 'static,
    ) -> Self {
        Self { name, pace, step: Box::new(step) }
    }

    fn play(mut self, scene: &Scene, mut rng: Rng, has_failed: &AtomicBool) -> Result<()> {
        let mut steps = 0;
        while let commits = scene.tally.get(Count::Commits)
            && commits < COMMITS_PER_SEED
            && !has_failed.load(Ordering::Relaxed)
        {
            if steps * 100 > commits * self.pace {
                thread::sleep(NAP);
                continue;
            }
            steps += 1;
            catch_unwind(AssertUnwindSafe(|| (self.step)(scene, &mut rng)))
                .unwrap_or_else(|_| Err(anyhow!("the engine panicked")))
                .context(self.name)?;
        }
        Ok(())
    }
}

fn roles(scene: &Scene, rng: &mut Rng) -> Vec<Role> {
    let writers = (0..scene.lanes.len()).map(|at| {
        let mut writer = writer::Writer::new(at, rng);
        Role::new("a writer", scene.lanes[at].shape.pace, move |scene, rng| writer.step(scene, rng))
    });
    let mut roles: Vec<_> = writers.collect();
    roles.extend((0..3).map(|_| Role::new("a reader", 150, reader::step)));
    roles.extend((0..2).map(|_| Role::new("a transfer", 10, bank::transfer)));
    roles.push(Role::new("a reader of the accounts", 10, bank::add_up));
    roles.push(Role::new("a caller that moves records", rng.u64(1..8), mover::step));
    roles.push(Role::new("an audit", 1, auditor::step));
    roles
}

pub(crate) fn run_seed(config: SimConfig) -> Result<Tally> {
    run(config).with_context(|| format!("seed {}", config.seed))
}

fn run(config: SimConfig) -> Result<Tally> {
    let mut rng = Rng::with_seed(config.seed);
    let scene = Arc::new(Scene::new(config, &mut rng)?);
    bank::open_accounts(&scene.db)?;
    race(&scene, &mut rng)?;

    let scene = Arc::into_inner(scene).context("a thread has outlived the race")?;
    scene.db.settle()?;
    auditor::check_store(&scene, &scene.db, scene.windows()).context("after the race")?;
    let Scene { db, simulation, tally, .. } = scene;
    tally.count_background(&db.stats().migration);
    drop(db);
    let findings = simulation.check()?.findings;
    ensure!(findings.is_empty(), "the closed store is not sound: {findings:?}");
    Ok(tally)
}

/// The threads are not scoped, so that a deadlock can be reported.
fn race(scene: &Arc<Scene>, rng: &mut Rng) -> Result<()> {
    let (has_failed, (report, outcomes)) = (Arc::new(AtomicBool::new(false)), mpsc::channel());
    for role in roles(scene, rng) {
        let (scene, rng, has_failed, report) =
            (scene.clone(), rng.fork(), has_failed.clone(), report.clone());
        thread::Builder::new().name(role.name.into()).spawn(move || {
            let outcome = role.play(&scene, rng, &has_failed);
            drop(scene);
            report.send(outcome)
        })?;
    }
    drop(report);
    let mut commits = 0;
    loop {
        match outcomes.recv_timeout(PATIENCE) {
            Ok(outcome) => outcome.inspect_err(|_| has_failed.store(true, Ordering::Relaxed))?,
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
            Err(RecvTimeoutError::Timeout) => {
                if std::mem::replace(&mut commits, scene.tally.get(Count::Commits)) == commits {
                    bail!("the store has stood still for {} s", PATIENCE.as_secs());
                }
            }
        }
    }
}
