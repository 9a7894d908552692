//! The process's rings, which all threads and devices share. A thread borrows one for each job.
//!
//! A ring is made only when all the others are busy, so their number follows the jobs in flight and
//! not the threads. A thread goes back to the one that it had last, and so seldom meets another.

use std::cell::Cell;
use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};

use nix::errno::Errno;
use nix::sys::resource::{Resource, getrlimit};
use parking_lot::{Mutex, MutexGuard};

use super::ring::Ring;
use super::transfer::{Job, Listener};
use crate::process::ProcessBound;

/// With this many jobs in flight a device's queue is deep already, and the next loses little by
/// making one request at a time.
const MOST_RINGS: usize = 64;
/// Rings take at most one in this many of the descriptors that the process may have.
const DESCRIPTOR_SHARE: u64 = 16;

/// Nobody waits for a slot. So one that was locked at a fork is merely lost to the child.
static SLOTS: [Slot; MOST_RINGS] = [const { Slot(Mutex::new(None)) }; MOST_RINGS];
/// The slots in use. It is lowered when a further ring cannot be had, until the next probe.
static LIMIT: AtomicUsize = AtomicUsize::new(MOST_RINGS);

thread_local! {
    static LAST_SLOT: Cell<usize> = const { Cell::new(0) };
    /// Whether this thread may use rings, once that is known. A filter can single a thread out.
    static PERMISSION: Cell<Option<Result<(), Errno>>> = const { Cell::new(None) };
}

/// On a cache line of its own.
#[repr(align(128))]
struct Slot(Mutex<Option<ProcessBound<Ring>>>);

/// Checks that this thread can use a ring, asking anew if it was refused before.
pub(super) fn probe() -> io::Result<()> {
    PERMISSION.set(None);
    LIMIT.store(MOST_RINGS, Ordering::Relaxed);
    Ok(with_ring(|ring| ring.check()).map(drop)?)
}

/// Carries out `job` on a ring and returns its result.
///
/// Otherwise the job is still to do: `None` if only this job has no ring, and an error if this
/// thread is refused them.
pub(super) fn run(
    file: &File,
    job: &mut Job<'_, '_>,
    unit: usize,
    listener: &mut Listener<'_>,
) -> Result<Option<io::Result<()>>, Errno> {
    let outcome = with_ring(|ring| ring.run(file, job, unit, listener))?;
    // The kernel cancels a request for which it needs a worker thread and cannot start one.
    let is_cancelled = |error: &io::Error| error.raw_os_error() == Some(Errno::ECANCELED as i32);
    Ok(outcome.filter(|result| !result.as_ref().is_err_and(is_cancelled)))
}

/// `None` if every ring is busy. One on which `work` fails or panics is dropped.
fn with_ring<T>(work: impl FnOnce(&mut Ring) -> io::Result<T>) -> Result<Option<T>, Errno> {
    let permission = PERMISSION.get().unwrap_or_else(|| Ring::check_allowed().map_err(errno));
    let outcome = permission.and_then(|()| {
        let Some((number, mut slot)) = vacant_slot() else { return Ok(None) };
        let mut ring = match slot.take().filter(|ring| !ring.is_inherited()) {
            Some(ring) => ring,
            None if number == 0 => ProcessBound::new(Ring::new().map_err(errno)?),
            None => match further_ring(number) {
                Some(ring) => ProcessBound::new(ring),
                None => return Ok(None),
            },
        };
        let done = work(&mut ring).map_err(errno)?;
        *slot = Some(ring);
        Ok(Some(done))
    });
    PERMISSION.set(Some(outcome.as_ref().map(drop).map_err(|refusal| *refusal)));
    outcome
}

fn vacant_slot() -> Option<(usize, MutexGuard<'static, Option<ProcessBound<Ring>>>)> {
    let limit = LIMIT.load(Ordering::Relaxed);
    let mut numbers =
        Some(LAST_SLOT.get()).filter(|&last| last < limit).into_iter().chain(0..limit);
    let (number, slot) = numbers.find_map(|number| Some((number, SLOTS[number].0.try_lock()?)))?;
    LAST_SLOT.set(number);
    Some((number, slot))
}

/// A lack of descriptors or of lockable memory is no refusal, while there are other rings.
fn further_ring(number: usize) -> Option<Ring> {
    let descriptors = getrlimit(Resource::RLIMIT_NOFILE).map_or(u64::MAX, |(soft, _)| soft);
    let ring =
        ((number as u64) < descriptors / DESCRIPTOR_SHARE).then(Ring::new).and_then(Result::ok);
    if ring.is_none() {
        LIMIT.fetch_min(number, Ordering::Relaxed);
    }
    ring
}

fn errno(error: io::Error) -> Errno {
    Errno::try_from(error).unwrap_or(Errno::EIO)
}
