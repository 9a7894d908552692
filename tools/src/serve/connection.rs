//! One connection: its requests in order, and the commands that are about the connection itself.

use std::net::TcpStream;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::Result;
use bytes::{Bytes, BytesMut};
use constant_time_eq::constant_time_eq;

use super::reply::{CommandResult, ErrorReply, Protocol, Reply};
use super::request::RequestParser;
use super::socket::Socket;
use super::{Server, data, info, scan};

/// The replies that are gathered before they are sent.
const BUFFER: usize = 64 << 10;
/// The requests that may wait behind unread replies, as a multiple of the largest.
const BACKLOG: usize = 4;
/// Before the password: the largest request, and the time that a connection may take.
const STRANGER_LIMITS: (usize, Duration) = (4 << 10, Duration::from_secs(10));

pub(super) struct Connection<'a> {
    server: &'a Server,
    is_trusted: bool,
    protocol: Protocol,
    is_over: bool,
}

impl<'a> Connection<'a> {
    pub(super) fn new(server: &'a Server) -> Self {
        Self {
            server,
            is_trusted: server.password.is_none(),
            protocol: Protocol::Resp2,
            is_over: false,
        }
    }

    /// The replies to a pipeline go out together.
    pub(super) fn serve(mut self, stream: &TcpStream) -> Result<()> {
        let mut socket = Socket::new(stream, Some(Instant::now() + STRANGER_LIMITS.1))?;
        let (mut requests, mut replies) = (RequestParser::default(), BytesMut::new());
        while !self.is_over && !self.server.is_stopping.load(Ordering::Relaxed) {
            let reply = self.answer_next(&mut requests);
            let needs_input = reply.is_none();
            reply
                .into_iter()
                .flatten()
                .try_for_each(|reply| reply.encode(self.protocol, &mut replies))?;
            socket.deadline.take_if(|_| self.is_trusted);
            let waiting = requests.unread.len();
            if needs_input || self.is_over || replies.len() >= BUFFER {
                let backlog =
                    if self.is_trusted { BACKLOG * self.server.limits.request } else { 0 };
                socket.send(&std::mem::take(&mut replies), &mut requests.unread, backlog)?;
            }
            if needs_input && requests.unread.len() == waiting {
                self.is_over = !socket.receive(&mut requests.unread)?;
            }
        }
        Ok(())
    }

    /// `None` if no whole request has come. An empty request has no reply.
    pub(super) fn answer_next(&mut self, requests: &mut RequestParser) -> Option<Option<Reply>> {
        let limit = if self.is_trusted { self.server.limits.request } else { STRANGER_LIMITS.0 };
        let outcome = match requests.next(limit).transpose()? {
            Ok(words) => words.split_first().map(|(name, arguments)| self.execute(name, arguments)),
            Err(malformed) => {
                self.is_over = true;
                Some(Err(ErrorReply::new(format_args!("Protocol error: {malformed}"))))
            }
        };
        Some(outcome.map(|outcome| outcome.unwrap_or_else(Reply::Error)))
    }

    fn execute(&mut self, name: &[u8], arguments: &[Bytes]) -> CommandResult {
        let server = self.server;
        let name = String::from_utf8_lossy(&name[..name.len().min(64)]).to_ascii_lowercase();
        let is = |word: &Bytes, expected: &str| word.eq_ignore_ascii_case(expected.as_bytes());
        match (name.as_str(), arguments) {
            // The last two are a web page's request, whose body could hold commands.
            ("quit" | "post" | "host:", _) => {
                self.is_over = true;
                Ok(Reply::OK)
            }
            ("auth", [_]) if server.password.is_none() => {
                Err(ErrorReply::new("no password is set"))
            }
            ("auth", [password]) => self.authenticate(b"default", password),
            ("auth", [user, password]) => self.authenticate(user, password),
            ("hello", _) => self.hello(arguments),
            _ if !self.is_trusted => Err(no_password()),

            ("get", [key]) => Ok(Reply::Value(server.keyspace.get(key)?)),
            ("set", [key, value, options @ ..]) => data::set(server, key, value, options),
            ("add", [key, value]) => data::add(server, key, value),
            ("del", [_, ..]) => data::delete(server, arguments),
            ("exists", [_, ..]) => data::count_existing(server, arguments),
            ("mget", [_, ..]) => data::get_each(server, arguments),
            ("mset", [_, ..]) if arguments.len().is_multiple_of(2) => {
                data::set_each(server, arguments)
            }
            ("scan", [cursor, options @ ..]) => scan::scan(server, cursor, options),
            ("info", _) => Ok(Reply::text(info::info(server, arguments))),
            ("ping", []) => Ok(Reply::Status("PONG")),
            ("ping" | "echo", [message]) => Ok(Reply::text(message.clone())),

            // What clients and load generators send on connecting.
            ("select", [number]) if is(number, "0") => Ok(Reply::OK),
            ("select", [_]) => Err(ErrorReply::new("DB index is out of range")),
            ("client", [what, _, ..]) if is(what, "setname") || is(what, "setinfo") => {
                Ok(Reply::OK)
            }
            ("command", _) => Ok(Reply::List(Vec::new())),
            ("config", [what, names @ ..]) if is(what, "get") => {
                let known = [("save", ""), ("appendonly", "yes")].into_iter();
                let asked = known.filter(|(known, _)| names.iter().any(|name| is(name, known)));
                Ok(Reply::Map(asked.map(|(name, value)| (name, Reply::text(value))).collect()))
            }

            ("client" | "config", _) => {
                Err(ErrorReply::new(format_args!("unknown subcommand of '{name}'")))
            }
            (
                "auth" | "get" | "set" | "add" | "del" | "exists" | "mget" | "mset" | "scan"
                | "ping" | "echo" | "select",
                _,
            ) => {
                Err(ErrorReply::new(format_args!("wrong number of arguments for '{name}' command")))
            }
            _ => Err(ErrorReply::new(format_args!("unknown command '{name}'"))),
        }
    }

    fn authenticate(&mut self, user: &[u8], given: &[u8]) -> CommandResult {
        let is_right = |password: &String| constant_time_eq(password.as_bytes(), given);
        if user != b"default" || !self.server.password.as_ref().is_none_or(is_right) {
            return Err(ErrorReply("WRONGPASS invalid username-password pair".into()));
        }
        self.is_trusted = true;
        Ok(Reply::OK)
    }

    fn hello(&mut self, arguments: &[Bytes]) -> CommandResult {
        let (protocol, mut options) = match arguments.split_first() {
            None => (self.protocol, arguments),
            Some((version, options)) if version == "2" => (Protocol::Resp2, options),
            Some((version, options)) if version == "3" => (Protocol::Resp3, options),
            Some(_) => return Err(ErrorReply("NOPROTO unsupported protocol version".into())),
        };
        while let Some((option, rest)) = options.split_first() {
            options = match (&option.to_ascii_lowercase()[..], rest) {
                (b"auth", [user, password, rest @ ..]) => {
                    self.authenticate(user, password).map(|_| rest)?
                }
                (b"setname", [_, rest @ ..]) => rest,
                _ => return Err(ErrorReply::syntax()),
            };
        }
        if !self.is_trusted {
            return Err(no_password());
        }
        self.protocol = protocol;
        Ok(Reply::Map(vec![
            ("server", Reply::text("thermocline")),
            ("version", Reply::text(info::REDIS_VERSION)),
            ("proto", Reply::Integer(protocol as usize)),
            ("mode", Reply::text("standalone")),
            ("role", Reply::text("master")),
        ]))
    }
}

fn no_password() -> ErrorReply {
    ErrorReply("NOAUTH Authentication required.".into())
}
