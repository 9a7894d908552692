//! A trace of block ranges in the ARC paper's format: `start-block block-count ignored number`.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use lzma_rust2::XzReader;

const XZ_MAGIC: &[u8] = b"\xfd7zXZ\0";
const LONGEST_REQUEST: u32 = 1 << 16;

pub struct BlockTrace {
    /// Every block that is asked for, in order. A block's place here is its record's id.
    pub blocks: Vec<u64>,
    /// The ids that each request reads.
    pub requests: Vec<Range<u32>>,
}

impl BlockTrace {
    /// Takes up to `limit` requests from a plain or an xz file.
    pub fn read(path: &Path, limit: u32) -> Result<Self> {
        let ranges =
            read_ranges(path, limit).with_context(|| format!("cannot use {}", path.display()))?;
        let blocks = Vec::from_iter(BTreeSet::from_iter(ranges.iter().cloned().flatten()));
        let id = |number| blocks.partition_point(|&block| block < number) as u32;
        let requests = ranges.iter().map(|range| id(range.start)..id(range.end)).collect();
        Ok(Self { blocks, requests })
    }
}

fn read_ranges(path: &Path, limit: u32) -> Result<Vec<Range<u64>>> {
    let mut file = BufReader::new(File::open(path)?);
    let text: Box<dyn BufRead> = match file.fill_buf()?.starts_with(XZ_MAGIC) {
        true => Box::new(BufReader::new(XzReader::new(file, true))),
        false => Box::new(file),
    };
    let mut ranges = Vec::new();
    for (number, line) in (1..=limit).zip(text.lines()) {
        let line = line?;
        if !line.trim().is_empty() {
            ranges.push(parse(&line).with_context(|| {
                format!("line {number} is not a block and a count from 1 to {LONGEST_REQUEST}")
            })?);
        }
    }
    ensure!(ranges.len() >= 2, "it needs a request to warm up with, and one to measure");
    Ok(ranges)
}

fn parse(line: &str) -> Option<Range<u64>> {
    let mut fields = line.split_whitespace();
    let (start, count): (u64, u32) = (fields.next()?.parse().ok()?, fields.next()?.parse().ok()?);
    (1..=LONGEST_REQUEST).contains(&count).then_some(start..start.checked_add(count.into())?)
}
