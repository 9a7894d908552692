//! Installing a run that was written straight to the slow tier.
//!
//! It becomes one commit, later than all before it. So nothing older of its keys may stay above
//! it: in the index, in the cache, or waiting to be promoted. Nor may its range stay covered.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::Writer;
use super::room::make_room;
use crate::background::{SpaceWait, Wanted};
use crate::cache::Home;
use crate::ids::{MigrationId, RunId, Seq};
use crate::keys::{Key, KeyHash, KeyRange};
use crate::runs::{Purpose, Run, RunSet, Written};
use crate::tiers::{Along, KeyspaceState, Need, SpaceState, Tiers, uncover};
use crate::{Error, FullCause, Placement, Result};

/// Index keys that are tried against the run's filters in one go.
const KEYS_AT_ONCE: usize = 16_384;

/// `hashes` are those of all its keys, if they were kept.
pub(crate) fn install(
    writer: Writer<'_>,
    keyspace: &KeyspaceState,
    written: Written,
    range: &KeyRange,
    hashes: Option<&[KeyHash]>,
) -> Result<()> {
    let tiers = writer.tiers;
    let _span = tracing::info_span!("ingest").entered();
    let _unchanging = tiers.keyspaces.changing.lock();
    let turn = writer.gate.enter(None, || vec![range.clone()]);
    check(tiers, keyspace)?;
    turn.announce();
    tiers.health.clear();
    let reserved = reserve_for_manifest(writer, written.manifest_len());
    let installed = reserved.and_then(|()| install_as_commit(writer, written, range, hashes));
    tiers.log.space.lock().expect_manifest_to_grow(0);
    installed
}

fn install_as_commit(
    writer: Writer<'_>,
    mut written: Written,
    range: &KeyRange,
    hashes: Option<&[KeyHash]>,
) -> Result<()> {
    let Writer { tiers, background, .. } = writer;
    // From here no cold read counts as the latest, so none is cached or promoted. Nor is a range,
    // once the migrator has ended its step.
    let (migrator, log) = (background.migrator.lock(), tiers.log.writer());
    let seq = log.last_seq().next();
    tiers.log.index.write().departed = seq;
    drop((log, migrator));

    written.renumber(seq);
    let failed_syncs = written.failed_syncs;
    let run = Arc::new(written.into_run(RunId(tiers.ids.draw()), MigrationId::default()));
    let ingested = RunSet { runs: vec![run.clone()], commit: Default::default() };
    let installed = demote_overlap(writer, &ingested, range.clone()).and_then(|()| {
        let mut migrator = background.migrator.lock();
        migrator.finish_job(tiers, &background.merger)?;
        while background.merger.step_if_crowded(tiers)? {}
        let cache = &tiers.caches.records;
        match hashes {
            Some(hashes) => hashes.iter().for_each(|&hash| cache.remove(hash)),
            None => cache
                .retain(|key, cached| matches!(cached.home, Home::Log(_)) || !range.contains(key)),
        }
        uncover(tiers, [range.clone()]);
        let mut run = Run::clone(&run);
        run.migration = MigrationId(tiers.ids.draw());
        // A promotion of one of its rows must not reach the log before the manifest has the run.
        let _no_promotions = background.log_turn.lock();
        tiers.committer.change_runs(
            tiers,
            failed_syncs,
            |runs| runs.insert(0, run.into()),
            Along::Commit(seq),
            || (),
        )
    });
    tiers.log.writer().advance_to(seq, &mut tiers.log.index.write());
    tiers.wakers.migrator.wake();
    installed
}

/// Has merging free what it can, until `bytes` and an extent fit. Returns false if they do not.
pub(crate) fn make_slow_room(writer: Writer<'_>, bytes: u64) -> Result<bool> {
    let Writer { tiers, background, .. } = writer;
    let mut wait = SpaceWait::default();
    while tiers.slow.room(Purpose::Records) < bytes + 2 * tiers.slow.shape().extent_size {
        if !background.merger.find_space(tiers, SpaceState::of(tiers), &mut wait)? {
            return Ok(false);
        }
    }
    Ok(true)
}

pub(crate) fn check(tiers: &Tiers, keyspace: &KeyspaceState) -> Result<()> {
    tiers.log.disk.check_writable()?;
    tiers.keyspaces.check(keyspace, Seq::LATEST)?;
    match keyspace.placement() {
        Placement::Fast => Err(Error::WrongPlacement {
            name: keyspace.name.to_string(),
            placement: Placement::Fast,
        }),
        _ => Ok(()),
    }
}

/// Demotes the fast-tier keys that the run may have. The rest of the hot set stays.
fn demote_overlap(writer: Writer<'_>, ingested: &RunSet, mut range: KeyRange) -> Result<()> {
    let Writer { tiers, background, .. } = writer;
    let is_ingested = |key: &[u8]| ingested.may_contain(key, KeyHash::of(key)).unwrap_or(true);
    while !range.is_empty() {
        let (start, mut keys) = (range.start.clone(), Vec::<Key>::new());
        tiers.log.visit_index(&mut range, |_, key, _| {
            if keys.len() == KEYS_AT_ONCE {
                return ControlFlow::Break(());
            }
            keys.push(key.into());
            ControlFlow::Continue(())
        });
        // A filter cannot be paged in while the index is held.
        keys.retain(|key| is_ingested(key));
        let in_log = |key: &[u8]| keys.binary_search_by(|other| other[..].cmp(key)).is_ok();
        let passed = KeyRange { start, end: range.start.clone() };
        // Read last: a spill may have moved some of those keys.
        if !keys.is_empty() || tiers.fast.runs().pieces_in(&passed).next().is_some() {
            background.demote_now(
                tiers,
                passed,
                Wanted { in_log: &in_log, in_runs: &is_ingested },
            )?;
        }
    }
    Ok(())
}

/// Makes sure that a manifest which is `bytes` longer will find room. The caller holds the gate.
fn reserve_for_manifest(writer: Writer<'_>, bytes: u64) -> Result<()> {
    let tiers = writer.tiers;
    let extra = (2 * bytes / tiers.log.geometry.bytes(1)) as usize;
    let mut space = tiers.log.space.lock();
    if space.manifest_is_full(extra) {
        drop(space);
        return Err(tiers.full(FullCause::Tiers));
    }
    space.expect_manifest_to_grow(extra);
    drop(space);
    // The plan grows only once the reserve is whole.
    if extra > 0 {
        make_room(writer, Need::new(tiers.occupancy().planned + 1, false))
    } else {
        Ok(())
    }
}
