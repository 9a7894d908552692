//! What every command owes its caller: output, progress bars, Ctrl-C and exit codes.

pub(crate) mod console;
pub(crate) mod exit;
pub(crate) mod interrupt;
pub(crate) mod progress;
