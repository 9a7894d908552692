//! Data goes to stdout and messages to stderr. `println!` would panic on a closed pipe.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::{Context, Result};

/// The context of every failed write of data.
pub(crate) const CANNOT_PRINT: &str = "cannot write to standard output";

/// Writes data to stdout.
pub(crate) fn print(data: impl AsRef<[u8]>) -> Result<()> {
    let mut stdout = io::stdout().lock();
    stdout.write_all(data.as_ref()).and_then(|()| stdout.flush()).context(CANNOT_PRINT)
}

/// Writes a message to stderr.
pub(crate) fn note(message: impl Display) {
    // There is nowhere left to report a failure to.
    let _ = writeln!(io::stderr(), "thermocline: {message}");
}
