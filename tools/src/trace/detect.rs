//! Tells a trace's format from its first lines, and refuses to guess where they leave doubt.

use anyhow::{Result, bail, ensure};

use super::TraceFormat;
use super::layout::Layout;
use crate::input::{DELIMITERS, Row, Separator, quoted};
use crate::terminal::exit::Failure;

/// How many lines are looked at.
pub(super) const HEAD_LINES: usize = 32;

const DEFAULT_KEY_COLUMN: &str = "key";

pub(super) struct Detected {
    pub(super) layout: Layout,
    pub(super) separator: Separator,
    /// How many lines of title and header stand above the first request.
    pub(super) preamble: usize,
}

/// `head` is the trace's first lines that are not blank.
pub(super) fn detect(
    head: &[&[u8]],
    format: Option<TraceFormat>,
    key_column: Option<&str>,
) -> Result<Detected> {
    ensure!(!head.is_empty(), "the trace is empty");
    let comma = Separator::Delimiter(b',');
    // A format that was asked for and fits no line is still tried, for the message that it gives.
    let forced = |layout, separator| {
        headerless(head, layout).unwrap_or(Detected { layout, separator, preamble: 0 })
    };
    match (format, key_column) {
        (None, None) => guess(head),
        (None | Some(TraceFormat::Csv), name) => {
            let name = name.unwrap_or(DEFAULT_KEY_COLUMN);
            let Some(found) = with_header(head, name) else {
                bail!("no column is named {name:?}; the first line is {}", quoted(head[0]));
            };
            Ok(found)
        }
        (Some(_), Some(_)) => bail!(Failure::Usage("--key-column needs --format csv".into())),
        (Some(TraceFormat::Keys), None) => Ok(keys(0)),
        (Some(TraceFormat::Arc), None) => Ok(forced(Layout::Arc, Separator::Spaces)),
        (Some(TraceFormat::Taobao), None) => Ok(forced(Layout::Taobao, comma)),
        (Some(TraceFormat::Twitter), None) => Ok(forced(Layout::Twitter, comma)),
        (Some(TraceFormat::Msr), None) => Ok(forced(Layout::Msr, comma)),
    }
}

fn guess(head: &[&[u8]]) -> Result<Detected> {
    let title = head.iter().take_while(|line| has_fields(line)).count();
    // In a list of words, "key" is a header only at the top.
    let is_header = |found: &Detected| {
        !matches!(found.layout, Layout::Csv { columns: 1, .. }) || found.preamble <= title + 1
    };
    // Logs with operations come first, so that a header on one does not turn them all into gets.
    let table = headerless(head, Layout::Taobao)
        .or_else(|| headerless(head, Layout::Twitter))
        .or_else(|| with_header(head, DEFAULT_KEY_COLUMN).filter(is_header))
        .or_else(|| headerless(head, Layout::Arc))
        .or_else(|| headerless(head, Layout::Msr));
    if let Some(table) = table {
        return Ok(table);
    }
    let with_fields = head.iter().filter(|line| has_fields(line)).count();
    ensure!(
        2 * with_fields < head.len(),
        "the lines have several fields, in no format that is known; the first is {}. Name a \
         column with --key-column, or the format with --format (keys takes whole lines)",
        quoted(head[0])
    );
    // Lines with spaces are a title only if the keys below them have none.
    Ok(keys(if with_fields == title { title } else { 0 }))
}

fn keys(preamble: usize) -> Detected {
    Detected { layout: Layout::Keys, separator: Separator::None, preamble }
}

fn has_fields(line: &[u8]) -> bool {
    line.trim_ascii().iter().any(|byte| *byte == b' ' || DELIMITERS.contains(byte))
}

/// Finds the first line that is a request in a published format, which needs no header.
fn headerless(head: &[&[u8]], layout: Layout) -> Option<Detected> {
    let separators = match layout {
        Layout::Arc => &[Separator::Spaces][..],
        _ => &DELIMITERS.map(Separator::Delimiter),
    };
    let (first, separator) = head.iter().enumerate().find_map(|(index, line)| {
        let fits = |separator: &&Separator| layout.request(&Row::of(line, **separator)).is_ok();
        Some((index, *separators.iter().find(fits)?))
    })?;
    // Requests start with a number. A line above that does too is a bad request, not a title.
    let is_title = |line: &&&[u8]| {
        !Row::of(line, separator).trimmed(0).first().is_some_and(u8::is_ascii_digit)
    };
    let preamble = head[..first].iter().take_while(is_title).count();
    Some(Detected { layout, separator, preamble })
}

/// Finds the first line that has a field called `name`.
fn with_header(head: &[&[u8]], name: &str) -> Option<Detected> {
    head.iter().enumerate().find_map(|(index, line)| {
        DELIMITERS.map(Separator::Delimiter).into_iter().find_map(|separator| {
            let header = Row::of(line, separator);
            let key_column = column(&header, name)?;
            let layout = Layout::Csv { key_column, length_column: None, columns: header.len() };
            Some(Detected { layout, separator, preamble: index + 1 })
        })
    })
}

/// Where `header` has this name, in any letter case.
pub(super) fn column(header: &Row, name: &str) -> Option<usize> {
    let name = name.trim().to_lowercase();
    let is_name = |field: &[u8]| String::from_utf8_lossy(field).trim().to_lowercase() == name;
    (0..header.len()).find(|&column| is_name(header.field(column)))
}
