//! What a reader sees.

use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;

use super::Store;
use crate::Result;
use crate::base::wire::Reader;
use crate::base::{Kind, Moment, Offset, RangeDeletes, Seq, Version};

#[derive(Clone, Copy, Debug)]
pub(crate) struct View<'a> {
    /// `None` for the latest state.
    pub(crate) moment: Option<Moment>,
    /// Whether what is read is heated, cached and promoted.
    pub(crate) warms: bool,
    /// Kept at the earliest time at which anything that was seen will expire.
    pub(crate) first_expiry: Option<&'a AtomicU64>,
}

impl View<'_> {
    pub(crate) const LATEST: Self = Self { moment: None, warms: true, first_expiry: None };

    #[inline]
    pub(crate) fn note_expiry(self, version: Version) {
        if let Some((expires, first)) = version.expires.zip(self.first_expiry) {
            first.fetch_min(expires.0, Ordering::Relaxed);
        }
    }

    #[inline]
    pub(crate) fn seq(self) -> Seq {
        self.moment.map_or(Seq::LATEST, |moment| moment.seq)
    }
}

impl Store {
    /// Whether `version`, the newest of `key` that `view` sees, gives the key a value.
    #[inline]
    pub(crate) fn is_present(
        &self,
        key: &[u8],
        version: Version,
        view: View,
        deletes: &RangeDeletes,
    ) -> bool {
        self.is_unexpired_value(version, view)
            && deletes.deleted_at(key, version.seq).is_none_or(|deleted| deleted > view.seq())
    }

    #[inline]
    pub(super) fn is_unexpired_value(&self, version: Version, view: View) -> bool {
        let is_value = !version
            .is_absent(|| view.moment.map_or_else(|| self.snapshots.now(), |moment| moment.time));
        if is_value {
            view.note_expiry(version);
        }
        is_value
    }

    /// The value of a version that is present, unless that was lost to damage.
    pub(crate) fn intact(&self, version: Version, value: Bytes) -> Result<Bytes> {
        match version.kind {
            Kind::Lost => Err(self.fast.damaged_record(Offset(Reader(&value).u64().unwrap_or(0)))),
            _ => Ok(value),
        }
    }
}
