//! The commands that read and write keys. Each is atomic.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use thermocline::Batch;

use super::Server;
use super::reply::{CommandResult, ErrorReply, Reply};
use super::request::number;

/// An MGET reads this many at a time, so that it can stop once the reply is too large.
const KEYS_AT_ONCE: usize = 32;

#[derive(Default)]
struct SetOptions {
    /// Whether the key must exist, or must not.
    exists: Option<bool>,
    expires: Option<SystemTime>,
}

impl SetOptions {
    fn parse(mut words: &[Bytes]) -> Result<Self, ErrorReply> {
        let mut options = Self::default();
        while let Some(word) = words.split_off_first() {
            match &word.to_ascii_lowercase()[..] {
                name @ (b"nx" | b"xx") if options.exists != Some(name == b"nx") => {
                    options.exists = Some(name == b"xx")
                }
                name @ (b"ex" | b"px") if options.expires.is_none() => {
                    let count =
                        number::<i64>(words.split_off_first().ok_or_else(ErrorReply::syntax)?)
                            .ok_or_else(|| {
                                ErrorReply::new("value is not an integer or out of range")
                            })?;
                    let millis = count.checked_mul(if name == b"ex" { 1000 } else { 1 });
                    let time = (millis.filter(|&millis| millis > 0))
                        .map(|millis| Duration::from_millis(millis.unsigned_abs()))
                        .and_then(|lifetime| SystemTime::now().checked_add(lifetime));
                    options.expires =
                        Some(time.ok_or_else(|| {
                            ErrorReply::new("invalid expire time in 'set' command")
                        })?);
                }
                _ => return Err(ErrorReply::syntax()),
            }
        }
        Ok(options)
    }
}

pub(super) fn set(server: &Server, key: &[u8], value: &[u8], options: &[Bytes]) -> CommandResult {
    let is_set = put_if(server, key, value, SetOptions::parse(options)?)?;
    Ok(if is_set { Reply::OK } else { Reply::Value(None) })
}

pub(super) fn add(server: &Server, key: &[u8], value: &[u8]) -> CommandResult {
    let is_set = put_if(server, key, value, SetOptions { exists: Some(false), expires: None })?;
    Ok(Reply::Integer(is_set.into()))
}

pub(super) fn set_each(server: &Server, pairs: &[Bytes]) -> CommandResult {
    let mut batch = Batch::new();
    pairs.chunks_exact(2).for_each(|pair| batch.put_in(&server.keyspace, &pair[0], &pair[1]));
    Ok(server.db.write(batch).map(|()| Reply::OK)?)
}

pub(super) fn get_each(server: &Server, keys: &[Bytes]) -> CommandResult {
    let (snapshot, limit) = (server.db.snapshot(), server.limits.request);
    let (mut values, mut size) = (Vec::new(), 0);
    for keys in keys.chunks(KEYS_AT_ONCE) {
        let found = snapshot.multi_get_in(&server.keyspace, keys)?;
        size += found.iter().flatten().map(Bytes::len).sum::<usize>();
        if size > limit {
            return Err(ErrorReply::new(format_args!(
                "the values are over the limit of {limit} bytes"
            )));
        }
        values.extend(found.into_iter().map(Reply::Value));
    }
    Ok(Reply::List(values))
}

pub(super) fn count_existing(server: &Server, keys: &[Bytes]) -> CommandResult {
    let snapshot = server.db.snapshot();
    let counts =
        keys.iter().map(|key| snapshot.contains_key_in(&server.keyspace, key).map(usize::from));
    Ok(Reply::Integer(counts.sum::<Result<_, _>>()?))
}

pub(super) fn delete(server: &Server, keys: &[Bytes]) -> CommandResult {
    server.db.transact(|transaction| {
        let mut deleted = 0;
        for key in keys {
            if transaction.contains_key_in(&server.keyspace, key)? {
                transaction.delete_in(&server.keyspace, key);
                deleted += 1;
            }
        }
        Ok(Reply::Integer(deleted))
    })
}

/// Returns whether the condition held.
fn put_if(
    server: &Server,
    key: &[u8],
    value: &[u8],
    options: SetOptions,
) -> thermocline::Result<bool> {
    let (keyspace, SetOptions { exists, expires }) = (&server.keyspace, options);
    match (exists, expires) {
        (None, None) => keyspace.put(key, value).map(|()| true),
        (None, Some(expires)) => keyspace.put_until(key, value, expires).map(|()| true),
        (Some(exists), _) => server.db.transact(|transaction| {
            let holds = transaction.contains_key_in(keyspace, key)? == exists;
            match expires {
                _ if !holds => {}
                Some(expires) => transaction.put_until_in(keyspace, key, value, expires),
                None => transaction.put_in(keyspace, key, value),
            }
            Ok(holds)
        }),
    }
}
