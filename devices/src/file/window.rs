//! Requests that stay in flight between calls, for measuring a medium as fio does.

#![allow(unsafe_code, reason = "the kernel uses a buffer after the call that submits it")]

use std::io::{self, ErrorKind};
use std::mem;
use std::os::fd::AsRawFd;

use io_uring::{IoUring, opcode, types};

use super::FileDevice;
use crate::aligned::{AlignedBuf, check_request};
use crate::device::Device;

/// A sliding window of reads and writes on a [`FileDevice`]. Each request has a slot with a buffer
/// of its own, and carries a `T` that comes back when it completes.
pub struct Window<'a, T> {
    device: &'a FileDevice,
    ring: IoUring,
    buffers: Vec<AlignedBuf>,
    /// By slot: the length and the tag of the request in flight.
    requests: Vec<Option<(usize, T)>>,
    vacant: Vec<usize>,
}

impl<'a, T> Window<'a, T> {
    /// Makes a window with a slot for each buffer. A write sends whatever its slot's buffer holds.
    pub fn new(device: &'a FileDevice, buffers: Vec<AlignedBuf>) -> io::Result<Self> {
        let depth = buffers.len();
        let ring = IoUring::new(u32::try_from(depth).map_err(io::Error::other)?)?;
        let requests = (0..depth).map(|_| None).collect();
        Ok(Self { device, ring, buffers, requests, vacant: (0..depth).collect() })
    }

    /// Whether a request must complete before another can start.
    pub fn is_full(&self) -> bool {
        self.vacant.is_empty()
    }

    /// Starts a read.
    pub fn read(&mut self, offset: u64, len: usize, tag: T) -> io::Result<()> {
        self.start(offset, len, tag, |fd, buffer| {
            opcode::Read::new(fd, buffer.as_mut_ptr(), buffer.len() as u32).offset(offset).build()
        })
    }

    /// Starts a write.
    pub fn write(&mut self, offset: u64, len: usize, tag: T) -> io::Result<()> {
        self.start(offset, len, tag, |fd, buffer| {
            opcode::Write::new(fd, buffer.as_ptr(), buffer.len() as u32).offset(offset).build()
        })
    }

    /// Waits for any request, and returns its tag. `None` if none is in flight.
    pub fn complete(&mut self) -> io::Result<Option<T>> {
        let Some((result, len, tag)) = self.reap()? else { return Ok(None) };
        match usize::try_from(result) {
            Ok(done) if done == len => Ok(Some(tag)),
            Ok(done) => Err(io::Error::other(format!("only {done} of {len} bytes were moved"))),
            Err(_) => Err(io::Error::from_raw_os_error(-result)),
        }
    }

    fn start(
        &mut self,
        offset: u64,
        len: usize,
        tag: T,
        entry: impl FnOnce(types::Fd, &mut [u8]) -> io_uring::squeue::Entry,
    ) -> io::Result<()> {
        let refusal = |problem| io::Error::new(ErrorKind::InvalidInput, problem);
        let &slot = self.vacant.last().ok_or_else(|| refusal("the window is full"))?;
        let buffer = self.buffers[slot].get_mut(..len).filter(|_| u32::try_from(len).is_ok());
        let buffer = buffer.ok_or_else(|| refusal("the request is longer than its buffer"))?;
        check_request(offset, buffer, self.device.info().alignment)?;
        let entry = entry(types::Fd(self.device.file.as_raw_fd()), buffer).user_data(slot as u64);
        // SAFETY: nothing touches the slot's buffer until `reap` sees the request complete, and
        // `drop` either waits for that or leaks the buffer.
        unsafe { self.ring.submission().push(&entry) }.map_err(io::Error::other)?;
        self.vacant.pop();
        self.requests[slot] = Some((len, tag));
        self.enter(0)
    }

    fn reap(&mut self) -> io::Result<Option<(i32, usize, T)>> {
        while self.vacant.len() < self.buffers.len() {
            let Some(completion) = self.ring.completion().next() else {
                self.enter(1)?;
                continue;
            };
            let slot = completion.user_data() as usize;
            self.vacant.push(slot);
            if let Some((len, tag)) = self.requests[slot].take() {
                return Ok(Some((completion.result(), len, tag)));
            }
        }
        Ok(None)
    }

    fn enter(&mut self, wanted: usize) -> io::Result<()> {
        match self.ring.submit_and_wait(wanted) {
            Err(error) if error.kind() != ErrorKind::Interrupted => Err(error),
            _ => Ok(()),
        }
    }
}

impl<T> Drop for Window<'_, T> {
    fn drop(&mut self) {
        loop {
            match self.reap() {
                Ok(Some(_)) => {}
                Ok(None) => return,
                // The kernel may still write to them.
                Err(_) => return mem::forget(mem::take(&mut self.buffers)),
            }
        }
    }
}
