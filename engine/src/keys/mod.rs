//! Keys, their versions, and which of those somebody can still read.

mod empty_ranges;
mod expiries;
mod key;
mod range_deletes;
mod range_union;
mod retention;
mod version;

pub(crate) use empty_ranges::{EmptyRange, EmptyRanges};
pub(crate) use expiries::Expiries;
pub(crate) use key::{
    Direction, Key, KeyHash, KeyRange, KeyspaceId, common_prefix, compare, separator, successor,
};
pub(crate) use range_deletes::{RangeDelete, RangeDeletes};
pub(crate) use range_union::RangeUnion;
pub(crate) use retention::{ReadPoint, Retention};
pub(crate) use version::{Kind, Version, Versions};
