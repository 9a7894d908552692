//! An io_uring instance, and the rule that makes it safe: a buffer stays borrowed until the kernel
//! has finished with it.

#![allow(unsafe_code, reason = "the kernel uses a buffer after the call that submits it")]

use std::fs::File;
use std::os::fd::AsRawFd;
use std::{io, thread};

use io_uring::{EnterFlags, IoUring, opcode, types};
use nix::errno::Errno;
use nix::libc;

use super::transfer::{BACKOFF, Job, Listener, Queue, Transfer};

/// Requests in flight. A ring of this size takes 16 KiB, which may count as locked memory.
const DEPTH: usize = 128;

/// The device starts on this many while the kernel prepares the rest of a batch.
const SUBMITTED_TOGETHER: usize = 8;
/// The longest request. It is aligned, so the rest of a longer transfer can follow.
const MAX_REQUEST: usize = 1 << 30;

/// A ring with nothing queued or in flight. Any thread may use it, one at a time.
pub(super) struct Ring(IoUring);

impl Ring {
    pub(super) fn new() -> io::Result<Self> {
        // Completions do not interrupt the thread; kernels before 5.19 refuse that. DEFER_TASKRUN is
        // no faster, and lets a finished request hold its file until the ring is next entered.
        let mut builders = [IoUring::builder(), IoUring::builder()];
        builders[0].setup_coop_taskrun();
        let ring = builders
            .iter()
            .map(|builder| builder.build(DEPTH as u32))
            .find(|ring| !matches!(ring, Err(error) if error.raw_os_error() == Some(libc::EINVAL)))
            .unwrap_or(Err(Errno::EINVAL.into()))?;
        // This feature came in 5.6, together with the read and write operations.
        if !ring.params().is_feature_rw_cur_pos() {
            return Err(Errno::ENOSYS.into());
        }
        Ok(Self(ring))
    }

    /// Fails if this thread may not make rings. It asks for an empty one, which is invalid at best.
    pub(super) fn check_allowed() -> io::Result<()> {
        match IoUring::new(0) {
            Err(error) if error.raw_os_error() != Some(libc::EINVAL) => Err(error),
            _ => Ok(()),
        }
    }

    /// A filter may allow a ring to be made and not to be entered.
    pub(super) fn check(&self) -> io::Result<()> {
        self.0.submit().map(drop)
    }

    /// Carries out `job` and returns its result. The outer error means that the ring itself failed:
    /// it may hold requests that were never submitted, and must be dropped without further use.
    pub(super) fn run(
        &mut self,
        file: &File,
        job: &mut Job<'_, '_>,
        unit: usize,
        listener: &mut Listener<'_>,
    ) -> io::Result<io::Result<()>> {
        let ring = &mut self.0;
        let mut flight =
            Flight { ring, file, slots: Vec::new(), vacant: None, held: 0, failure: None };
        let result = flight.run(job.transfers(), unit, listener);
        flight.failure.take().map_or(Ok(result), Err)
    }
}

/// The transfers of one job that the ring holds. A request's user data is its slot's index.
struct Flight<'a> {
    ring: &'a mut IoUring,
    file: &'a File,
    slots: Vec<Option<Transfer<'a>>>,
    /// The slot last emptied. A push follows a pop or none, so no other needs to be remembered.
    vacant: Option<usize>,
    held: usize,
    /// Why the ring cannot be entered. Once this is set, nothing more is submitted.
    failure: Option<io::Error>,
}

impl Flight<'_> {
    /// Submits what is queued and waits. It may return early, with no completion.
    fn enter(&mut self, wanted: usize) {
        let Err(error) = self.ring.submit_and_wait(wanted.min(self.held)) else { return };
        match error.raw_os_error() {
            Some(libc::EINTR) => {}
            Some(libc::EAGAIN | libc::EBUSY) => self.collect(),
            _ => self.failure = Some(error),
        }
    }

    /// Pauses, then has the kernel post the completions that it has, submitting nothing.
    fn collect(&mut self) {
        thread::sleep(BACKOFF);
        let flags = EnterFlags::GETEVENTS.bits();
        // SAFETY: no request is submitted and no argument is passed.
        let _ = unsafe { self.ring.submitter().enter::<libc::sigset_t>(0, 0, flags, None) };
    }
}

impl<'a> Queue<'a> for Flight<'a> {
    const DEPTH: usize = DEPTH;

    fn push(&mut self, transfer: Transfer<'a>) {
        let index = self.vacant.take().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        let fd = types::Fd(self.file.as_raw_fd());
        let len = transfer.len().min(MAX_REQUEST) as u32;
        let entry = match self.slots[index].insert(transfer) {
            Transfer::Read(at, buffer) => {
                opcode::Read::new(fd, buffer.as_mut_ptr(), len).offset(*at).build()
            }
            Transfer::Write(at, bytes) => {
                opcode::Write::new(fd, bytes.as_ptr(), len).offset(*at).build()
            }
        };
        // SAFETY: the slot keeps the buffer borrowed until `pop` sees the request complete, and
        // `drop` waits for that. A request left unsubmitted by a failure is never submitted.
        match unsafe { self.ring.submission().push(&entry.user_data(index as u64)) } {
            Ok(()) => self.held += 1,
            Err(full) => self.failure = Some(io::Error::other(full)),
        }
        if self.failure.is_none() && self.ring.submission().len() == SUBMITTED_TOGETHER {
            self.enter(0);
        }
    }

    fn pop(&mut self, wanted: usize) -> Option<(Transfer<'a>, io::Result<usize>)> {
        // Completions that are ready must not keep the last of a batch from starting.
        if self.failure.is_none()
            && self.held < DEPTH
            && (1..self.held).contains(&self.ring.submission().len())
        {
            self.enter(0);
        }
        while self.held > 0 {
            let completion = self.ring.completion().next();
            if let Some(completion) = completion {
                let (index, result) = (completion.user_data() as usize, completion.result());
                self.held -= 1;
                self.vacant = Some(index);
                let outcome =
                    usize::try_from(result).map_err(|_| io::Error::from_raw_os_error(-result));
                if let Some(transfer) = self.slots[index].take() {
                    return Some((transfer, outcome));
                }
            } else if self.failure.is_none() {
                self.enter(wanted.max(1));
            } else if self.held > self.ring.submission().len() {
                // The kernel still has some of the buffers, so there is no choice but to wait.
                self.collect();
            } else {
                break;
            }
        }
        None
    }
}

impl Drop for Flight<'_> {
    fn drop(&mut self) {
        // Only unwinding leaves anything to wait for. Closing a ring would not wait.
        if thread::panicking() {
            while self.pop(1).is_some() {}
        }
    }
}
