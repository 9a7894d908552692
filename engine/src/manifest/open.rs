//! Checking that two devices are the halves of one store, and recovering it.

use std::path::Path;
use std::sync::Arc;

use super::contents::Root;
use super::create::{Roots, create};
use super::superblock::{Found, MAX_SECTOR, Superblock, flawed_slots, inspect};
use super::{Label, ManifestWriter};
use crate::base::{Disk, IdSource, Medium, Offset};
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
    let (fast, slow) =
        (Disk::new(media.fast, Tier::Fast, may_write), Medium::new(media.slow, may_write));
    for disk in [&fast].into_iter().chain(slow.disk()) {
        check_device(disk, options)?;
    }
    let found = find(&fast, &slow)?;
    if found.is_none() && !options.may_create() {
        return Err(Error::NoStore { path: directory.into() });
    }
    let sizes = match &found {
        None => Sizes::for_new_store(options, &fast, slow.disk())?,
        Some(Roots { root, manifest, .. }) => Sizes::for_reopening(
            options,
            &fast,
            slow.disk(),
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
    if slow.bucket().is_some() {
        // Two copies of a store that open at the same moment must not give objects the same names.
        ids.scatter(xxhash_rust::xxh3::xxh3_64(&media.new_id.0.to_le_bytes()));
    }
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
    shape.yields = media.threads && slow.disk().is_some();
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

/// For when the other tier does not exist: only if this one is not in use may that be created.
pub(crate) fn fast_is_in_use(fast: &Disk) -> Result<bool> {
    inspect(fast).map(is_in_use)
}

/// The same, for the slow tier.
pub(crate) fn slow_is_in_use(slow: &Medium) -> Result<bool> {
    Label::inspect(slow, None).map(is_in_use)
}

fn is_in_use(found: Found) -> bool {
    matches!(found, Found::Tier(superblock) if !is_from_unfinished_creation(&superblock))
}

fn is_from_unfinished_creation(superblock: &Superblock) -> bool {
    superblock.tier == Tier::Slow
        && Label::decode(superblock.clone()).is_some_and(|label| label.is_first())
}

pub(crate) fn check_device(disk: &Disk, options: &Options) -> Result<()> {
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
fn find(fast: &Disk, slow: &Medium) -> Result<Option<Roots>> {
    let on_fast = inspect(fast);
    let store =
        if let Ok(Found::Tier(superblock)) = &on_fast { Some(superblock.store) } else { None };
    let (on_fast, on_slow) = match (on_fast, Label::inspect(slow, store), slow.disk()) {
        // Too little is left of it to read, but its partner says what it was.
        (Err(Error::ForeignData { .. }), Ok(Found::Tier(_)), _) => {
            return too_short_or_foreign(fast);
        }
        (Ok(Found::Tier(_)), Err(Error::ForeignData { .. }), Some(slow)) => {
            return too_short_or_foreign(slow);
        }
        (on_fast, on_slow, _) => (on_fast?, on_slow?),
    };
    if matches!(&on_fast, Found::Tier(superblock) if superblock.tier != Tier::Fast) {
        return Err(fast.wrong(TierProblem::Swapped));
    }
    if matches!(&on_slow, Found::Tier(label) if label.tier != Tier::Slow) {
        return Err(slow.wrong(TierProblem::Swapped));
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
    slow: &Medium,
    superblock: Superblock,
    label: Superblock,
) -> Result<Roots> {
    if label.store != superblock.store {
        return Err(slow.wrong(TierProblem::OtherStore));
    }
    let mut label = Label::expect(slow, label)?;
    let root =
        Root::decode(&superblock.body).ok_or_else(|| fast.damaged(Offset(0), "the superblock"))?;
    let manifest = root.read(fast)?;
    if let Some(tier) = label.outdated_tier(manifest.slow.commit) {
        let problem = TierProblem::Outdated;
        return Err(if tier == Tier::Fast { fast.wrong(problem) } else { slow.wrong(problem) });
    }
    fast.check_reaches(root.geometry.tier_size(manifest.fast.grown as usize))?;
    if let Some(disk) = slow.disk() {
        disk.check_reaches(manifest.slow.end().0)?;
        label.has_flawed_slot = !flawed_slots(disk)?.is_empty();
    }
    Ok(Roots { superblock, root, manifest, label })
}
