//! The fast tier: a log of segments that is itself the store, and an index of it in memory.
//!
//! Locks are taken in this order: the log's tail, the index, the ring.

mod checkpoint;
#[cfg(test)]
mod decoder_tests;
mod directive;
mod filling;
mod frame;
mod group_sync;
mod index;
mod log;
mod packed;
mod read;
mod recover;
mod replay;
mod ring;
mod segment;
mod space;
mod state;
mod summary;
mod survivors;
mod usage;
mod value;
mod verify;
mod walk;

use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use crate::base::{Disk, IdSource, StoreId};
pub(crate) use directive::{Definition, Directive};
pub(crate) use frame::{Head, Record, Role};
pub(crate) use index::{Entry, Index, Located, NoteId};
pub(crate) use log::LogWriter;
pub(crate) use recover::Recovery;
pub(crate) use ring::staging_size;
pub(crate) use segment::{Geometry, Pinned, Place, Segment};
pub(crate) use state::FastState;
pub(crate) use survivors::{Installed, Survivors};
pub(crate) use usage::Usage;
pub(crate) use value::{StoredValue, plain_value};

pub(crate) struct FastTier {
    pub(crate) disk: Disk,
    pub(crate) geometry: Geometry,
    pub(crate) index: RwLock<Index>,
    pub(crate) space: Mutex<space::Space>,
    store: StoreId,
    ids: Arc<IdSource>,
    tail: Mutex<log::Tail>,
    ring: ring::Ring,
    group_sync: group_sync::GroupSync,
}
