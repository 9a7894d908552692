//! Feeding decoders bytes that are wrong although their checksum is right.
//!
//! For a longer search, set `PROPTEST_CASES` and `PROPTEST_RNG_SEED`.

mod allocator;
mod edit;
#[cfg(feature = "internals")]
pub(crate) mod store;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use proptest::test_runner::{Config, RngSeed, TestRunner, contextualize_config};

pub(crate) use edit::Mutation;

/// A case that takes this long is taken to hang. Most take microseconds.
const PATIENCE: Duration = Duration::from_secs(20);

/// How often to try, and the most heap that one case may hold at once.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    cases: u32,
    memory: usize,
}

/// For inputs of a few KiB.
pub(crate) const DECODER: Limits = Limits { cases: 4000, memory: 2 << 20 };

/// Fails if `case` panics, hangs or allocates too much for some mutation. Every run tries the same.
pub(crate) fn survives(limits: Limits, case: impl Fn(&Mutation) + Send + 'static) {
    let (starting, started) = mpsc::channel();
    let runner = std::thread::spawn(move || {
        let config = Config {
            cases: limits.cases,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            max_shrink_iters: 64,
            ..Config::default()
        };
        TestRunner::new(contextualize_config(config)).run(&Mutation::strategy(), |mutation| {
            starting.send(mutation.clone()).unwrap();
            let peak = allocator::peak_during(|| case(&mutation));
            proptest::prop_assert!(peak <= limits.memory, "it allocated {peak} bytes");
            Ok(())
        })
    });
    let mut current = None;
    loop {
        match started.recv_timeout(PATIENCE) {
            Ok(mutation) => current = Some(mutation),
            Err(RecvTimeoutError::Timeout) => panic!("it hangs on {current:?}"),
            Err(RecvTimeoutError::Disconnected) => break,
        }
    }
    runner.join().unwrap().unwrap_or_else(|failure| panic!("{failure}"));
}
