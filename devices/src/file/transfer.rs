//! Seeing reads and writes through to their end, whatever queue carries them.

use std::io::{self, ErrorKind};
use std::ops::{Deref, DerefMut};
use std::thread;
use std::time::Duration;

use crate::device::ReadRequest;

/// The pause after the kernel reports that it is short of something.
pub(super) const BACKOFF: Duration = Duration::from_micros(100);

/// What one call of a device asks for.
pub(super) enum Job<'a, 'b> {
    Read(&'a mut [ReadRequest<'b>]),
    Write(u64, &'a [u8]),
}

impl Job<'_, '_> {
    /// The job's transfers from their beginning, leaving out the empty ones.
    pub(super) fn transfers(&mut self) -> impl Iterator<Item = Transfer<'_>> {
        let (reads, write) = match self {
            Job::Read(requests) => (&mut **requests, None),
            Job::Write(offset, bytes) => (&mut [][..], Some(Transfer::Write(*offset, bytes))),
        };
        let reads = reads
            .iter_mut()
            .enumerate()
            .map(|(number, read)| Transfer::read(number, read.offset, read.buffer));
        reads.chain(write).filter(|transfer| transfer.len() > 0)
    }
}

/// What remains of one read or write: an offset and a buffer.
pub(super) enum Transfer<'a> {
    Read(u64, Unfilled<'a>),
    Write(u64, &'a [u8]),
}

/// A read's buffer. It dereferences to the part that is still to be filled.
pub(super) struct Unfilled<'a> {
    /// Of the read, in its job.
    number: usize,
    whole: &'a mut [u8],
    filled: usize,
}

/// Is given the number and the bytes of each read as it completes.
pub(super) type Listener<'a> = Option<&'a mut dyn FnMut(usize, &[u8])>;

impl Deref for Unfilled<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.whole[self.filled..]
    }
}

impl DerefMut for Unfilled<'_> {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.whole[self.filled..]
    }
}

impl<'a> Transfer<'a> {
    pub(super) fn read(number: usize, offset: u64, whole: &'a mut [u8]) -> Self {
        Self::Read(offset, Unfilled { number, whole, filled: 0 })
    }

    pub(super) fn len(&self) -> usize {
        match self {
            Self::Read(_, buffer) => buffer.len(),
            Self::Write(_, bytes) => bytes.len(),
        }
    }

    /// What is still to do after an attempt. It resumes at a multiple of `unit`, since O_DIRECT
    /// would refuse anything else; a direct read stops inside a unit only at the end of the file.
    fn remainder(
        self,
        outcome: io::Result<usize>,
        unit: usize,
        listener: &mut Listener<'_>,
    ) -> io::Result<Option<Self>> {
        let done = match outcome {
            Ok(count) if count >= self.len() => {
                if let (Self::Read(_, buffer), Some(listener)) = (self, listener) {
                    listener(buffer.number, buffer.whole);
                }
                return Ok(None);
            }
            Ok(count) => count - count % unit,
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(Some(self)),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                thread::sleep(BACKOFF);
                return Ok(Some(self));
            }
            Err(error) => return Err(error),
        };
        match self {
            Self::Read(offset, _) if done == 0 => {
                let problem = format!("the read at offset {offset} met the end of the file");
                Err(io::Error::new(ErrorKind::UnexpectedEof, problem))
            }
            Self::Write(offset, _) if done == 0 => {
                let problem = format!("the write at offset {offset} made no progress");
                Err(io::Error::new(ErrorKind::WriteZero, problem))
            }
            Self::Read(at, buffer) => Ok(Some(Self::Read(
                at + done as u64,
                Unfilled { filled: buffer.filled + done, ..buffer },
            ))),
            Self::Write(at, bytes) => Ok(Some(Self::Write(at + done as u64, &bytes[done..]))),
        }
    }
}

/// Something that attempts transfers and hands each back with its outcome, in any order.
pub(super) trait Queue<'a> {
    /// The most transfers that it holds at once.
    const DEPTH: usize;

    /// Takes a transfer. Fewer than [`DEPTH`](Self::DEPTH) are held.
    fn push(&mut self, transfer: Transfer<'a>);

    /// Hands back a transfer. If none is ready it waits, for as many as `wanted` at once.
    /// `None` if it holds none.
    fn pop(&mut self, wanted: usize) -> Option<(Transfer<'a>, io::Result<usize>)>;

    /// Completes every transfer, or stops starting them at the first error. Either way the queue
    /// is empty on return.
    fn run(
        &mut self,
        transfers: impl Iterator<Item = Transfer<'a>>,
        unit: usize,
        listener: &mut Listener<'_>,
    ) -> io::Result<()> {
        let mut waiting = transfers.peekable();
        let mut held = 0;
        loop {
            for transfer in waiting.by_ref().take(Self::DEPTH - held) {
                self.push(transfer);
                held += 1;
            }
            // With nothing left to refill from and nobody to tell, one wake-up serves for all.
            let wanted = if waiting.peek().is_some() || listener.is_some() { 1 } else { held };
            let Some((transfer, outcome)) = self.pop(wanted) else { return Ok(()) };
            match transfer.remainder(outcome, unit, listener) {
                Ok(None) => held -= 1,
                Ok(Some(remainder)) => self.push(remainder),
                Err(error) => {
                    while self.pop(1).is_some() {}
                    return Err(error);
                }
            }
        }
    }
}
