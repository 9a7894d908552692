//! Keys, their versions, and which of those somebody can still read.

mod key;
mod range_deletes;
mod retention;
mod version;

pub(crate) use key::{
    Direction, Key, KeyHash, KeyRange, KeyspaceId, common_prefix, separator, successor,
};
pub(crate) use range_deletes::{RangeDelete, RangeDeletes};
pub(crate) use retention::{ReadPoint, Retention};
pub(crate) use version::{Kind, Version, Versions};
