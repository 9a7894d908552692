//! Sampling the heat of the rows in fast runs.

use super::cutoff::Sample;
use super::range_sizes::RangeSizes;
use super::rows::{is_shadowed_by_log, warmest_cell};
use crate::background::victims::{Cost, DEAD, Scorer};
use crate::keys::KeyHash;
use crate::runs::{self, LookupOptions, Row, RunSet, SampledBlock, sample_blocks};
use crate::tiers::Tiers;

/// Each costs a read. Together they place the cutoff to within a few percent of the tier.
const MOST_BLOCKS: u64 = 96;
const BLOCKS_AN_EXTENT: u64 = 2;
const ROWS_A_BLOCK: usize = 4;

pub(super) fn sample_runs(
    tiers: &Tiers,
    scorer: &Scorer<'_>,
    sizes: &mut RangeSizes<'_>,
) -> Vec<Sample> {
    let (set, totals) = (tiers.fast.runs(), tiers.fast.totals());
    let blocks =
        (BLOCKS_AN_EXTENT * totals.bytes / tiers.budget.fast.extent_size).clamp(8, MOST_BLOCKS);
    let phase = KeyHash::of(&set.commit.0.to_le_bytes()).0;
    let mut samples = Vec::new();
    sample_blocks(
        &set,
        blocks,
        phase,
        |SampledBlock { run, piece, rows, stored_rows, stored_len }| {
            let newer = RunSet { runs: set.runs[..run].into(), ..*set };
            let step = stored_rows.div_ceil(ROWS_A_BLOCK);
            let freed = stored_len.div_ceil(stored_rows as u64);
            rows.first().into_iter().for_each(|row| sizes.add(&row.key, totals.bytes / blocks));
            for Row { key, version, value, is_copy, number, .. } in rows.iter().step_by(step) {
                let (hash, settled) = (KeyHash::of(key), scorer.retention.settled);
                let above =
                    runs::get(&newer, key, hash, LookupOptions { seq: settled, warms: false });
                let is_shadowed = above.is_ok_and(|it| it.found.is_some())
                    || is_shadowed_by_log(tiers, key, *version, settled);
                let cell = piece.heat(&tiers.heat).cell(*number);
                let score = match is_shadowed {
                    true => DEAD,
                    false => scorer.score_row(
                        (key, hash),
                        *version,
                        warmest_cell(tiers, key, hash, cell),
                        value.len(),
                    ),
                };
                let is_gone = scorer.retention.is_gone_for_all(key, *version);
                let cost = match (is_shadowed || *is_copy, is_gone) {
                    (true, _) => Cost::default(),
                    (false, true) => Cost::of_row(key, false, 0),
                    (false, false) => Cost::of_row(key, true, value.len()),
                };
                let every =
                    (totals.bytes / blocks / freed / stored_rows.div_ceil(step) as u64).max(1);
                samples.push(Sample { score, cost: cost.freeing(freed), every, log_key_len: None });
            }
        },
    );
    samples
}
