//! How to read a file: what the user says, and what its first lines show.

use std::io::Read;

use anyhow::{Result, bail};
use encoding_rs::Encoding;

use super::Format;
use super::fields::Names;
use super::header::Header;
use super::reader::{Body, Reader, explain};
use crate::input::{DELIMITERS, Lines, Rows, Separator, Source, decompressed, quoted};
use crate::units::{GIB, KIB, MIB, parse_size};

pub(crate) const DEFAULT_MAX_LINE: u64 = 16 * MIB;
/// The largest value, in hexadecimal, fits with room to spare.
const LARGEST_MAX_LINE: u64 = 3 * GIB;
/// How many lines are searched for the header.
const HEAD_LINES: usize = 32;

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the file")]
pub(crate) struct ReadOptions {
    /// The file's format [default: detected]
    #[arg(long, value_enum, ignore_case = true)]
    format: Option<Format>,
    /// The column or field that holds the keys
    #[arg(long, alias = "key_column", value_name = "NAME", default_value = "key")]
    key_column: String,
    /// The column or field that holds the values
    #[arg(long, alias = "value_column", value_name = "NAME", default_value = "value")]
    value_column: String,
    /// The table has no header: each row is a key and a value
    #[arg(long, conflicts_with_all = ["key_column", "value_column"])]
    no_header: bool,
    /// What stands between fields [default: a comma, semicolon, tab or bar, detected]
    #[arg(long, value_name = "CHARACTER", value_parser = parse_delimiter)]
    delimiter: Option<u8>,
    /// Quotes in the table are ordinary characters
    #[arg(long)]
    no_quoting: bool,
    /// The encoding, such as windows-1252, if no byte-order mark gives it [default: utf-8]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// Refuse a line, or a row of several lines, that is longer than this [default: 16m]
    #[arg(long, value_name = "SIZE")]
    #[arg(value_parser = |text: &str| parse_size(text, KIB..=LARGEST_MAX_LINE))]
    max_line: Option<u64>,
}

fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"\\t" | b"tab" => Ok(b'\t'),
        [byte] if !b"\"\r\n".contains(byte) => Ok(*byte),
        _ => Err("expected one ASCII character other than a quote, or tab"),
    }
}

fn parse_encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("expected a name such as windows-1252, latin2, shift_jis or utf-16le")
}

impl ReadOptions {
    pub(crate) fn open(&self, source: Source) -> Result<Reader> {
        let Source { name, bytes, .. } = source;
        let body = self.detect(bytes).map_err(|error| explain(error, &name))?;
        Ok(Reader { name, body })
    }

    fn detect(&self, bytes: Box<dyn Read>) -> Result<Body> {
        let max_line = self.max_line.unwrap_or(DEFAULT_MAX_LINE).try_into()?;
        let mut lines = Lines::with(decompressed(bytes)?, self.encoding, max_line);
        let names = Names::new(&self.key_column, &self.value_column);
        let Some(header) = self.header(&lines.peek(HEAD_LINES)?, &names)? else {
            return Ok(Body::Json(lines, names));
        };
        for _ in 0..header.title_lines + usize::from(header.row.is_some()) {
            lines.next()?;
        }
        Ok(Body::Table(Rows::new(lines, header.separator), header))
    }

    /// `None` for JSON Lines, which is also what an empty file is.
    fn header(&self, head: &[&[u8]], names: &Names) -> Result<Option<Header>> {
        let Some(first) = head.first().filter(|_| self.format != Some(Format::Jsonl)) else {
            return Ok(None);
        };
        if self.no_header {
            return Header::implied(first, &self.separators()).map(Some);
        }
        let is_json = |line: &&[u8]| {
            self.format.is_none() && matches!(line.trim_ascii(), [b'{', ..] | [b'[', b'{', ..])
        };
        // Commas inside a JSON object must not make it look like a header.
        let above_json = head.iter().position(is_json).unwrap_or(head.len());
        match Header::find(&head[..above_json], &self.separators(), names)? {
            None if above_json == head.len() => bail!(
                "no header has the columns {:?} and {:?}; the first line is {}. Name them with \
                 --key-column and --value-column, or give --no-header",
                self.key_column,
                self.value_column,
                quoted(first)
            ),
            header => Ok(header),
        }
    }

    fn separators(&self) -> Vec<Separator> {
        let chosen = self.delimiter.or((self.format == Some(Format::Tsv)).then_some(b'\t'));
        let delimiters = chosen.map_or(DELIMITERS.to_vec(), |delimiter| vec![delimiter]);
        let separator = if self.no_quoting { Separator::Unquoted } else { Separator::Delimiter };
        delimiters.into_iter().map(separator).collect()
    }
}
