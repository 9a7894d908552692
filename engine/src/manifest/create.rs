//! Making two blank devices a store.
//!
//! The fast tier's superblock is written last. Until then the devices count as blank, so a
//! creation that is cut short is simply begun again.

use super::Label;
use super::contents::Manifest;
use super::journal::Root;
use super::superblock::{self, Superblock};
use crate::device::{Disk, Storage};
use crate::ids::{SegmentId, StoreId};
use crate::layout::Geometry;
use crate::layout::Sizes;
use crate::log::LogState;
use crate::runs::RunSetState;
use crate::{Result, Tier};

/// What is known of a store once its manifest has been read or first written.
pub(super) struct Bootstrap {
    pub(super) superblock: Superblock,
    pub(super) root: Root,
    pub(super) manifest: Manifest,
    pub(super) label: Label,
}

pub(super) fn create(
    fast: &Disk,
    slow: &Storage,
    store: StoreId,
    sizes: &Sizes,
) -> Result<Bootstrap> {
    let geometry = sizes.geometry;
    let mut state = LogState::empty(sizes.fast_capacity);
    state.grown = Geometry::MIN_GROWN;
    [fast].into_iter().chain(slow.disk()).try_for_each(superblock::claim)?;
    superblock::reserve(fast, geometry.tier_size(state.grown as usize))?;

    let label = Label::create(slow, store)?;
    let manifest = Manifest {
        log: state,
        slow: RunSetState::empty(sizes.slow_capacity),
        ..Manifest::default()
    };
    let root =
        Root::write(fast, geometry, vec![SegmentId(0)], &manifest.encode(&Manifest::default()))?;
    fast.sync()?;
    let mut superblock = Superblock::unwritten(store, Tier::Fast);
    superblock.replace(fast, root.encode())?;
    Ok(Bootstrap { superblock, root, manifest, label })
}
