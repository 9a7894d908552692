//! Requests and patterns, for the fuzz targets. The store is simulated, and there is no socket.

#![expect(clippy::unwrap_used, reason = "it fails by panicking, as a test does")]

use bytes::{Bytes, BytesMut};
use thermocline::internals::Simulation;
use thermocline::mutation::Case;
use thermocline::{Keyspace, Options};
use thermocline_devices::sim::Machine;

use super::connection::Connection;
use super::reply::{Protocol, Reply};
use super::request::RequestParser;
use super::{Limits, Server, scan};

const LIMITS: Limits = Limits { connections: 1, request: 1 << 10 };

fn server(password: Option<&str>) -> Server {
    let options = Options::new().memory(1 << 20).fast_capacity(1 << 20).slow_capacity(1 << 20);
    let db = Simulation::new(Machine::new(1, 512)).open(&options).unwrap();
    for key in ["a", "a*b?", "user/1", &"a".repeat(200)] {
        db.put(key, "value").unwrap();
    }
    let keyspace = Keyspace::clone(&db);
    Server::new(db, keyspace, password.map(Into::into), LIMITS)
}

/// The whole requests in `pieces`, up to the first mistake.
fn parse<'a>(pieces: impl Iterator<Item = &'a [u8]>) -> Vec<Vec<Bytes>> {
    let (mut parser, mut parsed) = (RequestParser::default(), Vec::new());
    for piece in pieces {
        parser.unread.extend_from_slice(piece);
        while let Some(request) = parser.next(LIMITS.request).transpose() {
            let Ok(words) = request else { return parsed };
            parsed.push(words);
        }
    }
    parsed
}

/// As lines of words and as arrays. They mean the same however they are cut.
pub(crate) fn requests() -> Vec<Case> {
    let sessions = [
        (None, "SET k v NX PX 100\nGET k\nADD k w\nDEL k a\nEXISTS k\n"),
        (None, "MSET a 1 b 2\nMGET a b\nSCAN 0 MATCH a* COUNT 1 TYPE string\nINFO fast\n"),
        (None, "PING\nECHO a\nSELECT 0\nCLIENT SETNAME a\nCONFIG GET save\nCOMMAND\nQUIT\n"),
        (Some("hush"), "HELLO 3 AUTH default hush SETNAME a\nAUTH hush\n"),
    ];
    let mut cases = Vec::new();
    for (password, lines) in sessions {
        let mut arrays = BytesMut::new();
        for words in parse([lines.as_bytes()].into_iter()) {
            let request = Reply::List(words.into_iter().map(Reply::text).collect());
            request.encode(Protocol::Resp2, &mut arrays).unwrap();
        }
        let answer = move |bytes: &[u8]| {
            assert_eq!(parse(bytes.chunks(3)), parse([bytes].into_iter()));
            let (server, mut requests) = (server(password), RequestParser::default());
            requests.unread.extend_from_slice(bytes);
            let mut connection = Connection::new(&server);
            while let Some(reply) = connection.answer_next(&mut requests) {
                let Some(reply) = reply else { continue };
                let is_refusal = matches!(reply, Reply::Error(_));
                reply.encode(Protocol::Resp3, &mut BytesMut::new()).unwrap();
                if is_refusal {
                    return false;
                }
            }
            true
        };
        cases.extend([Case::new(lines.as_bytes(), answer), Case::new(&arrays, answer)]);
    }
    cases
}

pub(crate) fn patterns() -> Vec<Case> {
    let case = |seed: &str| {
        let server = server(None);
        Case::new(seed.as_bytes(), move |pattern| {
            scan::scan(&server, b"0", &["match".into(), Bytes::copy_from_slice(pattern)]).is_ok()
        })
    };
    ["user/?", "a\\*b*", "*a*a*b"].map(case).into()
}
