//! A thin Redis-protocol front. Each connection has a thread, so a cold read holds up nobody else.

mod connection;
mod data;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod info;
mod reply;
mod request;
mod scan;
mod socket;

use std::io::{self, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::{Context, Result};
use rustix::event::{PollFd, PollFlags, poll};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use thermocline::{Db, Keyspace};

use crate::terminal::console;
use connection::Connection;

/// After a failed accept, which is mostly for want of file descriptors.
const PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) connections: usize,
    /// In bytes.
    pub(crate) request: usize,
}

pub(crate) struct Server {
    db: Db,
    keyspace: Keyspace,
    password: Option<String>,
    limits: Limits,
    cursors: scan::Cursors,
    is_stopping: AtomicBool,
}

impl Server {
    pub(crate) fn new(
        db: Db,
        keyspace: Keyspace,
        password: Option<String>,
        limits: Limits,
    ) -> Self {
        Self {
            db,
            keyspace,
            password,
            limits,
            cursors: scan::Cursors::default(),
            is_stopping: false.into(),
        }
    }

    /// Serves until a signal comes, and then until each command under way has ended.
    pub(crate) fn run(self, listener: &TcpListener) -> Result<()> {
        let signals = catch_signals().context("cannot catch signals")?;
        listener.set_nonblocking(true)?;
        console::note(format_args!("listening on {}", listener.local_addr()?));
        std::thread::scope(|scope| {
            let mut open = Vec::<Weak<TcpStream>>::new();
            while let Some(stream) = next_connection(listener, &signals).map(Arc::new) {
                open.retain(|stream| stream.strong_count() > 0);
                if open.len() == self.limits.connections {
                    let _ = stream.as_ref().write_all(b"-ERR max number of clients reached\r\n");
                    continue;
                }
                open.push(Arc::downgrade(&stream));
                let connection = Connection::new(&self);
                // A connection that fails is the client's affair.
                let serve = move || drop(connection.serve(&stream));
                if let Err(error) = std::thread::Builder::new().spawn_scoped(scope, serve) {
                    console::note(format_args!("cannot start a thread for a connection: {error}"));
                }
            }
            self.is_stopping.store(true, Ordering::Relaxed);
            open.iter()
                .filter_map(Weak::upgrade)
                .for_each(|stream| drop(stream.shutdown(Shutdown::Both)));
        });
        Ok(())
    }
}

/// The result becomes readable once the server is asked to stop.
fn catch_signals() -> io::Result<UnixStream> {
    let (reader, writer) = UnixStream::pair()?;
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::low_level::pipe::register(signal, writer.try_clone()?)?;
    }
    Ok(reader)
}

/// `None` once a signal has come.
fn next_connection(listener: &TcpListener, signals: &UnixStream) -> Option<TcpStream> {
    loop {
        let mut events =
            [PollFd::new(signals, PollFlags::IN), PollFd::new(listener, PollFlags::IN)];
        if poll(&mut events, None).is_ok() && !events[0].revents().is_empty() {
            return None;
        }
        match listener.accept() {
            Ok((stream, _)) => return Some(stream),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Err(error) => {
                console::note(format_args!("cannot accept a connection: {error}"));
                std::thread::sleep(PAUSE);
            }
        }
    }
}
