//! Reading blocks from evenly spaced places in a set of runs.

use super::block_rows::BlockRows;
use super::{Piece, Row, RunSet};
use crate::Result;

/// The rows that a run has of one block.
pub(crate) struct SampledBlock<'a> {
    /// The run's index in its set.
    pub(crate) run: usize,
    pub(crate) piece: &'a Piece,
    pub(crate) rows: Vec<Row>,
    /// The rows that the block has in all, some of which a merge may have moved away.
    pub(crate) stored_rows: usize,
    pub(crate) stored_len: u64,
}

/// Shows `visit` about `count` blocks. Those that cannot be read are left out. `phase` shifts them all.
pub(crate) fn sample_blocks<'a>(
    set: &'a RunSet,
    count: u64,
    phase: u64,
    mut visit: impl FnMut(SampledBlock<'a>),
) {
    let pieces = || {
        set.runs.iter().enumerate().flat_map(|(at, run)| run.pieces.iter().map(move |it| (at, it)))
    };
    let stride =
        pieces().map(|(_, piece)| piece.info.index.start).sum::<u64>().div_ceil(count).max(1);
    let mut offset = phase % stride;
    for (run, piece) in pieces() {
        while offset < piece.info.index.start {
            block_at(run, piece, offset).into_iter().flatten().for_each(&mut visit);
            offset += stride;
        }
        offset -= piece.info.index.start;
    }
}

/// Takes pages to be of one size, and blocks too.
fn block_at(run: usize, piece: &Piece, offset: u64) -> Result<Option<SampledBlock<'_>>> {
    let pager = piece.pager().warming(false);
    let directory = pager.directory()?;
    let place = offset as f64 / piece.info.index.start as f64 * directory.pages.end() as f64;
    let number =
        (0..directory.pages.len()).find(|&page| directory.pages.bytes_of(page).end as f64 > place);
    let Some(number) = number else { return Ok(None) };
    let (page, bytes) = (pager.page(&directory, number)?, directory.pages.bytes_of(number));
    let within = (place - bytes.start as f64) / (bytes.end - bytes.start) as f64;
    let address =
        page.address_of(((within * page.blocks.len() as f64) as usize).min(page.blocks.len() - 1));
    let block = piece.decode_block(&address, &piece.read(address.bytes.clone())?)?;
    Ok(BlockRows::all_of(&block).filter(|rows| !rows.is_empty()).map(|mut rows| {
        let (stored_rows, stored_len) = (rows.len(), address.bytes.end - address.bytes.start);
        rows.retain(|row| piece.keys().contains(&row.key));
        SampledBlock { run, piece, rows, stored_rows, stored_len }
    }))
}
