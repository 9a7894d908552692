//! A trace whose keys are numbers in order, and whose requests are ranges of them.

use std::ops::Range;

use anyhow::{Context, Result, ensure};

use super::layout::Layout;
use super::{RequestKind, Trace, TraceOptions};
use crate::datagen::NO_MEMORY;
use crate::terminal::exit::Failure;
use crate::terminal::{console, progress};
use crate::units::{HumanCount, KIB, parse_size};

/// A longer request is surely counted in bytes.
const LONGEST_REQUEST: u64 = 1 << 20;
/// A few lines can name any number of records, and each takes memory.
const MOST_RECORDS: u64 = 1 << 28;
const DISK_BLOCK: u64 = 4 * KIB;
const DEFAULT_LENGTH_COLUMN: &str = "length";

#[derive(clap::Args)]
#[command(next_help_heading = "Ranges")]
pub(crate) struct RangeOptions {
    /// Take keys as numbers in order, and each request as a range of them
    #[arg(long)]
    pub(crate) ranges: bool,
    /// The CSV column that has a request's length [default: length, or else one key a request]
    #[arg(long, alias = "length_column", value_name = "NAME", requires = "ranges")]
    length_column: Option<String>,
    /// Offsets and lengths are in bytes, and a record stands for so many [default: 4k for msr]
    #[arg(long, alias = "block_size", value_name = "SIZE", requires = "ranges")]
    #[arg(value_parser = |text: &str| parse_size(text, 1..=u64::MAX))]
    block_size: Option<u64>,
}

/// Held in memory, at 12 bytes a request.
pub(crate) struct RangeTrace {
    /// The file, and how it was read.
    pub(crate) origin: String,
    pub(crate) requests: Vec<RangeRequest>,
    pub(crate) records: RecordNumbers,
    /// How many of the records some request asks for.
    pub(crate) requested: u32,
}

pub(crate) struct RangeRequest {
    pub(crate) operation: RequestKind,
    pub(crate) ids: Range<u32>,
}

/// Gives ids from zero to the numbers that are in use, in their order.
pub(crate) struct RecordNumbers {
    /// Consecutive numbers, and the id of the first.
    stretches: Vec<(Range<u64>, u32)>,
    count: u32,
}

impl RangeOptions {
    /// Each aligned `group` of numbers has all of its records or none,
    /// so that ids are aligned as their numbers are.
    pub(crate) fn read(&self, source: &TraceOptions, limit: u64, group: u32) -> Result<RangeTrace> {
        let mut trace = source.open()?;
        let _spinner = progress::spinner("read the trace");
        let lengths = self.choose_lengths(&mut trace)?;
        let is_in_bytes = matches!(trace.layout, Layout::Msr);
        let block = self.block_size.unwrap_or(if is_in_bytes { DISK_BLOCK } else { 1 });
        let mut numbered = Vec::new();
        while (numbered.len() as u64) < limit
            && let Some((operation, numbers)) = next_range(&mut trace, block)?
        {
            if !numbers.is_empty() {
                numbered.try_reserve(1).context(NO_MEMORY)?;
                numbered.push((operation, numbers));
            }
        }
        ensure!(!numbered.is_empty(), "{} holds no requests", trace.name);

        let number = |group| {
            RecordNumbers::covering(numbered.iter().map(|(_, numbers)| numbers.clone()), group)
                .with_context(|| trace.name.clone())
        };
        let (requested, records) = (number(1)?.count, number(group.into())?);
        let requests = numbered.into_iter().map(|(operation, numbers)| {
            let first = records.id_of(numbers.start);
            RangeRequest { operation, ids: first..first + (numbers.end - numbers.start) as u32 }
        });
        let requests = requests.collect();
        let mut origin = format!("{trace}, as ranges{lengths}");
        if block > 1 {
            origin += &format!(", in blocks of {} bytes", HumanCount(block));
        }
        Ok(RangeTrace { origin, requests, records, requested })
    }

    /// Returns what the report should say of it.
    fn choose_lengths(&self, trace: &mut Trace) -> Result<String> {
        let (name, is_named) = (self.length_column.as_deref(), self.length_column.is_some());
        let usage = |message: &str| Err(Failure::Usage(message.into()).into());
        let one_key = || Ok(" of one key each".into());
        match &mut trace.layout {
            Layout::Csv { length_column, .. } => {
                let name = name.unwrap_or(DEFAULT_LENGTH_COLUMN);
                *length_column = super::detect::column(&trace.header, name);
                let problem = format!("{}: no column is named {name:?}", trace.name);
                ensure!(length_column.is_some() || !is_named, problem);
                if length_column.is_none() {
                    console::note("each request is one key; --length-column names its length");
                }
                length_column
                    .map_or_else(one_key, |at| Ok(format!(" with lengths in column {}", at + 1)))
            }
            _ if is_named => usage("--length-column needs --format csv"),
            Layout::Twitter => usage("the keys of a Twitter trace have no order; drop --ranges"),
            Layout::Keys | Layout::Taobao => one_key(),
            Layout::Arc | Layout::Msr => Ok(String::new()),
        }
    }
}

/// The blocks that the next request touches, or an error that names the file and the line.
fn next_range(trace: &mut Trace, block: u64) -> Result<Option<(RequestKind, Range<u64>)>> {
    trace.next_with(|layout, row| {
        let (operation, start, length) = layout.range(row)?;
        let end = start.checked_add(length).context("the range ends beyond 2^64")?;
        let blocks = if length == 0 { 0..0 } else { start / block..end.div_ceil(block) };
        ensure!(
            blocks.end - blocks.start <= LONGEST_REQUEST,
            "a request of more than {} records; if lengths are in bytes, give --block-size",
            HumanCount(LONGEST_REQUEST)
        );
        Ok((operation, blocks))
    })
}

impl RecordNumbers {
    fn covering(ranges: impl Iterator<Item = Range<u64>>, group: u64) -> Result<Self> {
        let widen = |range: Range<u64>| {
            Some(range.start / group * group..range.end.checked_next_multiple_of(group)?)
        };
        let ranges: Option<Vec<_>> = ranges.map(widen).collect();
        let mut ranges = ranges.context("a range's neighbours end beyond 2^64")?;
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|next, kept| {
            let joins = next.start <= kept.end;
            if joins {
                kept.end = kept.end.max(next.end);
            }
            joins
        });
        let (mut stretches, mut count) = (Vec::new(), 0);
        for range in ranges {
            let first = count as u32;
            count += range.end - range.start;
            ensure!(
                count <= MOST_RECORDS,
                "it has more than {} records; give a larger --block-size, or fewer --requests",
                HumanCount(MOST_RECORDS)
            );
            stretches.push((range, first));
        }
        Ok(Self { stretches, count: count as u32 })
    }

    pub(crate) fn count(&self) -> u32 {
        self.count
    }

    /// `id` must be below the count.
    pub(crate) fn number_of(&self, id: u32) -> u64 {
        let (numbers, first) = &self.stretches[self.stretches.partition_point(|it| it.1 <= id) - 1];
        numbers.start + u64::from(id - first)
    }

    /// `number` must be in use.
    fn id_of(&self, number: u64) -> u32 {
        let at = self.stretches.partition_point(|(numbers, _)| numbers.end <= number);
        let (numbers, first) = &self.stretches[at];
        first + (number - numbers.start) as u32
    }
}
