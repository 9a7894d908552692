//! Crashing the engine, and checking what it promises afterwards.

mod commit;
mod exhaustive;
mod history;
mod phase;
mod records;
mod seeded;
mod session;
mod state;
mod workload;
mod world;

pub(crate) use exhaustive::{crash_at_every_request, fail_every_request};
pub(crate) use phase::Tally;
pub(crate) use seeded::{CRASHES_PER_SEED, run_seed};
pub(crate) use world::Setup;
