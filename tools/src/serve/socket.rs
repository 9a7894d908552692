//! A connection's bytes.
//!
//! Many clients write a whole pipeline before they read any reply. So while replies cannot be sent,
//! requests are still taken in: otherwise each side would wait for the other for ever.

use std::io::{self, ErrorKind, Read};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::net::{SendFlags, send};

/// Bytes read at a time.
const CHUNK: usize = 64 << 10;
/// For a client that takes no reply, once no more of its requests can be held.
const PATIENCE: Duration = Duration::from_secs(30);

pub(super) struct Socket<'a> {
    stream: &'a TcpStream,
    chunk: Vec<u8>,
    /// When the connection fails, whatever it is doing.
    pub(super) deadline: Option<Instant>,
    has_more: bool,
}

impl<'a> Socket<'a> {
    pub(super) fn new(stream: &'a TcpStream, deadline: Option<Instant>) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        Ok(Self { stream, chunk: vec![0; CHUNK], deadline, has_more: true })
    }

    /// Returns false once the client has sent all that it will.
    pub(super) fn receive(&mut self, unread: &mut BytesMut) -> io::Result<bool> {
        if self.deadline.is_some() {
            self.wait_for(PollFlags::IN, self.deadline)?;
        }
        // An idle connection does not keep the room that its largest request took.
        if unread.is_empty() {
            *unread = BytesMut::new();
        }
        let len = self.stream.read(&mut self.chunk)?;
        unread.extend_from_slice(&self.chunk[..len]);
        self.has_more = len > 0;
        Ok(self.has_more)
    }

    /// While it waits, `unread` may grow to `backlog` bytes.
    pub(super) fn send(
        &mut self,
        mut replies: &[u8],
        unread: &mut BytesMut,
        backlog: usize,
    ) -> io::Result<()> {
        while !replies.is_empty() {
            match send(self.stream, replies, SendFlags::DONTWAIT | SendFlags::NOSIGNAL) {
                Ok(len) => replies = &replies[len..],
                Err(Errno::AGAIN) if unread.len() >= backlog => {
                    self.wait_for(
                        PollFlags::OUT,
                        self.deadline.or(Some(Instant::now() + PATIENCE)),
                    )?;
                }
                Err(Errno::AGAIN) => {
                    let input = if self.has_more { PollFlags::IN } else { PollFlags::empty() };
                    if self.wait_for(PollFlags::OUT | input, self.deadline)?.contains(PollFlags::IN)
                    {
                        self.receive(unread)?;
                    }
                }
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    fn wait_for(&self, wanted: PollFlags, deadline: Option<Instant>) -> io::Result<PollFlags> {
        loop {
            let left = deadline
                .map(|it| it.checked_duration_since(Instant::now()).ok_or(ErrorKind::TimedOut));
            let left = left.transpose()?.and_then(|left| Timespec::try_from(left).ok());
            let mut events = [PollFd::new(self.stream, wanted)];
            match poll(&mut events, left.as_ref()) {
                Ok(0) | Err(Errno::INTR) => {}
                Ok(_) => return Ok(events[0].revents()),
                Err(error) => return Err(error.into()),
            }
        }
    }
}
