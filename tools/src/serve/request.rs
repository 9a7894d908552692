//! Taking requests off a connection.
//!
//! A request is an array of strings, or a line of words. The array's items are decoded one at a time,
//! so nothing is decoded twice and no nesting reaches the decoder, which would recurse into it.

use bytes::{Buf, Bytes, BytesMut};
use redis_protocol::resp2::decode::decode_range;
use redis_protocol::resp2::types::RangeFrame;

/// Of a line of words, or of the header of an array or a string.
const MAX_LINE: usize = 64 << 10;
/// What each word counts for beyond its bytes, so that the limit also bounds empty ones.
const WORD_COST: usize = size_of::<Bytes>();

/// After any of these, the connection cannot go on.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum ProtocolError {
    #[error("the request is over the limit of {0} bytes")]
    TooLarge(usize),
    #[error("expected {0}")]
    Expected(&'static str),
}

#[derive(Default)]
pub(super) struct RequestParser {
    pub(super) unread: BytesMut,
    /// Of the array that has begun.
    words: Vec<Bytes>,
    missing: usize,
    size: usize,
}

impl RequestParser {
    /// The next whole request, which may have no words. `None` if more must be read first.
    pub(super) fn next(&mut self, limit: usize) -> Result<Option<Vec<Bytes>>, ProtocolError> {
        if self.missing == 0 {
            let Some(len) = self.line_len(limit)? else { return Ok(None) };
            let line = self.unread.split_to(len).freeze();
            let Some(count) = line.strip_prefix(b"*") else {
                let words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
                return Ok(Some(words.map(|word| line.slice_ref(word)).collect()));
            };
            self.missing =
                number(count.trim_ascii_end()).ok_or(ProtocolError::Expected("a count"))?;
            self.size = self.missing.saturating_mul(WORD_COST);
        }
        while self.missing > 0 {
            let Some(word) = self.word(limit)? else { return Ok(None) };
            self.words.push(word);
            self.missing -= 1;
        }
        Ok(Some(std::mem::take(&mut self.words)))
    }

    /// One that is too long is refused by its header, before any of it is read.
    fn word(&mut self, limit: usize) -> Result<Option<Bytes>, ProtocolError> {
        let Some(header) = self.line_len(limit)? else { return Ok(None) };
        let len =
            self.unread[..header].trim_ascii_end().strip_prefix(b"$").and_then(number::<usize>);
        let len = len.ok_or(ProtocolError::Expected("a string"))?;
        if self.size.saturating_add(len) > limit {
            return Err(ProtocolError::TooLarge(limit));
        }
        let Some(frame) = self.unread.get(..header + len + b"\r\n".len()) else { return Ok(None) };
        match decode_range(frame) {
            Ok(Some((RangeFrame::BulkString((start, end)), used))) if frame.ends_with(b"\r\n") => {
                let word = Bytes::copy_from_slice(&frame[start..end]);
                self.unread.advance(used);
                self.size += len;
                Ok(Some(word))
            }
            _ => Err(ProtocolError::Expected("a string of the length given")),
        }
    }

    fn line_len(&self, limit: usize) -> Result<Option<usize>, ProtocolError> {
        let limit = limit.min(MAX_LINE);
        match self.unread.iter().take(limit).position(|&byte| byte == b'\n') {
            None if self.unread.len() >= limit => Err(ProtocolError::TooLarge(limit)),
            end => Ok(end.map(|end| end + 1)),
        }
    }
}

pub(super) fn number<T: std::str::FromStr>(word: &[u8]) -> Option<T> {
    str::from_utf8(word).ok()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Feeds the input a byte at a time.
    fn parse(input: &[u8]) -> Result<Vec<Vec<Bytes>>, ProtocolError> {
        let (mut requests, mut parsed) = (RequestParser::default(), Vec::new());
        for &byte in input {
            requests.unread.extend_from_slice(&[byte]);
            parsed.extend(requests.next(200)?);
        }
        Ok(parsed)
    }

    #[test]
    fn arrays_and_lines_are_requests_however_they_are_cut() {
        let parsed =
            parse(b"*3\r\n$3\r\nSET\r\n$0\r\n\r\n$4\r\n\r\n*1\r\nGET  k\n\r\n*0\r\n").unwrap();
        assert_eq!(parsed, [vec!["SET", "", "\r\n*1"], vec!["GET", "k"], vec![], vec![]]);
    }

    #[test]
    fn what_is_too_large_is_refused_before_it_has_come() {
        for input in [
            &b"*1\r\n$169\r\n"[..],
            b"*7\r\n$0\r\n",
            b"*1\r\n$18446744073709551615\r\n",
            &[b'a'; 200],
        ] {
            assert_eq!(parse(input), Err(ProtocolError::TooLarge(200)));
        }
        assert_eq!(parse(b"*1\r\n$168\r\n"), Ok(Vec::new()));
    }

    #[test]
    fn nesting_and_wrong_lengths_are_refused() {
        for input in
            ["*1\r\n*1\r\n", "*x\r\n", "*1\r\n$-1\r\n", "*1\r\n$1\r\nabc\r\n", "*1\r\n:1\r\n"]
        {
            assert!(
                matches!(parse(input.as_bytes()), Err(ProtocolError::Expected(_))),
                "{input:?}"
            );
        }
    }
}
