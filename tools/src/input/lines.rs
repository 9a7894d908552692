//! Numbered lines of bounded length, whatever the text's byte-order mark and line endings.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read};

use anyhow::{Context, Result, ensure};
use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;

const DEFAULT_MAX_BYTES: usize = 64 << 10;
/// Looking ahead stops here, so that a few long lines are not all held at once.
const MAX_PEEKED_BYTES: usize = 2 << 20;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// A line that is not blank, without its ending.
#[derive(Default)]
pub(crate) struct Line {
    pub(crate) number: u64,
    pub(crate) text: Vec<u8>,
    /// What was passed over since the first byte of the last line's ending. Within quotes it is data.
    pub(super) gap: Vec<u8>,
    /// Its ending starts with CR, not LF.
    pub(super) ends_with_return: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("longer than {0} bytes")]
pub(crate) struct TooLong(pub(super) usize);

pub(crate) struct Lines {
    source: BufReader<Box<dyn Read>>,
    pub(super) max_bytes: usize,
    lines_read: u64,
    /// The last line ended with CR, so an LF that comes next is part of that ending.
    after_return: bool,
    peeked: VecDeque<Line>,
    current: Line,
}

impl Lines {
    pub(crate) fn new(source: Box<dyn Read>) -> Self {
        Self::with(source, None, DEFAULT_MAX_BYTES)
    }

    /// A byte-order mark overrules `encoding`. With neither, the bytes pass through unchanged.
    pub(crate) fn with(
        source: Box<dyn Read>,
        encoding: Option<&'static Encoding>,
        max_bytes: usize,
    ) -> Self {
        // Decoding UTF-8 would only hide its errors behind replacement characters.
        let encoding = encoding.filter(|&encoding| encoding != encoding_rs::UTF_8);
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(encoding)
            .bom_override(true)
            .utf8_passthru(encoding.is_none())
            .strip_bom(true)
            .build(source);
        Self {
            source: BufReader::new(Box::new(decoded)),
            max_bytes,
            lines_read: 0,
            after_return: false,
            peeked: VecDeque::new(),
            current: Line::default(),
        }
    }

    /// Up to `count` lines, which [`next`](Self::next) will still return.
    pub(crate) fn peek(&mut self, count: usize) -> Result<Vec<&[u8]>> {
        let mut held = 0;
        while self.peeked.len() < count && held < MAX_PEEKED_BYTES && self.advance()? {
            held += self.current.text.len() + self.current.gap.len();
            self.peeked.push_back(std::mem::take(&mut self.current));
        }
        Ok(self.peeked.iter().map(|line| &line.text[..]).collect())
    }

    pub(crate) fn next(&mut self) -> Result<Option<&Line>> {
        if let Some(line) = self.peeked.pop_front() {
            self.current = line;
        } else if !self.advance()? {
            return Ok(None);
        }
        Ok(Some(&self.current))
    }

    /// Makes the next line that is not blank the current one, if there is one.
    fn advance(&mut self) -> Result<bool> {
        self.current.gap.clear();
        loop {
            self.lines_read += 1;
            let number = self.lines_read;
            let ended = self.read_line().with_context(|| format!("line {number}"))?;
            let line = &mut self.current;
            // Files that were joined together have a mark at each seam.
            if line.text.starts_with(BYTE_ORDER_MARK) {
                line.gap.extend(line.text.drain(..BYTE_ORDER_MARK.len()));
            }
            (line.number, line.ends_with_return) = (number, self.after_return);
            let blank = line.text.trim_ascii().is_empty();
            if !blank || !ended {
                return Ok(!blank);
            }
            line.gap.append(&mut line.text);
            line.gap.push(if self.after_return { b'\r' } else { b'\n' });
            // No row may hold more, so the rest is never needed.
            line.gap.truncate(self.max_bytes + 1);
        }
    }

    /// Returns false if the text ran out before a line ending.
    fn read_line(&mut self) -> Result<bool> {
        let text = &mut self.current.text;
        text.clear();
        if self.after_return && self.source.fill_buf()?.starts_with(b"\n") {
            self.source.consume(1);
            self.current.gap.push(b'\n');
        }
        loop {
            let available = self.source.fill_buf()?;
            let end = available.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let part = &available[..end.unwrap_or(available.len())];
            ensure!(
                !part.contains(&0),
                "a NUL byte: this is binary data, UTF-32, or UTF-16 without a byte-order mark; \
                 save it as UTF-8"
            );
            text.extend_from_slice(part);
            ensure!(text.len() <= self.max_bytes, TooLong(self.max_bytes));
            self.after_return = end.is_some_and(|end| available[end] == b'\r');
            let used = part.len() + usize::from(end.is_some());
            self.source.consume(used);
            if end.is_some() || used == 0 {
                return Ok(end.is_some());
            }
        }
    }
}
