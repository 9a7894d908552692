//! The label in a bucket.
//!
//! A write that was given up may still land, so no label is ever written over. Each state has an
//! object of its own, whose name sorts after those of the states before.

use super::superblock::{Found, SLOT_LEN, Superblock, newest_in};
use crate::device::{ObjectName, Objects};
use crate::ids::{RunsCommit, StoreId};
use crate::{Error, Result, Tier, TierProblem};

/// Finds the latest label of `store`, or failing that of any other.
pub(super) fn inspect(objects: &Objects, store: Option<StoreId>) -> Result<Found> {
    let rank =
        |&(name, _): &(ObjectName, u64)| (Some(name.store()) == store, !is_first(name), name);
    let latest =
        || objects.list(ObjectName::LABELS).map(|labels| labels.into_iter().max_by_key(rank));
    let (name, size) = match latest()? {
        Some(label) => label,
        None => match refusal_without_a_label(objects, store)? {
            None => return Ok(Found::Blank),
            // What is there may be a label that was given up, and landed between the two listings.
            Some(refusal) => latest()?.ok_or(refusal)?,
        },
    };
    let damaged = || objects.damaged(name, 0, "the label");
    if size == 0 {
        return Err(damaged());
    }
    let slot = objects.read(name, 0..size.min(SLOT_LEN as u64))?;
    let superblock = newest_in(&slot, objects.path())?;
    superblock.filter(|found| found.store == name.store()).map(Found::Tier).ok_or_else(damaged)
}

/// Stores the label `name`, and fails if another opening has taken the bucket. `greatest` is of all
/// that this opening has tried to store. Once a change is committed, the labels before it go.
pub(super) fn publish(
    objects: &Objects,
    name: ObjectName,
    greatest: ObjectName,
    superblock: &Superblock,
) -> Result<()> {
    objects.write(name, &superblock.encode())?;
    let listed = objects.list(ObjectName::LABELS)?.into_iter().map(|(other, _)| other);
    let (own, others): (Vec<_>, Vec<_>) = listed.partition(|other| other.store() == name.store());
    let (prepared, committed) = states(name);
    if own.iter().any(|&other| other > greatest || states(other).1 > committed) {
        // Left there, it could be the greatest, and shut out the opening that has won.
        let _ = objects.delete((prepared > committed).then_some(name));
        let (path, problem) = (objects.path().into(), TierProblem::TakenOver);
        return Err(Error::WrongTier { tier: Tier::Slow, path, problem });
    }
    if prepared > committed {
        return Ok(());
    }
    // Another store's first label is what a creation leaves when it is cut short.
    let unfinished = others.into_iter().filter(|other| is_first(*other));
    objects.delete(own.into_iter().filter(|other| *other < name).chain(unfinished))
}

/// The labels go last, so that what is left by a failure is still known as the store's.
#[cfg(feature = "internals")]
pub(super) fn erase(objects: &Objects, store: StoreId) -> Result<()> {
    [ObjectName::EXTENTS, ObjectName::LABELS].into_iter().try_for_each(|kind| {
        let names = objects.list(kind)?.into_iter().map(|(name, _)| name);
        objects.delete(names.filter(|name| name.store() == store))
    })
}

/// Those that a label calls prepared and committed.
fn states(name: ObjectName) -> (RunsCommit, RunsCommit) {
    match name {
        ObjectName::Label { prepared, committed, .. } => (prepared, committed),
        ObjectName::Extent { .. } => Default::default(),
    }
}

fn is_first(name: ObjectName) -> bool {
    states(name).0 == RunsCommit::default()
}

/// `None` if the prefix is empty. Extents of `store` there mean that its label has been lost.
fn refusal_without_a_label(objects: &Objects, store: Option<StoreId>) -> Result<Option<Error>> {
    let mut page = objects.list_page("", None)?;
    while page.objects.is_empty() && !page.has_foreign {
        let Some(next) = page.next else { return Ok(None) };
        page = objects.list_page("", Some(next))?;
    }
    let path = objects.path().into();
    Ok(Some(match page.objects.iter().any(|(name, _)| Some(name.store()) == store) {
        true => {
            Error::Damaged { tier: Tier::Slow, path, offset: 0, part: "a label that is missing" }
        }
        false => Error::ForeignData { path },
    }))
}
