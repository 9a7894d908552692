//! What a command answers, in either version of the protocol.

use bytes::{Bytes, BytesMut};
use redis_protocol::error::RedisProtocolError;
use redis_protocol::resp2::encode::extend_encode;
use redis_protocol::resp2::types::BytesFrame;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Protocol {
    Resp2 = 2,
    Resp3 = 3,
}

pub(super) enum Reply {
    Status(&'static str),
    Integer(usize),
    Value(Option<Bytes>),
    List(Vec<Reply>),
    Map(Vec<(&'static str, Reply)>),
    Error(ErrorReply),
}

/// An error reply. Its first word is a code that clients know.
pub(super) struct ErrorReply(pub(super) String);

pub(super) type CommandResult = Result<Reply, ErrorReply>;

impl ErrorReply {
    pub(super) fn new(problem: impl std::fmt::Display) -> Self {
        Self(format!("ERR {problem}"))
    }

    pub(super) fn syntax() -> Self {
        Self::new("syntax error")
    }
}

impl From<thermocline::Error> for ErrorReply {
    fn from(error: thermocline::Error) -> Self {
        Self::new(error)
    }
}

impl Reply {
    pub(super) const OK: Self = Self::Status("OK");

    pub(super) fn text(text: impl Into<Bytes>) -> Self {
        Self::Value(Some(text.into()))
    }

    /// RESP3 differs, for what is sent here, only in its null and in the header of a map.
    pub(super) fn encode(
        self,
        protocol: Protocol,
        out: &mut BytesMut,
    ) -> Result<(), RedisProtocolError> {
        let frame = match self {
            Self::Status(status) => BytesFrame::SimpleString(status.into()),
            Self::Integer(number) => BytesFrame::Integer(number as i64),
            Self::Value(Some(value)) => BytesFrame::BulkString(value),
            Self::Value(None) if protocol == Protocol::Resp2 => BytesFrame::Null,
            Self::Value(None) => {
                out.extend_from_slice(b"_\r\n");
                return Ok(());
            }
            // The message may quote the client, who must not be able to end it early.
            Self::Error(ErrorReply(message)) => {
                BytesFrame::Error(message.replace(['\r', '\n'], " ").into())
            }
            Self::List(items) => {
                out.extend_from_slice(format!("*{}\r\n", items.len()).as_bytes());
                return items.into_iter().try_for_each(|item| item.encode(protocol, out));
            }
            Self::Map(pairs) => {
                let header = match protocol {
                    Protocol::Resp2 => format!("*{}\r\n", 2 * pairs.len()),
                    Protocol::Resp3 => format!("%{}\r\n", pairs.len()),
                };
                out.extend_from_slice(header.as_bytes());
                let mut items =
                    pairs.into_iter().flat_map(|(name, value)| [Self::text(name), value]);
                return items.try_for_each(|item| item.encode(protocol, out));
            }
        };
        extend_encode(out, &frame, false).map(drop)
    }
}
