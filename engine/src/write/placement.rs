//! Moving records because the caller says so, not because of their heat.

use std::collections::BTreeMap;

use super::Writer;
use super::room::make_room;
use crate::background::Promotion;
use crate::keys::{Direction, KeyHash, KeyRange, KeyspaceId};
use crate::log::{Index, StoredValue};
use crate::read::{Layer, Scanned, Scanner};
use crate::runs::{Lookup, LookupOptions};
use crate::tiers::{Layers, ReadView, Tiers, touch_row};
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
    let tally = index.placed.always_fast();
    let (mut bytes, mut memory) =
        (tally.value_bytes, tally.key_bytes + ENTRY_MEMORY * tally.values);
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
    bytes <= tiers.budget.pinned && memory <= tiers.budget.index / 2
}

/// Brings all of a keyspace, which has just been made always fast, into the log. It is never spilled.
pub(super) fn pin(writer: Writer<'_>, keyspace: KeyspaceId) -> Result<()> {
    let Writer { tiers, background, .. } = writer;
    background.migrator.lock().finish_job(tiers, &background.merger)?;
    if !pinned_fit(tiers, &tiers.log.index.read(), std::iter::empty()) {
        return Err(tiers.full(FullCause::Pinned));
    }
    promote_range(writer, keyspace.prefix(&[]))
}

/// Promotes the cold records of `range`, warms the others as a read would, and covers it.
pub(crate) fn promote_range(writer: Writer<'_>, range: KeyRange) -> Result<()> {
    let tiers = writer.tiers;
    tiers.log.disk.check_writable()?;
    let read_point = tiers.hold_read_point();
    let promoted = promote_each(
        writer,
        range.clone(),
        ReadView { read_point: Some(read_point), warms: false, ..tiers.latest() },
    );
    tiers.release_read_point(read_point);
    tiers.wakers.log.wake();
    let bytes = promoted?;
    // Nothing is covered beside an ingest, which holds the gate.
    drop(writer.gate.turn.lock());
    if range.is_empty() { Ok(()) } else { writer.background.cover_now(tiers, range, bytes) }
}

/// Returns the bytes of those that it has promoted.
fn promote_each(writer: Writer<'_>, range: KeyRange, view: ReadView) -> Result<u64> {
    let tiers = writer.tiers;
    let (mut scanner, mut bytes) = (Scanner::new(range, Direction::Forward), 0);
    scanner.reads_hot_values = false;
    while let Some(Scanned { key, version, layer, value }) =
        scanner.next(tiers, view).transpose()?
    {
        // With the gate held nothing is written, so what is found now is the latest.
        let _turn = writer.gate.turn.lock();
        let (index, hash) = (tiers.log.index.read(), KeyHash::of(&key));
        if let Some(entry) = index.get(&key) {
            tiers.heat.touch(entry.slot, &key, hash);
            continue;
        }
        let is_current = layer == Layer::SlowRuns && index.departed <= view.seq();
        let (layers, is_pinned) =
            (Layers::beneath(&index, tiers), tiers.keyspaces.placement_of(&key) == Placement::Fast);
        drop(index);
        let (version, value, is_copy) = match is_current {
            true => (version, value?, true),
            false => match layers.get(&key, hash, LookupOptions::QUIET)? {
                (Tier::Fast, Lookup { found: Some((row, extent)), .. }) if !is_pinned => {
                    touch_row(tiers, &extent, row.number, &key, hash);
                    continue;
                }
                (tier, Lookup { found: Some((row, _)), .. }) if row.version.is_value() => (
                    row.version,
                    tiers.intact(row.version, row.value)?,
                    row.is_copy || tier == Tier::Slow,
                ),
                _ => continue,
            },
        };
        // Its range delete could become a tombstone and leave the log, all without a later commit.
        if layers.deletes.deleted_at(&key, version.seq).is_some() {
            continue;
        }
        let (cell, as_of) = (tiers.heat.arrival(&key, hash), layers.as_of);
        // Making room may have to free the extents that they hold.
        drop(layers);
        bytes += promote_now(
            writer,
            Promotion { key: key[..].into(), version, value, cell, as_of, is_copy },
        )?;
        // More would only push the start of the range out again.
        if bytes > tiers.budget.pinned {
            return Err(tiers.full(FullCause::Pinned));
        }
    }
    Ok(bytes)
}

/// The caller holds the gate. Returns the bytes that the record takes.
fn promote_now(writer: Writer<'_>, promotion: Promotion) -> Result<u64> {
    let (key, stored_len) = (&promotion.key[..], StoredValue::new(&promotion.value).len());
    if writer.tiers.keyspaces.placement_of(key) == Placement::Fast {
        check_pinned(writer, [(key, stored_len)].into_iter())?;
    }
    while let Some(need) = promotion.install(writer.tiers)? {
        make_room(writer, need)?;
    }
    Ok(stored_len + 2 * key.len() as u64 + RECORD_OVERHEAD)
}
