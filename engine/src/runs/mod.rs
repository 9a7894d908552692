//! Immutable sorted runs, made of blocks and stored in extents.
//!
//! Nothing here knows which tier it is on: a [`RunStore`] is given a shape and a space.
//!
//! Runs are kept newest first, and every version of a key in one run is newer than every version
//! of it in a later one. So a lookup stops at the first run that has a version for it.

mod block;
mod block_rows;
mod block_walk;
mod bloom;
mod bounds;
mod codec;
mod crew;
mod cursor;
mod estimate;
mod extent;
mod extent_builder;
mod extent_info;
mod fences;
mod held_blocks;
mod index_builder;
mod lookup;
mod makeup;
mod merge;
mod merge_plan;
#[cfg(any(test, feature = "fuzzing"))]
#[path = "../../mutation/runs.rs"]
pub(crate) mod mutation;
mod neighbourhood;
mod page;
mod page_cache;
mod purge;
mod range_filter;
mod range_filter_demand;
mod read_style;
mod run;
mod run_cursor;
mod run_set;
mod sample;
mod sections;
mod shortcut;
mod space;
mod state;
#[cfg(feature = "internals")]
mod verify;
mod waste;
mod witnesses;
mod writer;

use std::sync::Arc;

use crate::cache::Caches;
use crate::ids::{IdSource, StoreId};
use crate::layout::Shape;
pub(crate) use block::Row;
pub(crate) use block_walk::Gap;
pub(crate) use codec::Codec;
pub(crate) use crew::Staffing;
pub(crate) use cursor::{MergedCursor, Seen};
pub(crate) use estimate::estimate;
pub(crate) use extent::Extent;
#[cfg(feature = "internals")]
pub(crate) use extent_info::EXTENT_HEADER_LEN;
pub(crate) use extent_info::ExtentInfo;
pub(crate) use held_blocks::HeldBlocks;
pub(crate) use lookup::{Lookup, LookupOptions, get, multi_get};
pub(crate) use merge::{Merge, MergedSlice};
pub(crate) use merge_plan::{Urgency, plan_full_merge, plan_merge, plan_merge_by_size};
pub(crate) use neighbourhood::Neighbourhood;
pub(crate) use page_cache::PageCache;
pub(crate) use purge::{Purge, WORTHWHILE, plan_purge, replace_pieces, rewrite};
pub(crate) use run::{Piece, Run};
pub(crate) use run_set::{CurrentRuns, RunSet};
pub(crate) use sample::{SampledBlock, sample_blocks};
pub(crate) use sections::Section;
pub(crate) use space::{ExtentBytes, MAX_SPANS, Purpose, Space, Spans};
pub(crate) use state::RunSetState;
#[cfg(feature = "internals")]
pub(crate) use verify::{read_bounds, verify_extent};
pub(crate) use witnesses::witnesses;
pub(crate) use writer::{RunWriter, WriteError, Written};

/// What the runs of both tiers have in common.
#[derive(Clone)]
pub(crate) struct RunContext {
    pub(crate) id: StoreId,
    pub(crate) ids: Arc<IdSource>,
    pub(crate) pages: Arc<PageCache>,
    pub(crate) caches: Arc<Caches>,
    /// What runs are recompressed with.
    pub(crate) dense_codec: Codec,
    pub(crate) staffing: Staffing,
}

/// What the runs of one tier have in common. Each of their extents holds it.
pub(crate) struct RunStore {
    pub(crate) shape: Shape,
    pub(crate) space: Arc<dyn Space>,
    pub(crate) id: StoreId,
    pub(crate) wasted: waste::WastedReads,
    pub(crate) range_filter_demand: range_filter_demand::RangeFilterDemand,
    ids: Arc<IdSource>,
    pages: Arc<PageCache>,
    caches: Arc<Caches>,
    dense_codec: Codec,
    staffing: Staffing,
}

impl RunStore {
    pub(crate) fn new(shape: Shape, space: Arc<dyn Space>, context: RunContext) -> Arc<Self> {
        let RunContext { id, ids, pages, caches, dense_codec, staffing } = context;
        let (wasted, range_filter_demand) = Default::default();
        Arc::new(Self {
            shape,
            space,
            id,
            wasted,
            range_filter_demand,
            ids,
            pages,
            caches,
            dense_codec,
            staffing,
        })
    }
}
