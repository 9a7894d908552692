//! Moving records because the caller says so, not because of their heat.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::Writer;
use super::room::make_room;
use crate::background::Promotion;
use crate::ids::Seq;
use crate::keys::{Direction, KeyHash, KeyRange, KeyspaceId, Version};
use crate::log::{Index, StoredValue};
use crate::read::{Scanned, Scanner};
use crate::runs::look_up;
use crate::tiers::{ReadView, Tiers};
use crate::{FullCause, Placement, Result, Tier};

/// What a record takes beyond its key and value, roughly: in the index, and in the log.
const ENTRY_MEMORY: u64 = 32;
const RECORD_OVERHEAD: u64 = 26;

/// Fails unless the keyspaces that are always fast have room for these keys and value lengths.
/// They may have half of the tier and half of the index: the rest is for migration to work in.
pub(super) fn check_pinned<'a>(
    writer: Writer<'_>,
    puts: impl Iterator<Item = (&'a [u8], u64)> + Clone,
) -> Result<()> {
    let Writer { tiers, background, .. } = writer;
    if puts.clone().next().is_none() {
        return Ok(());
    }
    let fits = || pinned_fit(tiers, &tiers.log.index.read(), puts.clone());
    while !fits() {
        tiers.clock.confirm();
        if !background.migrator.lock().shed_dead_records(tiers, &background.merger)? {
            return Err(tiers.full(FullCause::Pinned));
        }
    }
    Ok(())
}

fn pinned_fit<'a>(
    tiers: &Tiers,
    index: &Index,
    puts: impl Iterator<Item = (&'a [u8], u64)>,
) -> bool {
    let (mut bytes, mut memory) = (0, 0);
    for tally in tiers.keyspaces.placed(Placement::Fast).into_iter().map(|id| index.tally(id)) {
        bytes += tally.value_bytes;
        memory += tally.key_bytes + ENTRY_MEMORY * tally.values;
    }
    // Only the last put of a key stays.
    for (key, len) in BTreeMap::from_iter(puts) {
        bytes += len + 2 * key.len() as u64 + RECORD_OVERHEAD;
        match index.get(key).map(|entry| entry.versions[0]).filter(|old| old.version.is_value()) {
            Some(old) => {
                bytes = bytes.saturating_sub(index.segments.footprint(old.place, key.len()))
            }
            None => memory += key.len() as u64 + ENTRY_MEMORY,
        }
    }
    is_within_half(tiers, bytes, memory)
}

fn is_within_half(tiers: &Tiers, bytes: u64, memory: u64) -> bool {
    bytes <= tiers.budget.pinned && memory <= tiers.budget.index / 2
}

/// Brings all of a keyspace, which has just been made always fast, to the fast tier.
pub(super) fn pin(writer: Writer<'_>, keyspace: KeyspaceId) -> Result<()> {
    let Writer { tiers, background, .. } = writer;
    background.migrator.lock().finish_job(tiers, &background.merger)?;
    if !pinned_fit(tiers, &tiers.log.index.read(), std::iter::empty()) {
        return Err(tiers.full(FullCause::Pinned));
    }
    promote_range(writer, keyspace.prefix(&[]))
}

/// Promotes the cold records of `range`, and warms the others as a read would.
pub(crate) fn promote_range(writer: Writer<'_>, range: KeyRange) -> Result<()> {
    let tiers = writer.tiers;
    tiers.log.disk.check_writable()?;
    let read_point = tiers.hold_read_point();
    let promoted = promote_each(
        writer,
        range,
        ReadView { read_point: Some(read_point), warms: false, ..tiers.latest() },
    );
    tiers.release_read_point(read_point);
    tiers.wakers.log.wake();
    promoted
}

fn promote_each(writer: Writer<'_>, range: KeyRange, view: ReadView) -> Result<()> {
    let tiers = writer.tiers;
    let (mut scanner, mut bytes, mut memory) = (Scanner::new(range, Direction::Forward), 0, 0);
    scanner.reads_hot_values = false;
    while let Some(Scanned { key, version, tier, value }) = scanner.next(tiers, view).transpose()? {
        // With the gate held nothing is written, so what is found now is the latest.
        let _turn = writer.gate.turn.lock();
        let index = tiers.log.index.read();
        let (entry, as_of) = (index.get(&key), index.visible);
        let is_current = tier == Tier::Slow && index.departed <= view.seq();
        drop(index);
        if let Some(entry) = entry {
            tiers.heat.touch(entry.slot, &key, KeyHash::of(&key));
            continue;
        }
        let found = match is_current {
            true => Some((version, value?)),
            false => {
                look_up(&tiers.slow.runs(), &[(&key, KeyHash::of(&key))], Seq::LATEST)?
                    .remove(0)
                    .found
            }
        };
        let Some((version, value)) = found.filter(|(version, _)| version.is_value()) else {
            continue;
        };
        bytes += promote_now(writer, &key, version, tiers.intact(version, value)?, as_of)?;
        memory += key.len() as u64 + ENTRY_MEMORY;
        // More would only push the start of the range out again.
        if !is_within_half(tiers, bytes, memory) {
            return Err(tiers.full(FullCause::Pinned));
        }
    }
    Ok(())
}

/// The caller holds the gate. Returns the bytes that the record takes.
fn promote_now(
    writer: Writer<'_>,
    key: &[u8],
    version: Version,
    value: Bytes,
    as_of: Seq,
) -> Result<u64> {
    let tiers = writer.tiers;
    let stored_len = StoredValue::new(&value).len();
    if tiers.keyspaces.placement_of(key) == Placement::Fast {
        check_pinned(writer, [(key, stored_len)].into_iter())?;
    }
    let cell = tiers.heat.arrival(key, KeyHash::of(key));
    let promotion = Promotion { key: key.into(), version, value, cell, as_of };
    while let Some(need) = promotion.install(tiers)? {
        make_room(writer, need)?;
    }
    Ok(stored_len + 2 * key.len() as u64 + RECORD_OVERHEAD)
}
