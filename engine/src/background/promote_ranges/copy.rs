//! Copying, for some ranges in order, every version that only the slow tier could give a reader.

use std::sync::Arc;

use super::RangeRequest;
use crate::background::{Promoter, Promotion};
use crate::cache::Home;
use crate::fast::{Coverage, CoveredRange};
use crate::ids::Seq;
use crate::keys::{Key, KeyHash, KeyRange, Retention, Version, Versions, successor};
use crate::runs::{
    self, Codec, LookupOptions, MergedCursor, Purpose, Row, RunSet, RunWriter, WriteError, Written,
};
use crate::tiers::{Layers, SpillDemand, Tiers};

/// Writers may be waiting for the migrator. So one batch seeks for no more ranges than this, and
/// reads no more than this part of the fast tier's size.
const MOST_SEEKS: usize = 32;
const TIER_SHARE: u64 = 16;

pub(super) struct RangeCopy<'a> {
    tiers: &'a Tiers,
    fast: Arc<RunSet>,
    slow: Arc<RunSet>,
    coverage: Arc<Coverage>,
    retention: Retention,
    writer: RunWriter,
    most_extents: usize,
    covered: Vec<CoveredRange>,
    /// Every key before this one has been dealt with.
    position: Key,
    seeks: usize,
    bytes_read: u64,
    /// What `covered` adds to the manifest, at most.
    manifest_len: usize,
    /// It had a row to write, and no room for any.
    pub(super) is_starved: bool,
}

/// What came of one key.
enum KeyOutcome {
    /// The fast tier has, or will have, all that readers need of it.
    Fast,
    /// It is too large for a fast run, and the log could not take it.
    StaysSlow,
    NoRoom,
}

impl<'a> RangeCopy<'a> {
    pub(super) fn new(tiers: &'a Tiers, most_extents: usize) -> Self {
        let Layers { fast, slow, coverage, .. } = Layers::beneath(&tiers.log.index.read(), tiers);
        let (retention, store) = (tiers.retention(), &tiers.fast.store);
        let share = 1.0 / (1 + tiers.fast.totals().bytes / store.shape.extent_size) as f64;
        let mut writer =
            RunWriter::new(store, Codec::Lz4, Purpose::Records, share, retention.settled);
        writer.row_scale = Some(tiers.heat.row_scale());
        Self {
            tiers,
            fast,
            slow,
            coverage,
            retention,
            writer,
            most_extents,
            covered: Vec::new(),
            position: Key::new(),
            seeks: 0,
            bytes_read: 0,
            manifest_len: 0,
            is_starved: false,
        }
    }

    /// That one batch reads.
    pub(super) fn most_bytes(tiers: &Tiers) -> u64 {
        tiers.budget.fast.capacity / TIER_SHARE
    }

    /// Returns what is left of the request, if the batch must end before that. A range that cannot be
    /// read stays uncovered from there on: its readers are told why.
    pub(super) fn add(
        &mut self,
        mut request: RangeRequest,
    ) -> Result<Option<RangeRequest>, WriteError> {
        request.keys.start = request.keys.start.max(self.position.clone());
        if self.is_full() || self.seeks >= MOST_SEEKS {
            return Ok(Some(request));
        }
        let (store, gaps) = (&self.tiers.slow.store, self.coverage.gaps_in(request.keys.clone()));
        // The gaps may have grown since the request was made.
        let held = request.held.for_range(&gaps);
        if self.tiers.health.is_resting() && !held.is_whole && !gaps.is_empty() {
            return Ok(None);
        }
        let mut cursor = MergedCursor::for_promotion(store, &self.slow.runs, &gaps, held);
        let mut bytes = 0;
        loop {
            let Ok(next) = cursor.peek() else { return Ok(None) };
            let Some(key) = next else { break };
            let rows = cursor.take(&key);
            let len = rows.iter().map(|row| (key.len() + row.value.len()) as u64).sum::<u64>();
            let outcome =
                if self.is_full() { KeyOutcome::NoRoom } else { self.copy_key(&key, rows)? };
            self.bytes_read += len;
            if matches!(outcome, KeyOutcome::Fast) {
                bytes += len;
                continue;
            }
            if bytes > 0 || matches!(outcome, KeyOutcome::StaysSlow) {
                self.cover_up_to(&mut request, &key, std::mem::take(&mut bytes));
            }
            match outcome {
                KeyOutcome::NoRoom => return Ok(Some(request)),
                _ => request.keys.start = successor(&key),
            }
        }
        self.seeks += usize::from(cursor.has_read());
        let (end, bytes) = (request.keys.end.clone(), bytes.max(request.bytes));
        self.cover_up_to(&mut request, &end, bytes);
        Ok(None)
    }

    /// The copies, unsynced, and the ranges that are covered once they are the oldest fast run.
    pub(super) fn finish(self) -> Result<(Written, Vec<CoveredRange>), WriteError> {
        Ok((self.writer.finish()?, self.covered))
    }

    /// The manifest's reserve has room for one more segment.
    fn is_full(&self) -> bool {
        self.bytes_read >= Self::most_bytes(self.tiers)
            || self.manifest_len as u64 >= self.tiers.budget.fast.extent_size / 8
    }

    /// The rest of the request becomes a range of its own.
    fn cover_up_to(&mut self, request: &mut RangeRequest, end: &[u8], bytes: u64) {
        let start = std::mem::replace(&mut request.keys.start, end.into());
        let (keys, name) = (KeyRange { start, end: end.into() }, request.name);
        (request.name, request.bytes) = (KeyHash::of(end), request.bytes.saturating_sub(bytes));
        if !keys.is_empty() {
            let absorbed =
                self.coverage.overlapping(&keys).iter().filter(|it| keys.covers(&it.keys));
            let cell = absorbed.fold(request.cell, |cell, it| cell.combined(it.cell.get()));
            self.manifest_len += keys.start.len() + keys.end.len() + 16;
            self.covered.push(CoveredRange::new(keys, name, cell, bytes));
        }
        self.position = self.position.clone().max(end.into());
    }

    fn copy_key(&mut self, key: &[u8], mut rows: Versions<Row>) -> Result<KeyOutcome, WriteError> {
        let (tiers, hash) = (self.tiers, KeyHash::of(key));
        // With nothing older in the copy, a tombstone has nothing to hide there.
        self.retention.thin(key, &mut rows, |row| &mut row.version, true);
        if rows.is_empty() || self.is_on_fast_tier(key, hash, self.retention.settled) {
            return Ok(KeyOutcome::Fast);
        }
        let versions: Versions<(Version, &[u8])> =
            rows.iter().map(|row| (row.version, &row.value[..])).collect();
        let len = versions.iter().map(|(_, value)| value.len()).sum::<usize>();
        if key.len() > SpillDemand::longest_key(tiers) || len > SpillDemand::longest(tiers) as usize
        {
            return self.promote_to_log(key, hash, &rows[0]);
        }
        if self.writer.make_way(key, &versions)? && self.writer.extents() >= self.most_extents {
            self.is_starved = self.most_extents == 0;
            return Ok(KeyOutcome::NoRoom);
        }
        let cell = tiers.heat.unread_row();
        self.writer.push(key, &versions, |_| true, Some(cell))?;
        self.position = successor(key);
        tiers.caches.records.replace_home(hash, Home::SlowTier, Home::FastRun(cell));
        Ok(KeyOutcome::Fast)
    }

    fn promote_to_log(
        &self,
        key: &[u8],
        hash: KeyHash,
        Row { version, value, .. }: &Row,
    ) -> Result<KeyOutcome, WriteError> {
        let (tiers, as_of) = (self.tiers, self.tiers.log.index.read().visible);
        let newer = runs::get(&self.fast, key, hash, LookupOptions::QUIET);
        if version.is_value()
            && Promoter::accepts_size(tiers, value)
            && newer.is_ok_and(|lookup| lookup.found.is_none())
        {
            let (version, value, cell) = (*version, value.clone(), tiers.heat.unread_row());
            Promotion { key: key.into(), version, value, cell, as_of, is_copy: true }
                .install(tiers)?;
        }
        Ok(match self.is_on_fast_tier(key, hash, self.retention.settled) {
            true => KeyOutcome::Fast,
            false => KeyOutcome::StaysSlow,
        })
    }

    /// Whether every reader of the commits up to `seq`, or more, finds a version there.
    fn is_on_fast_tier(&self, key: &[u8], hash: KeyHash, seq: Seq) -> bool {
        let entry = self.tiers.log.index.read().get(key);
        entry.is_some_and(|entry| entry.visible_at(seq).is_some())
            || runs::get(&self.fast, key, hash, LookupOptions { seq, warms: false })
                .is_ok_and(|lookup| lookup.found.is_some())
    }
}
