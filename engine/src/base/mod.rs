//! The vocabulary that both tiers share. It knows the insides of neither.

mod arena;
mod counter;
mod disk;
mod ids;
mod key;
mod medium;
mod objects;
mod range_deletes;
mod retention;
mod salt;
mod span;
mod traffic;
mod version;
pub(crate) mod wire;

pub(crate) use arena::Arena;
pub(crate) use counter::{Counter, Striped};
pub(crate) use disk::{Access, Chunk, Disk, HEADER_LEN};
pub(crate) use ids::{
    ExtentId, Generation, IdSource, KeyspaceId, LogPosition, MigrationId, Millis, Offset, Ordinal,
    RunId, SegmentId, Seq, Slot, SlowCommit, StoreId,
};
pub(crate) use key::{Direction, Key, KeyHash, KeyRange, common_prefix, separator, successor};
pub(crate) use medium::{Backing, Medium};
pub(crate) use objects::{Name, Objects};
pub(crate) use range_deletes::{RangeDelete, RangeDeletes};
pub(crate) use retention::{Moment, Retention};
pub(crate) use salt::Salt;
pub(crate) use span::Span;
pub(crate) use version::{Kind, Version, Versions};
