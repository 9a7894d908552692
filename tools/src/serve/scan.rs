//! SCAN. Clients take a cursor to be a number, so the server remembers the key that each stands for.

use std::sync::{Mutex, PoisonError};

use bytes::Bytes;
use hashlink::LruCache;
use wildcard::{Wildcard, WildcardToken};

use super::Server;
use super::reply::{CommandResult, ErrorReply, Reply};
use super::request::number;

const CURSORS: usize = 1024;
/// The keys that one call looks at: by default, and at most.
const COUNTS: (usize, usize) = (10, 10_000);
/// Matching can take the product of the two lengths.
const MAX_PATTERN: usize = 1024;

/// The key at which each goes on.
pub(super) struct Cursors(Mutex<LruCache<u64, Bytes>>);

impl Default for Cursors {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(CURSORS)))
    }
}

impl Cursors {
    /// A cursor is its key's hash, so one from an earlier server can stand for no other key. It has
    /// 53 bits, which survive in a client whose numbers are floats.
    fn remember(&self, key: &[u8]) -> u64 {
        let cursor = (xxhash_rust::xxh3::xxh3_64(key) >> 11).max(1);
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(cursor, Bytes::copy_from_slice(key));
        cursor
    }

    fn recall(&self, cursor: u64) -> Option<Bytes> {
        if cursor == 0 {
            return Some(Bytes::new());
        }
        self.0.lock().unwrap_or_else(PoisonError::into_inner).get(&cursor).cloned()
    }
}

pub(super) fn scan(server: &Server, cursor: &[u8], options: &[Bytes]) -> CommandResult {
    let resume = number(cursor).and_then(|cursor| server.cursors.recall(cursor));
    let resume = resume
        .ok_or_else(|| ErrorReply::new("invalid cursor, or one too old; start again from 0"))?;
    let (mut pattern, mut count, mut wants_strings) = (&b"*"[..], COUNTS.0, true);
    for option in options.chunks(2) {
        let [name, value] = option else { return Err(ErrorReply::syntax()) };
        match &name.to_ascii_lowercase()[..] {
            b"match" => pattern = value,
            b"count" => {
                count = number(value).filter(|&count| count > 0).ok_or_else(ErrorReply::syntax)?
            }
            b"type" => wants_strings = value.eq_ignore_ascii_case(b"string"),
            _ => return Err(ErrorReply::syntax()),
        }
    }
    let pattern = parse_pattern(pattern)?;
    let literal = |token| if let WildcardToken::Symbol(byte) = token { Some(byte) } else { None };
    let prefix: Vec<u8> = pattern.parsed().map_while(literal).collect();

    let start = std::cmp::max(&resume[..], &prefix[..]);
    let (mut found, mut size, mut next) = (Vec::new(), 0, 0);
    for (seen, key) in server.keyspace.without_heat().range(start..).keys().enumerate() {
        let key = key?;
        if !key.starts_with(&prefix) || !wants_strings {
            break;
        }
        if seen == count.min(COUNTS.1) || size > server.limits.request {
            next = server.cursors.remember(&key);
            break;
        }
        if pattern.is_match(&key) {
            size += key.len();
            found.push(Reply::text(key.to_vec()));
        }
    }
    Ok(Reply::List(vec![Reply::text(next.to_string()), Reply::List(found)]))
}

fn parse_pattern(pattern: &[u8]) -> Result<Wildcard<'_>, ErrorReply> {
    let is_supported = pattern.len() <= MAX_PATTERN && !pattern.contains(&b'[');
    let parsed = is_supported.then(|| Wildcard::new(pattern).ok()).flatten();
    parsed.ok_or_else(|| {
        ErrorReply::new(format_args!("a pattern has up to {MAX_PATTERN} bytes, with * and ? and \\ before those; [ is not supported"))
    })
}
