//! Immutable sorted runs, made of blocks and stored in extents.
//!
//! Nothing here knows which tier it is on: a [`RunStore`] is given a shape and a space.
//!
//! Runs are kept newest first, and every version of a key in one run is newer than every version
//! of it in a later one. So a lookup stops at the first run that has a version for it.

mod block;
mod bloom;
mod codec;
mod cursor;
mod estimate;
mod extent;
mod extent_info;
mod index;
mod lookup;
mod merge;
mod merge_plan;
#[cfg(test)]
#[path = "../../mutation/runs.rs"]
mod mutation_tests;
mod purge;
mod range_filter;
mod run;
mod run_cursor;
mod sections;
mod space;
#[cfg(feature = "internals")]
mod verify;
mod writer;

use std::sync::Arc;

use crate::ids::{IdSource, StoreId};
use crate::layout::Shape;
pub(crate) use block::Row;
pub(crate) use codec::Codec;
pub(crate) use cursor::MergedCursor;
pub(crate) use estimate::estimate;
pub(crate) use extent::Extent;
#[cfg(feature = "internals")]
pub(crate) use extent_info::EXTENT_HEADER_LEN;
pub(crate) use extent_info::ExtentInfo;
pub(crate) use lookup::{Lookup, look_up};
pub(crate) use merge::{Merge, MergedSlice};
pub(crate) use merge_plan::{Urgency, plan_merge};
pub(crate) use purge::{Purge, plan_purge, replace_extents, rewrite};
pub(crate) use run::{Run, RunSet, RunSetState};
pub(crate) use sections::{Section, SectionCache, SectionCopies};
pub(crate) use space::{ExtentBytes, MAX_SPANS, Purpose, Space, Spans};
#[cfg(feature = "internals")]
pub(crate) use verify::verify_extent;
pub(crate) use writer::{RunWriter, WriteError, Written};

/// What the runs of one tier have in common. Each of their extents holds it.
pub(crate) struct RunStore {
    pub(crate) shape: Shape,
    pub(crate) space: Arc<dyn Space>,
    pub(crate) sections: SectionCache,
    pub(crate) id: StoreId,
    pub(crate) ids: Arc<IdSource>,
}
