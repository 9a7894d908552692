//! Creating, dropping and placing keyspaces.

use std::sync::Arc;

use super::{Change, Write, Writer, placement};
use crate::ids::Seq;
use crate::keys::KeyspaceId;
use crate::log::{Definition, Directive};
use crate::tiers::{KeyspaceState, Tiers, uncover};
use crate::{Error, FullCause, Placement, Result};

const MAX_NAME_LEN: usize = 255;

pub(crate) fn create(writer: Writer<'_>, name: &str) -> Result<Arc<KeyspaceState>> {
    let tiers = writer.tiers;
    // Opening one must not wait for an ingest, or for another's placement.
    if let Some(existing) = tiers.keyspaces.named(name).filter(|it| !it.is_dropped()) {
        return Ok(existing);
    }
    let mut last_id = tiers.keyspaces.changing.lock();
    if let Some(existing) = tiers.keyspaces.named(name) {
        return Ok(existing);
    }
    if !(1..=MAX_NAME_LEN).contains(&name.len()) {
        return Err(Error::InvalidName { name: name.into() });
    }
    // Definitions never leave the fast tier, so they must not crowd out the means to drop them.
    let has_room =
        tiers.keyspaces.memory() <= (tiers.budget.index / 4).min(tiers.budget.pinned / 2);
    let id = last_id.0.checked_add(1).map(KeyspaceId);
    let id = id.filter(|_| has_room).ok_or_else(|| tiers.full(FullCause::Keyspaces))?;
    *last_id = id;
    let definition = Definition { name: name.into(), placement: Placement::Automatic };
    let keyspace = tiers.keyspaces.prepare(id, &definition);
    commit_directive(writer, &keyspace, Directive::Define(id, definition))?;
    tiers.keyspaces.add(keyspace.clone());
    Ok(keyspace)
}

pub(crate) fn drop(writer: Writer<'_>, name: &str) -> Result<bool> {
    let tiers = writer.tiers;
    let _alone = tiers.keyspaces.changing.lock();
    let Some(keyspace) = tiers.keyspaces.named(name) else { return Ok(false) };
    let dropped = commit_directive(writer, &keyspace, Directive::Drop(keyspace.id));
    // The commit may be in force although its sync failed.
    if keyspace.is_dropped() {
        tiers.keyspaces.remove(keyspace.id);
        tiers.log.index.write().place(keyspace.id, Placement::Automatic);
        uncover(tiers, [keyspace.id.prefix(&[])]);
    }
    dropped.map(|()| true)
}

/// A keyspace is recorded as always fast only once all of it is there.
pub(crate) fn set_placement(
    writer: Writer<'_>,
    keyspace: &KeyspaceState,
    placement: Placement,
) -> Result<()> {
    let tiers = writer.tiers;
    let _alone = tiers.keyspaces.changing.lock();
    tiers.keyspaces.check(keyspace, Seq::LATEST)?;
    let before = place(tiers, keyspace, placement);
    if before == placement {
        return Ok(());
    }
    let definition = Definition { name: keyspace.name.to_string(), placement };
    let moved = match placement {
        Placement::Fast => placement::pin(writer, keyspace.id),
        _ => Ok(()),
    };
    // It was covered whatever its heat, and must not now be kept as one range.
    if before == Placement::Fast {
        uncover(tiers, [keyspace.id.prefix(&[])]);
    }
    let placed = moved.and_then(|()| {
        commit_directive(writer, keyspace, Directive::Define(keyspace.id, definition))
    });
    tiers.wakers.migrator.wake();
    placed.inspect_err(|_| _ = place(tiers, keyspace, before))
}

/// Returns the placement before.
fn place(tiers: &Tiers, keyspace: &KeyspaceState, placement: Placement) -> Placement {
    tiers.log.index.write().place(keyspace.id, placement);
    tiers.keyspaces.place(keyspace, placement)
}

fn commit_directive(
    writer: Writer<'_>,
    keyspace: &KeyspaceState,
    directive: Directive,
) -> Result<()> {
    writer.commit(&[Write { keyspace, change: Change::Directive(directive) }])
}
