//! The seeded search that the unit tests make. Every run tries the same mutations.

use std::cell::Cell;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use proptest::test_runner::{Config, RngSeed, TestRunner, contextualize_config};

use super::Case;
use super::allocator::peak_during;
use super::edit::Mutation;

/// A case that takes this long is taken to hang. Most take microseconds.
const PATIENCE: Duration = Duration::from_secs(20);

/// Fails if a mutation causes a panic or a hang, or takes more than `memory`. Returns how many
/// mutations were accepted.
pub(crate) fn survives(cases: Vec<Case>, tries: u32, memory: usize) -> u32 {
    let (starting, started) = mpsc::channel();
    let runner = std::thread::spawn(move || {
        let config = Config {
            cases: tries,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            max_shrink_iters: 64,
            ..Config::default()
        };
        let accepted = Cell::new(0);
        let outcome =
            TestRunner::new(contextualize_config(config)).run(&Mutation::strategy(), |mutation| {
                starting.send(mutation.clone()).unwrap();
                let case = mutation.choose(&cases);
                let bytes = mutation.of(&case.seed);
                let peak = peak_during(|| {
                    if case.accepts(&bytes) && bytes != case.seed {
                        accepted.set(accepted.get() + 1);
                    }
                });
                proptest::prop_assert!(peak <= memory, "it allocated {peak} bytes");
                Ok(())
            });
        outcome.map(|()| accepted.get())
    });
    let mut current = None;
    loop {
        match started.recv_timeout(PATIENCE) {
            Ok(mutation) => current = Some(mutation),
            Err(RecvTimeoutError::Timeout) => panic!("it hangs on {current:?}"),
            Err(RecvTimeoutError::Disconnected) => break,
        }
    }
    runner.join().unwrap().unwrap_or_else(|failure| panic!("{failure}"))
}
