//! One state of one key.

use crate::encoding::{Decoder, Put};
use crate::ids::{Millis, Seq};

/// Something for each version of one key, newest first. Few keys have more than one.
pub(crate) type Versions<T> = smallvec::SmallVec<[T; 2]>;

/// What a version says of its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Value = 0,
    Tombstone = 1,
    /// The value was found damaged on the fast tier, and the offset of the damage stands in its
    /// place. It shadows older versions as the value did, so that none of them is served instead.
    Lost = 2,
}

impl Kind {
    /// What a version becomes once its record is found damaged. A tombstone has nothing to lose.
    pub(crate) fn damaged(self) -> Self {
        if self == Self::Tombstone { self } else { Self::Lost }
    }
}

/// Everything about a version but its key and value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Version {
    pub(crate) seq: Seq,
    pub(crate) kind: Kind,
    pub(crate) expires: Option<Millis>,
}

impl Version {
    const KIND_MASK: u64 = 0b011;
    const COPY: u64 = 0b011;
    const EXPIRES: u64 = 0b100;
    const SEQ_SHIFT: u32 = 3;

    pub(crate) fn new(seq: Seq, kind: Kind) -> Self {
        Self { seq, kind, expires: None }
    }

    /// Whether the key has no value at the time `now`, which is asked only if it matters.
    pub(crate) fn is_absent(&self, now: impl FnOnce() -> Millis) -> bool {
        self.kind == Kind::Tombstone || self.expires.is_some_and(|expires| expires <= now())
    }

    pub(crate) fn is_value(&self) -> bool {
        self.kind != Kind::Tombstone
    }

    #[inline]
    pub(crate) fn encode(&self, out: &mut impl Put) {
        self.encode_row(false, out);
    }

    /// For a row of a run. Only a value can be a copy of what the slow tier has.
    #[inline]
    pub(crate) fn encode_row(&self, is_copy: bool, out: &mut impl Put) {
        let expires = if self.expires.is_some() { Self::EXPIRES } else { 0 };
        let kind = if is_copy && self.kind == Kind::Value { Self::COPY } else { self.kind as u64 };
        out.put_varint(self.seq.0 << Self::SEQ_SHIFT | expires | kind);
        if let Some(expires) = self.expires {
            out.put_varint(expires.0);
        }
    }

    #[inline]
    pub(crate) fn decode(reader: &mut Decoder<'_>) -> Option<Self> {
        Self::decode_row(reader).and_then(|(version, is_copy)| (!is_copy).then_some(version))
    }

    /// With whether it is a copy.
    #[inline(always)]
    pub(crate) fn decode_row(reader: &mut Decoder<'_>) -> Option<(Self, bool)> {
        let packed: u64 = reader.varint()?;
        let kind = match packed & Self::KIND_MASK {
            1 => Kind::Tombstone,
            2 => Kind::Lost,
            _ => Kind::Value,
        };
        let expires = match packed & Self::EXPIRES {
            0 => None,
            _ => Some(Millis(reader.varint()?)),
        };
        let version = Self { seq: Seq(packed >> Self::SEQ_SHIFT), kind, expires };
        Some((version, packed & Self::KIND_MASK == Self::COPY))
    }
}
