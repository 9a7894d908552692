//! Checking that two devices are the halves of one store, and recovering it.

use std::path::Path;
use std::sync::Arc;

use super::contents::Root;
use super::create::{Roots, create};
use super::superblock::{Found, MAX_SECTOR, Superblock, flawed_slots, inspect};
use super::{Label, ManifestWriter};
use crate::base::{Disk, IdSource, Offset};
use crate::fast::{FastTier, Recovery, staging_size};
use crate::heat::{Capacity, Heat};
use crate::slow::SlowTier;
use crate::store::{Budget, Media, Sizes};
use crate::{Error, Options, Result, Tier, TierProblem};

/// A recovered store. Nothing may be appended to it before a manifest is committed.
pub(crate) struct Opened {
    pub(crate) fast: Arc<FastTier>,
    pub(crate) slow: SlowTier,
    pub(crate) heat: Heat,
    pub(crate) budget: Budget,
    pub(crate) ids: Arc<IdSource>,
    pub(crate) writer: ManifestWriter,
    pub(crate) label: Label,
}

/// Writes nothing until both tiers, and the options, are known to be right.
pub(crate) fn open(directory: &Path, media: Media<'_>, options: &Options) -> Result<Opened> {
    let may_write = options.may_write();
    let (fast, slow) = (
        Disk::new(media.fast, Tier::Fast, may_write),
        Disk::new(media.slow, Tier::Slow, may_write),
    );
    for disk in [&fast, &slow] {
        check_device(disk, options)?;
    }
    let found = find(&fast, &slow)?;
    if found.is_none() && !options.may_create() {
        return Err(Error::NoStore { path: directory.into() });
    }
    let sizes = match &found {
        None => Sizes::for_new_store(options, &fast, &slow)?,
        Some(Roots { root, manifest, .. }) => Sizes::for_reopening(
            options,
            &fast,
            &slow,
            root.geometry,
            &manifest.fast,
            &manifest.slow,
        )?,
    };
    let budget = Budget::new(options.memory, &sizes)?;
    let staging = (media.staging)(staging_size(sizes.geometry))?;
    let Roots { superblock, root, mut manifest, label } = match found {
        Some(roots) => roots,
        None => create(&fast, &slow, media.new_id, &sizes)?,
    };

    // A killed process may have left the superblock unsynced. Until it is durable, the space that
    // it calls free may still belong to the one before.
    if may_write {
        fast.sync()?;
    }
    let (store, ids) = (superblock.store, Arc::new(IdSource::after(manifest.last_id)));
    let heat = Heat::new(options.policy, Capacity { records: 1, is_full: false }, manifest.clock);
    manifest.fast.capacity = sizes.fast_capacity;
    let recovery = Recovery {
        disk: fast,
        staging,
        geometry: sizes.geometry,
        store,
        ids: ids.clone(),
        state: manifest.fast,
        manifest: root.segments,
        access: options.access,
    };
    let mut shape = budget.slow;
    shape.yields = media.threads;
    let fast = Arc::new(recovery.run(|| heat.allocate(), &mut Vec::new())?);
    let slow = SlowTier::open(slow, shape, store, ids.clone(), manifest.slow, fast.clone())?;
    Ok(Opened {
        fast,
        slow,
        heat,
        budget,
        writer: ManifestWriter { superblock, ids: ids.clone() },
        ids,
        label,
    })
}

/// For when one tier does not exist: fails unless the other is blank, so that it may be created.
pub(crate) fn check_lone_tier(present: &Disk, missing: Tier, path: &Path) -> Result<()> {
    match inspect(present)? {
        Found::Tier(superblock) if !is_from_unfinished_creation(&superblock) => {
            Err(Error::WrongTier {
                tier: missing,
                path: path.into(),
                problem: TierProblem::Missing,
            })
        }
        _ => Ok(()),
    }
}

fn is_from_unfinished_creation(superblock: &Superblock) -> bool {
    superblock.tier == Tier::Slow
        && Label::decode(superblock.clone()).is_some_and(|label| label.is_first())
}

fn check_device(disk: &Disk, options: &Options) -> Result<()> {
    let (info, path) = (disk.info(), disk.path().display());
    if info.sector > MAX_SECTOR {
        let problem = format!(
            "{path} has sectors of {} bytes; use a disk with {MAX_SECTOR} or less",
            info.sector
        );
        return Err(Error::invalid_options(problem));
    }
    match &info.fallback_reason {
        Some(reason) if options.require_direct_io => Err(Error::invalid_options(format!(
            "{path} cannot use io_uring with O_DIRECT ({reason}); allow them, or turn off `require_direct_io`"
        ))),
        _ => Ok(()),
    }
}

/// `None` if there is no store yet.
fn find(fast: &Disk, slow: &Disk) -> Result<Option<Roots>> {
    let (on_fast, on_slow) = match (inspect(fast), inspect(slow)) {
        // Too little is left of it to read, but its partner says what it was.
        (Err(Error::ForeignData { .. }), Ok(Found::Tier(_))) => return too_short_or_foreign(fast),
        (Ok(Found::Tier(_)), Err(Error::ForeignData { .. })) => return too_short_or_foreign(slow),
        (on_fast, on_slow) => (on_fast?, on_slow?),
    };
    for (disk, found) in [(fast, &on_fast), (slow, &on_slow)] {
        if matches!(found, Found::Tier(superblock) if superblock.tier != disk.tier()) {
            return Err(disk.wrong(TierProblem::Swapped));
        }
    }
    match (on_fast, on_slow) {
        (Found::Blank, Found::Blank) => Ok(None),
        (Found::Blank, Found::Tier(label)) if is_from_unfinished_creation(&label) => Ok(None),
        (Found::Blank, Found::Tier(_)) => Err(fast.wrong(TierProblem::Missing)),
        (Found::Tier(_), Found::Blank) => Err(slow.wrong(TierProblem::Missing)),
        (Found::Tier(superblock), Found::Tier(label)) => {
            read_roots(fast, slow, superblock, label).map(Some)
        }
    }
}

fn too_short_or_foreign<T>(disk: &Disk) -> Result<T> {
    disk.check_reaches(disk.info().alignment as u64)?;
    Err(Error::ForeignData { path: disk.path().into() })
}

fn read_roots(
    fast: &Disk,
    slow: &Disk,
    superblock: Superblock,
    label: Superblock,
) -> Result<Roots> {
    if label.store != superblock.store {
        return Err(slow.wrong(TierProblem::OtherStore));
    }
    let mut label =
        Label::decode(label).ok_or_else(|| slow.damaged(Offset(0), "the superblock"))?;
    label.has_flawed_slot = !flawed_slots(slow)?.is_empty();
    let root =
        Root::decode(&superblock.body).ok_or_else(|| fast.damaged(Offset(0), "the superblock"))?;
    let manifest = root.read(fast)?;
    if let Some(tier) = label.outdated_tier(manifest.slow.commit) {
        return Err(if tier == Tier::Fast { fast } else { slow }.wrong(TierProblem::Outdated));
    }
    fast.check_reaches(root.geometry.tier_size(manifest.fast.grown as usize))?;
    slow.check_reaches(manifest.slow.end().0)?;
    Ok(Roots { superblock, root, manifest, label })
}
