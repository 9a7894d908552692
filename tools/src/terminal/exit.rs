//! Exit codes, which let a script tell failures apart.

use std::io;
use std::process::ExitCode;

use crate::terminal::console;

const NOT_FOUND: u8 = 1;
/// The code that clap uses for the mistakes that it finds.
const USAGE: u8 = 2;
const DAMAGE: u8 = 3;
const OTHER: u8 = 4;
/// Shells report death by a signal as this plus the signal's number.
const SIGNALLED: u8 = 128;

/// The tool's own failures that have an exit code to themselves.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("key not found: {key}")]
    NotFound { key: String },
    #[error("keyspace not found: {name:?}; `thermocline keyspaces` lists them")]
    NoKeyspace { name: String },
    #[error("{0}")]
    Usage(String),
    #[error("the store gave a wrong answer for record {id}: {problem}")]
    WrongAnswer { id: u64, problem: String },
    #[error("{0}")]
    Damage(String),
    #[error("interrupted")]
    Interrupted { signal: u8 },
}

/// Tells the user about `error`, and chooses the exit code.
pub(crate) fn explain(error: &anyhow::Error) -> ExitCode {
    // A reader such as `head` has all that it wants.
    if error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    console::note(format_args!("{error:#}"));
    ExitCode::from(code(error))
}

fn code(error: &anyhow::Error) -> u8 {
    match error.downcast_ref() {
        Some(
            thermocline::Error::Damaged { .. }
            | thermocline::Error::WrongTier { problem: thermocline::TierProblem::Truncated, .. },
        ) => return DAMAGE,
        Some(
            thermocline::Error::InvalidOptions { .. } | thermocline::Error::InvalidName { .. },
        ) => return USAGE,
        _ => {}
    }
    match error.downcast_ref() {
        Some(Failure::NotFound { .. } | Failure::NoKeyspace { .. }) => NOT_FOUND,
        Some(Failure::Usage(_)) => USAGE,
        Some(Failure::WrongAnswer { .. } | Failure::Damage(_)) => DAMAGE,
        Some(Failure::Interrupted { signal }) => SIGNALLED.saturating_add(*signal),
        None => OTHER,
    }
}
