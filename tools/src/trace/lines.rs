//! Numbered lines of bounded length, whatever the text's byte-order mark and line endings.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read};

use anyhow::{Context, Result, ensure};
use encoding_rs_io::DecodeReaderBytesBuilder;

pub(super) const MAX_LINE_BYTES: usize = 64 << 10;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// A line that is not blank, without its ending.
#[derive(Default)]
pub(super) struct Line {
    pub(super) number: u64,
    pub(super) text: Vec<u8>,
}

pub(super) struct Lines {
    source: BufReader<Box<dyn Read>>,
    lines_read: u64,
    /// The last line ended with CR, so an LF that comes next is part of that ending.
    after_return: bool,
    peeked: VecDeque<Line>,
    current: Line,
}

impl Lines {
    pub(super) fn new(source: Box<dyn Read>) -> Self {
        // Only UTF-16 is transcoded. Keys are bytes, so no other encoding needs to be known.
        let decoded =
            DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(source);
        Self {
            source: BufReader::new(Box::new(decoded)),
            lines_read: 0,
            after_return: false,
            peeked: VecDeque::new(),
            current: Line::default(),
        }
    }

    /// Up to `count` lines, which [`next`](Self::next) will still return.
    pub(super) fn peek(&mut self, count: usize) -> Result<Vec<&[u8]>> {
        while self.peeked.len() < count && self.advance()? {
            self.peeked.push_back(std::mem::take(&mut self.current));
        }
        Ok(self.peeked.iter().map(|line| &line.text[..]).collect())
    }

    pub(super) fn next(&mut self) -> Result<Option<&Line>> {
        if let Some(line) = self.peeked.pop_front() {
            self.current = line;
        } else if !self.advance()? {
            return Ok(None);
        }
        Ok(Some(&self.current))
    }

    /// Makes the next line that is not blank the current one, if there is one.
    fn advance(&mut self) -> Result<bool> {
        loop {
            self.lines_read += 1;
            let number = self.lines_read;
            let ended = self.read_line().with_context(|| format!("line {number}"))?;
            // Files that were joined together have a mark at each seam.
            if self.current.text.starts_with(BYTE_ORDER_MARK) {
                self.current.text.drain(..BYTE_ORDER_MARK.len());
            }
            self.current.number = number;
            let blank = self.current.text.trim_ascii().is_empty();
            if !blank || !ended {
                return Ok(!blank);
            }
        }
    }

    /// Returns false if the text ran out before a line ending.
    fn read_line(&mut self) -> Result<bool> {
        let text = &mut self.current.text;
        text.clear();
        if self.after_return && self.source.fill_buf()?.starts_with(b"\n") {
            self.source.consume(1);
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
            ensure!(text.len() <= MAX_LINE_BYTES, "longer than {MAX_LINE_BYTES} bytes");
            self.after_return = end.is_some_and(|end| available[end] == b'\r');
            let used = part.len() + usize::from(end.is_some());
            self.source.consume(used);
            if end.is_some() || used == 0 {
                return Ok(end.is_some());
            }
        }
    }
}
