//! Finding room for a write, by having the writer help migration when that is behind.

use std::time::Duration;

use super::Writer;
use crate::background::SpaceWait;
use crate::runs::Urgency;
use crate::tiers::{Need, Occupancy, SpaceState, Tiers};
use crate::{Error, Result};

/// How long a writer waits for the migrator, before it looks for room again.
const LOOK_AGAIN: Duration = Duration::from_millis(2);

/// What a writer has already tried, in one wait.
#[derive(Default)]
struct Attempts {
    has_asked_again: bool,
    wait: SpaceWait,
}

/// Does whatever background work stands between a writer and its room, or says why none can.
pub(super) fn make_room(writer: Writer<'_>, need: Need) -> Result<()> {
    let tiers = writer.tiers;
    let usable = tiers.occupancy().usable;
    if need.segments > usable && !tiers.log.space.lock().is_blocked() {
        let (len, limit) = (tiers.log.geometry.bytes(need.segments), tiers.budget.max_write);
        return Err(Error::WriteTooLarge { len, limit });
    }
    let (mut attempts, mut has_stalled) = (Attempts::default(), false);
    loop {
        tiers.log.disk.check_writable()?;
        let occupancy = tiers.occupancy();
        let index_has_room = tiers.index_has_room(need);
        if index_has_room && occupancy.planned >= need.segments {
            tiers.wakers.wake_all();
            return Ok(());
        }
        if tiers.extend_plan(&occupancy, need)? {
            continue;
        }
        if !std::mem::replace(&mut has_stalled, true) {
            tiers.counters.stalls.add(1);
            tracing::warn!(
                segments = need.segments,
                index_has_room,
                "a write is waiting for migration"
            );
        }
        if !help_migration(writer, need, &mut attempts)? {
            return Err(tiers.why_full());
        }
    }
}

/// Returns false once nothing is left to try.
fn help_migration(writer: Writer<'_>, need: Need, attempts: &mut Attempts) -> Result<bool> {
    let Writer { tiers, background, .. } = writer;
    // Room can come in the middle of a long step, which may then wait for the slow tier.
    let Some(mut migrator) = background.migrator.try_lock_for(LOOK_AGAIN) else {
        return Ok(true);
    };
    // A checkpoint under way holds segments that count nowhere until it ends.
    tiers.committer.wait_for_checkpoint();
    let (space_state, was_resting) = (SpaceState::of(tiers), tiers.health.is_resting());
    let has_room = |occupancy: Occupancy| {
        occupancy.planned + occupancy.spare >= need.segments && tiers.index_has_room(need)
    };
    let unless_slow_tier = |stepped: Result<bool>| match stepped {
        Err(_) if tiers.health.is_resting() => Ok(true),
        stepped => stepped,
    };
    if has_room(tiers.occupancy())
        || unless_slow_tier(migrator.step(
            tiers,
            &background.merger,
            &background.slow_placed,
            Urgency::OutOfSpace,
        ))?
        || seal_dead_segment(tiers)?
        || unless_slow_tier(background.merger.step(tiers, Urgency::OutOfSpace))?
    {
        return Ok(true);
    }
    if !std::mem::replace(&mut attempts.has_asked_again, true) {
        match tiers.waits_for_a_probe() && tiers.health.is_resting() {
            true => tiers.wakers.merger.wake(),
            false => tiers.health.clear(),
        }
        tiers.clock.confirm();
        migrator.try_again(tiers);
        tiers.log.space.lock().retry_growth(&tiers.log.disk)?;
        let grown = tiers.slow.space.retry_growth().map_err(|error| tiers.health.failed(error));
        return unless_slow_tier(grown.map(|()| true));
    }
    let has_recovered = was_resting && !tiers.health.is_resting();
    if has_recovered || SpaceState::of(tiers) != space_state || attempts.wait.for_readers(tiers) {
        return Ok(true);
    }
    tiers.committer.wait_for_checkpoint();
    Ok(has_room(tiers.occupancy()) || borrow_from_runs(tiers, need))
}

/// A full store must take deletes, even at the cost of the room that is kept for its next spill.
fn borrow_from_runs(tiers: &Tiers, need: Need) -> bool {
    let Occupancy { planned, runs, .. } = tiers.occupancy();
    need.is_for_deletes()
        && planned < need.segments
        && tiers.log.space.lock().lend_to_log(need.segments - planned, runs.runs)
}

/// If nothing in the log's open segment is live any more, sealing it frees it.
fn seal_dead_segment(tiers: &Tiers) -> Result<bool> {
    let mut log = tiers.log.writer();
    let is_dead = tiers
        .log
        .index
        .read()
        .segments
        .iter()
        .any(|usage| !usage.is_sealed() && usage.live_bytes == 0);
    if is_dead { log.seal().map(|()| true) } else { Ok(false) }
}
