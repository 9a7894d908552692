//! Turns Ctrl-C into an error, so that destructors remove what a run has made.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

use anyhow::{Context, Result};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::terminal::exit::Failure;

/// The last signal caught, or zero.
static CAUGHT: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// From now on a request to stop only makes [`check`] fail, so every long loop must call that.
pub(crate) fn catch() -> Result<()> {
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register_usize(signal, Arc::clone(&CAUGHT), signal as usize)
            .context("cannot catch Ctrl-C")?;
    }
    Ok(())
}

/// Fails once the user has asked to stop.
pub(crate) fn check() -> Result<(), Failure> {
    match CAUGHT.load(Ordering::Relaxed) {
        0 => Ok(()),
        signal => Err(Failure::Interrupted { signal: signal as u8 }),
    }
}
