//! The names of the records that the engine keeps in the log for itself.

use crate::encoding::{Decoder, Put};
use crate::ids::{ExtentId, Generation};
use crate::keys::Key;

/// What a note is about. It is dropped with its subject.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum NoteId {
    /// A copy of an extent's index.
    ExtentIndex(ExtentId),
    /// The heat of a segment's records.
    Heat(Generation),
    /// A copy of an extent's range filter.
    RangeFilter(ExtentId),
    /// A slice of the access log.
    Slice(u64),
    /// The heat of the rows in an extent of a fast run.
    RowHeat(ExtentId),
    /// The heat of the covered ranges.
    RangeHeat,
}

impl NoteId {
    pub(super) const KEY_LEN: usize = 9;

    pub(crate) fn key(self) -> Key {
        let (subject, id) = match self {
            Self::ExtentIndex(extent) => (0, extent.0),
            Self::Heat(generation) => (1, generation.0),
            Self::RangeFilter(extent) => (2, extent.0),
            Self::Slice(number) => (3, number),
            Self::RowHeat(extent) => (4, extent.0),
            Self::RangeHeat => (5, 0),
        };
        let mut key = Key::new();
        key.put_u8(subject);
        key.put_u64(id);
        key
    }

    pub(crate) fn from_key(key: &[u8]) -> Option<Self> {
        let mut reader = Decoder(key);
        match (reader.u8()?, reader.u64()?) {
            (0, id) => Some(Self::ExtentIndex(ExtentId(id))),
            (1, id) => Some(Self::Heat(Generation(id))),
            (2, id) => Some(Self::RangeFilter(ExtentId(id))),
            (3, number) => Some(Self::Slice(number)),
            (4, id) => Some(Self::RowHeat(ExtentId(id))),
            (5, 0) => Some(Self::RangeHeat),
            _ => None,
        }
    }
}
