//! Crashes and failed requests on simulated devices, checked against a model of the store.

mod backup;
mod exhaustive;
mod harness;
mod history;
mod phase;
mod seeded;
mod session;
mod workload;

pub(crate) use exhaustive::{crash_at_every_request, fail_every_request};
pub(crate) use phase::FaultCounts;
pub(crate) use seeded::{CRASHES_PER_SEED, run_seed};
