//! What the index holds of one key.

use super::Place;
use crate::encoding::{Decoder, Put};
use crate::ids::{Seq, Slot};
use crate::keys::{Version, Versions};

/// A version in the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LogVersion {
    pub(crate) version: Version,
    pub(crate) place: Place,
}

/// What the log holds of a key: none older than anything that a run holds.
#[derive(Clone, Debug, Default)]
pub(crate) struct Entry {
    pub(crate) slot: Slot,
    /// Empty if the key is not in the log.
    pub(crate) versions: Versions<LogVersion>,
    /// Whether the one version was promoted, so that the slow tier holds it too.
    pub(crate) has_cold_copy: bool,
}

impl Entry {
    /// The version that a reader of the commits up to `seq` sees, if it is in the log.
    pub(crate) fn visible_at(&self, seq: Seq) -> Option<LogVersion> {
        self.versions.iter().find(|located| located.version.seq <= seq).copied()
    }

    pub(super) fn encode(&self, out: &mut impl Put) {
        out.put_varint(u64::from(self.slot.0) << 1 | u64::from(self.has_cold_copy));
        for located in &self.versions {
            located.version.encode(out);
            located.place.encode(out);
        }
    }

    #[inline]
    pub(super) fn decode(bytes: &[u8]) -> Self {
        Self::decode_until(bytes, |_| false).0
    }

    /// Stops once it has `enough` versions, and returns the bytes of the older ones too.
    #[inline]
    pub(super) fn decode_until(
        bytes: &[u8],
        enough: impl Fn(&[LogVersion]) -> bool,
    ) -> (Self, &[u8]) {
        let mut reader = Decoder(bytes);
        let packed: u64 = reader.varint().unwrap_or_default();
        let mut versions = Versions::new();
        while !enough(&versions)
            && let Some(version) = Version::decode(&mut reader)
            && let Some(place) = Place::decode(&mut reader)
        {
            versions.push(LogVersion { version, place });
        }
        let slot = Slot((packed >> 1) as u32);
        (Self { slot, versions, has_cold_copy: packed & 1 == 1 }, reader.0)
    }
}
