//! The superblocks and the manifest, as `check` and `salvage` need them.

use std::sync::Arc;

use super::Label;
use super::contents::Manifest;
use super::devices::OpenStaging;
use super::journal::Root;
use super::superblock::{Found, Superblock, flawed_slots, inspect};
use crate::cache::Caches;
use crate::device::{Disk, OpenMode, Storage};
use crate::fast::FastRuns;
use crate::ids::{IdSource, Offset, Slot, StoreId};
use crate::layout::Shape;
use crate::log::{Log, Recovery};
use crate::runs::{Codec, PageCache, RunContext, RunSetState, Staffing};
use crate::slow::{SlowTier, discover};
use crate::{Error, Result, Tier, TierProblem};

const EXTENT_MEMORY: u64 = 1 << 20;
const FILTER_MEMORY: u64 = 128 << 20;

/// Finds damage to the copies that opening can do without.
pub(crate) fn verify(fast: &Disk, slow: &Storage) -> Result<Vec<Error>> {
    let (_, root, manifest) = read_manifest(fast)?;
    let mut findings = root.damaged_copies(fast);
    // After power loss, a torn superblock is no damage.
    for disk in [fast].into_iter().chain(slow.disk()).filter(|_| manifest.log.is_closed()) {
        findings.extend(
            flawed_slots(disk)?
                .into_iter()
                .map(|slot| disk.damaged(slot, "a copy of a superblock")),
        );
    }
    Ok(findings)
}

/// What can still be opened of a store.
pub(crate) struct ReadableTiers {
    pub(crate) fast: Option<(Arc<Log>, FastRuns)>,
    pub(crate) slow: Option<SlowTier>,
    pub(crate) problems: Vec<Error>,
    /// Some of what the fast tier held is not in `fast`.
    pub(crate) is_partial: bool,
}

impl ReadableTiers {
    /// Fails only if neither tier is of any use.
    pub(crate) fn open(
        fast: Result<Disk>,
        slow: Result<Storage>,
        staging: OpenStaging<'_>,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<Self> {
        let owner = fast.as_ref().ok().and_then(|disk| Some(superblock_of(disk).ok()?.store));
        let slow = slow.map(|storage| {
            let label = Label::inspect(&storage, owner);
            (
                label.and_then(|found| of_tier(found, Tier::Slow).map_err(|it| storage.wrong(it))),
                storage,
            )
        });
        let label =
            slow.as_ref().ok().and_then(|(superblock, _)| superblock.as_ref().ok().cloned());
        let mut problems = Vec::new();
        let (fast, store, mut state) =
            match fast.and_then(|disk| recover(disk, label.as_ref(), staging, &mut problems)) {
                Ok((fast, superblock, state)) => (Some(fast), Some(superblock.store), Some(state)),
                Err(error) => {
                    problems.push(error);
                    (None, label.as_ref().map(|label| label.store), None)
                }
            };
        let is_partial = !problems.is_empty();

        let slow = slow.and_then(|(superblock, storage)| {
            match (superblock, store) {
                (Ok(superblock), Some(store)) if superblock.store != store => {
                    return Err(storage.wrong(TierProblem::OtherStore));
                }
                (Err(error @ Error::Damaged { .. }), Some(_)) => problems.push(error),
                (superblock, _) => drop(superblock?),
            }
            let label = label.and_then(Label::decode);
            if state
                .take_if(|state| {
                    label.is_some_and(|label| label.outdated_tier(state.commit).is_some())
                })
                .is_some()
            {
                problems.push(storage.wrong(TierProblem::Outdated));
            }
            let (must_search, shape) = (state.is_none(), Shape::slow(u64::MAX, EXTENT_MEMORY));
            let (state, log) =
                (state.unwrap_or_default(), fast.as_ref().map(|(log, _)| log.clone()));
            let slow = SlowTier::open(
                storage,
                shape,
                context(store.unwrap_or_default()),
                &state,
                log,
                false,
            )?;
            if must_search {
                problems.extend(discover(&slow, progress)?);
            }
            Ok((slow, must_search))
        });
        match slow {
            Ok((slow, searched)) => {
                Ok(Self { fast, slow: Some(slow), problems, is_partial: is_partial || searched })
            }
            Err(error) if fast.is_none() => Err(error),
            Err(error) => {
                problems.push(error);
                Ok(Self { fast, slow: None, problems, is_partial })
            }
        }
    }
}

/// A fast tier from before the slow tier's last migration is refused: it would hide newer values.
fn recover(
    disk: Disk,
    label: Option<&Superblock>,
    staging: OpenStaging<'_>,
    problems: &mut Vec<Error>,
) -> Result<((Arc<Log>, FastRuns), Superblock, RunSetState)> {
    let (superblock, root, mut manifest) = read_manifest(&disk)?;
    manifest.log.grown = manifest.log.grown.min(root.geometry.segments_in(disk.size()?) as u32);
    let label =
        label.filter(|label| label.store == superblock.store).cloned().and_then(Label::decode);
    if label.and_then(|label| label.outdated_tier(manifest.slow.commit)) == Some(Tier::Fast) {
        return Err(disk.wrong(TierProblem::Outdated));
    }
    let shape = Shape::fast(manifest.log.capacity, root.geometry);
    let recovery = Recovery {
        // An audit reads each segment once, and needs no image of any.
        caches: Caches::new(0, 0).into(),
        in_runs: manifest.segments_in_runs(root.geometry),
        disk,
        staging: staging(root.geometry.staging_size())?,
        geometry: root.geometry,
        store: superblock.store,
        ids: Arc::new(IdSource::after(manifest.last_id)),
        state: manifest.log,
        manifest: root.segments,
        mode: OpenMode::Salvage,
    };
    let log = Arc::new(recovery.run(|| Slot(0), problems)?);
    let runs = FastRuns::open(
        log.clone(),
        shape,
        context(superblock.store),
        &manifest.fast,
        Default::default(),
    );
    Ok(((log, runs), superblock, manifest.slow))
}

fn context(id: StoreId) -> RunContext {
    let (pages, caches) = (PageCache::new(FILTER_MEMORY).into(), Caches::new(0, 0).into());
    RunContext {
        id,
        ids: IdSource::after(0).into(),
        pages,
        caches,
        dense_codec: Codec::Gzip,
        staffing: Staffing::ALONE,
    }
}

fn superblock_of(disk: &Disk) -> Result<Superblock> {
    of_tier(inspect(disk)?, disk.tier()).map_err(|problem| disk.wrong(problem))
}

fn of_tier(found: Found, tier: Tier) -> Result<Superblock, TierProblem> {
    match found {
        Found::Tier(superblock) if superblock.tier == tier => Ok(superblock),
        Found::Tier(_) => Err(TierProblem::Swapped),
        Found::Blank => Err(TierProblem::Missing),
    }
}

fn read_manifest(fast: &Disk) -> Result<(Superblock, Root, Manifest)> {
    let superblock = superblock_of(fast)?;
    let root = Root::decode(&superblock.body, superblock.format)
        .ok_or_else(|| fast.damaged(Offset(0), "the superblock"))?;
    let manifest = root.read(fast)?;
    Ok((superblock, root, manifest))
}
