//! One ring for each thread, shared by all devices and made at first use.

use std::cell::Cell;
use std::fs::File;
use std::{io, process};

use nix::errno::Errno;

use super::ring::Ring;
use super::transfer::{Job, Listener};

thread_local! {
    static RING: Cell<Option<Box<Owned>>> = const { Cell::new(None) };
}

/// This thread's ring, or why it has none.
struct Owned {
    ring: Result<Ring, Errno>,
    process: u32,
}

impl Owned {
    fn new() -> Box<Self> {
        Box::new(Self { ring: Ring::new().map_err(errno), process: process::id() })
    }
}

/// Checks that this thread can have a ring, asking anew if it was refused before.
pub(super) fn probe() -> io::Result<()> {
    let outcome = RING.try_with(|slot| {
        // A forked child inherits its parent's ring, and must not use it for a device of its own.
        let usable = slot.take().filter(|own| own.ring.is_ok() && own.process == process::id());
        let owned = usable.unwrap_or_else(Owned::new);
        let refusal = owned.ring.as_ref().err().copied();
        slot.set(Some(owned));
        refusal.map_or(Ok(()), |errno| Err(errno.into()))
    });
    outcome.unwrap_or_else(|_| Ring::new().map(drop))
}

/// Carries out `job` on this thread's ring and returns its result.
///
/// Otherwise the job is still to do: `None` if only this job cannot use the ring, and an error if
/// this thread is refused one.
pub(super) fn run(
    file: &File,
    job: &mut Job<'_, '_>,
    unit: usize,
    listener: &mut Listener<'_>,
) -> Result<Option<io::Result<()>>, Errno> {
    let outcome = RING.try_with(|slot| {
        let mut owned = slot.take().unwrap_or_else(Owned::new);
        let outcome = match &mut owned.ring {
            Ok(ring) => ring.run(file, job, unit, listener).map_err(errno),
            Err(refusal) => Err(*refusal),
        };
        if let Err(refusal) = outcome {
            owned.ring = Err(refusal);
        }
        slot.set(Some(owned));
        outcome
    });
    match outcome {
        // The kernel cancels a request for which it needs a worker thread and cannot start one.
        Ok(Ok(Err(error))) if error.raw_os_error() == Some(Errno::ECANCELED as i32) => Ok(None),
        Ok(outcome) => outcome.map(Some),
        // The thread is exiting, and its ring is already gone.
        Err(_) => Ok(None),
    }
}

fn errno(error: io::Error) -> Errno {
    Errno::try_from(error).unwrap_or(Errno::EIO)
}
