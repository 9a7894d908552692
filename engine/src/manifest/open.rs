//! Checking that two devices are the halves of one store, and recovering it.

use std::path::Path;
use std::sync::Arc;

use thermocline_devices::spare_cores;

use super::Devices;
use super::create::{Bootstrap, create};
use super::journal::Root;
use super::superblock::{Found, MAX_SECTOR, Superblock, flawed_slots, inspect};
use super::{Claimant, Label, ManifestWriter};
use crate::cache::Caches;
use crate::config::Config;
use crate::device::{Disk, OpenMode, Storage};
use crate::fast::FastRuns;
use crate::heat::{Capacity, HeatTable};
use crate::ids::{IdSource, Offset};
use crate::layout::{Budget, Sizes};
use crate::log::{Log, Recovery};
use crate::runs::{Codec, PageCache, RunContext, Staffing};
use crate::slow::SlowTier;
use crate::{ColdCodec, Error, Result, Tier, TierProblem};

/// A recovered store. Nothing may be appended to it before a manifest is committed.
pub(crate) struct Opened {
    pub(crate) log: Arc<Log>,
    pub(crate) fast: FastRuns,
    pub(crate) slow: SlowTier,
    pub(crate) heat: HeatTable,
    pub(crate) budget: Budget,
    pub(crate) context: RunContext,
    pub(crate) writer: ManifestWriter,
    pub(crate) label: Label,
}

/// Writes nothing until both tiers, and the options, are known to be right.
pub(crate) fn open(directory: &Path, devices: Devices<'_>, config: &Config) -> Result<Opened> {
    let may_write = config.may_write();
    let (fast, slow) =
        (Disk::new(devices.fast, Tier::Fast, may_write), Storage::new(devices.slow, may_write));
    for disk in [&fast].into_iter().chain(slow.disk()) {
        check_device(disk, config)?;
    }
    let found = find(&fast, &slow, devices.claimant.as_deref())?;
    if found.is_none() && !config.may_create() {
        return Err(Error::NoStore { path: directory.into() });
    }
    let sizes = match &found {
        None => Sizes::for_new_store(config, &fast, slow.disk())?,
        Some(Bootstrap { root: Root { geometry, .. }, manifest, .. }) => {
            let (fast_capacity, slow_capacity) = (manifest.log.capacity, manifest.slow.capacity);
            let stored = Sizes { geometry: *geometry, fast_capacity, slow_capacity };
            let ends = [geometry.tier_size(manifest.log.grown as usize), manifest.slow.end().0];
            Sizes::for_reopening(config, &fast, slow.disk(), &stored, ends)?
        }
    };
    let budget = Budget::new(config.memory, &sizes)?;
    let staging = (devices.staging)(sizes.geometry.staging_size())?;
    let Bootstrap { mut superblock, root, mut manifest, mut label } = match found {
        Some(roots) => roots,
        None => create(&fast, &slow, devices.new_id, &sizes)?,
    };
    if let Some(claimant) = devices.claimant.filter(|_| may_write) {
        let owner = claimant.as_owner()?;
        superblock.owner = Some(owner.clone());
        label.set_owner(owner);
    }

    // A killed process may have left the superblock unsynced. Until it is durable, the space that
    // it calls free may still belong to the one before.
    if may_write {
        fast.sync()?;
    }
    let (store, ids) = (superblock.store, Arc::new(IdSource::after(manifest.last_id)));
    if slow.bucket().is_some() {
        // Two copies of a store that open at the same moment must not give objects the same names.
        ids.scatter(xxhash_rust::xxh3::xxh3_64(&devices.new_id.0.to_le_bytes()));
    }
    let heat = HeatTable::new(config.policy, Capacity::empty(1), manifest.clock);
    heat.limit_history(budget.history);
    manifest.log.capacity = sizes.fast_capacity;
    let caches = Arc::new(Caches::new(budget.caches(budget.buffers), budget.least_block_cache));
    let recovery = Recovery {
        in_runs: manifest.segments_in_runs(sizes.geometry),
        disk: fast,
        staging,
        geometry: sizes.geometry,
        store,
        ids: ids.clone(),
        caches: caches.clone(),
        state: manifest.log,
        manifest: root.segments,
        mode: config.mode,
    };
    let log = Arc::new(recovery.run(|| heat.allocate(), &mut Vec::new())?);
    log.space.lock().find_holes(&log.disk)?;
    let context = RunContext {
        id: store,
        ids: ids.clone(),
        pages: PageCache::new(budget.least_filters).into(),
        caches,
        dense_codec: match config.cold_codec {
            ColdCodec::Gzip => Codec::Gzip,
            #[cfg(feature = "zstd")]
            ColdCodec::Zstd => Codec::Zstd,
        },
        staffing: match devices.threads {
            true => Staffing { most_threads: config.compression_threads, spare_cores },
            false => Staffing::ALONE,
        },
    };
    // What a salvage leaves out of the fast tier, the slow one may still have.
    let coverage =
        if config.mode == OpenMode::Salvage { Arc::default() } else { manifest.coverage };
    let fast = FastRuns::open(log.clone(), budget.fast, context.clone(), &manifest.fast, coverage);
    let (copies, threads) = (Some(log.clone()), devices.threads);
    let slow = SlowTier::open(slow, budget.slow, context.clone(), &manifest.slow, copies, threads)?;
    let writer = ManifestWriter::new(superblock, ids);
    Ok(Opened { log, fast, slow, heat, budget, context, writer, label })
}

/// For when the other tier does not exist: only if this one is not in use may that be created.
pub(crate) fn fast_is_in_use(fast: &Disk) -> Result<bool> {
    inspect(fast).map(is_in_use)
}

/// The same, for the slow tier.
pub(crate) fn slow_is_in_use(slow: &Storage) -> Result<bool> {
    Label::inspect(slow, None).map(is_in_use)
}

fn is_in_use(found: Found) -> bool {
    matches!(found, Found::Tier(superblock) if !is_from_unfinished_creation(&superblock))
}

fn is_from_unfinished_creation(superblock: &Superblock) -> bool {
    superblock.tier == Tier::Slow
        && Label::decode(superblock.clone()).is_some_and(|label| label.is_first())
}

pub(crate) fn check_device(disk: &Disk, config: &Config) -> Result<()> {
    let (info, path) = (disk.info(), disk.path().display());
    if info.sector > MAX_SECTOR {
        let problem = format!(
            "{path} has sectors of {} bytes; use a disk with {MAX_SECTOR} or less",
            info.sector
        );
        return Err(Error::invalid_options(problem));
    }
    match &info.fallback_reason {
        Some(reason) if config.require_direct_io => Err(Error::invalid_options(format!(
            "{path} cannot use io_uring with O_DIRECT ({reason}); allow them, or turn off `require_direct_io`"
        ))),
        _ => Ok(()),
    }
}

/// `None` if there is no store yet.
fn find(fast: &Disk, slow: &Storage, claimant: Option<&dyn Claimant>) -> Result<Option<Bootstrap>> {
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
        (Found::Tier(superblock), Found::Tier(label)) if label.store != superblock.store => {
            Err(slow.wrong(TierProblem::OtherStore))
        }
        (Found::Tier(superblock), Found::Tier(label)) => {
            // A copy is soon outdated too, but being a copy is what its user has to know.
            if let Some(claimant) = claimant {
                claimant.check(superblock.owner.as_ref(), label.owner.as_ref())?;
            }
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
    slow: &Storage,
    superblock: Superblock,
    label: Superblock,
) -> Result<Bootstrap> {
    let mut label = Label::expect(slow, label)?;
    let root = Root::decode(&superblock.body, superblock.format)
        .ok_or_else(|| fast.damaged(Offset(0), "the superblock"))?;
    let manifest = root.read(fast)?;
    if let Some(tier) = label.outdated_tier(manifest.slow.commit) {
        let problem = TierProblem::Outdated;
        return Err(if tier == Tier::Fast { fast.wrong(problem) } else { slow.wrong(problem) });
    }
    fast.check_reaches(root.geometry.tier_size(manifest.log.grown as usize))?;
    if let Some(disk) = slow.disk() {
        disk.check_reaches(manifest.slow.end().0)?;
        label.has_flawed_slot = !flawed_slots(disk)?.is_empty();
    }
    Ok(Bootstrap { superblock, root, manifest, label })
}
