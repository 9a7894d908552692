//! Choosing which thread runs, from a seed.

use std::cell::RefCell;
use std::sync::Once;

use fastrand::Rng;
use shuttle::scheduler::{Schedule, Scheduler, Task, TaskId};
use shuttle::{Config, FailurePersistence, Runner};

/// Runs one thread for a while, and then another. Every order of magnitude is as likely for a burst.
///
/// Many races need one thread to stop within a few steps while another takes thousands. Shuttle's
/// own schedulers spread their switches evenly over all steps, and so seldom do that.
struct Bursts {
    /// Until its one execution begins.
    seed: Option<u64>,
    rng: Rng,
    steps_left: u64,
    /// No burst that is cut short has more than two to this power of steps.
    scale: u32,
}

impl Scheduler for Bursts {
    fn new_execution(&mut self) -> Option<Schedule> {
        self.seed.take().map(Schedule::new)
    }

    fn next_task(
        &mut self,
        runnable: &[&Task],
        current: Option<TaskId>,
        is_yielding: bool,
    ) -> Option<TaskId> {
        let may_go_on = runnable.iter().any(|task| Some(task.id()) == current && task.runnable());
        if may_go_on && !is_yielding && self.steps_left > 0 {
            self.steps_left -= 1;
            return current;
        }
        self.steps_left = match self.rng.u32(..4) {
            0 => u64::MAX,
            _ => {
                let most = 1 << self.rng.u32(..=self.scale);
                self.rng.u64(..most)
            }
        };
        Some(runnable[self.rng.usize(..runnable.len())].id())
    }

    fn next_u64(&mut self) -> u64 {
        self.rng.u64(..)
    }
}

thread_local!(static REPLAY: RefCell<String> = RefCell::default());

/// Ends the process if the scenario panics or deadlocks.
pub fn run(name: &str, scenario: fn(), seed: u64) {
    static HOOK: Once = Once::new();
    // Unwinding would close the store, on threads that can no longer be scheduled.
    HOOK.call_once(|| {
        std::panic::set_hook(Box::new(|panic| {
            REPLAY.with_borrow(|replay| eprintln!("{panic}\nreplay it with: {replay}"));
            std::process::exit(1);
        }));
    });
    REPLAY.set(format!("cargo run -- {name} 1 {seed}"));
    let mut rng = Rng::with_seed(seed);
    let scheduler = Bursts { seed: Some(seed), scale: rng.u32(3..12), steps_left: 0, rng };
    let mut config = Config::new();
    config.stack_size = 1 << 20;
    config.failure_persistence = FailurePersistence::None;
    // It warns that every atomic is taken to be sequentially consistent.
    config.silence_warnings = true;
    Runner::new(scheduler, config).run(scenario);
}

/// A choice that the seed makes.
pub fn choose(count: u64) -> u64 {
    shuttle::rand::RngCore::next_u64(&mut shuttle::rand::thread_rng()) % count
}

/// Runs each on a thread of its own, and waits for all.
pub fn race(threads: &[&(dyn Fn() + Sync)]) {
    // Otherwise the first would be well on its way before the last had been started.
    let start = shuttle::sync::Barrier::new(threads.len());
    shuttle::thread::scope(|scope| {
        for thread in threads {
            scope.spawn(|| {
                start.wait();
                thread();
            });
        }
    });
}
