//! What the log has for one stretch of a scan: its keys, and then the values that are wanted.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use bytes::Bytes;

use super::in_log::InLog;
use crate::Result;
use crate::cache::RecordCache;
use crate::keys::{Direction, KeyHash, KeyRange, Version};
use crate::log::Index;
use crate::tiers::{Layers, ReadView, Tiers};

/// Of values, from the log and again from the runs.
pub(super) const STRETCH_BYTES: usize = 1 << 20;

/// What the index said at one instant.
pub(super) struct Stretch {
    pub(super) in_log: VecDeque<LogKey>,
    /// The keys that `in_log` speaks for.
    pub(super) keys: KeyRange,
    pub(super) layers: Layers,
}

pub(super) struct LogKey {
    pub(super) key: Bytes,
    pub(super) newest: Version,
    /// The version that the scan sees, if that is in the log. The inner `None` gives the key no value.
    pub(super) seen: Option<Option<InLog>>,
}

/// How much of the log a stretch takes.
#[derive(Clone, Copy)]
pub(super) struct StretchLimits {
    pub(super) direction: Direction,
    pub(super) most_keys: usize,
    pub(super) reads_values: bool,
}

impl Stretch {
    /// From the front of `keys`. `layers` must be those beneath `index`.
    pub(super) fn read(
        index: &Index,
        layers: Layers,
        mut keys: KeyRange,
        limits: StretchLimits,
        view: ReadView,
    ) -> Self {
        let (mut in_log, mut bytes, mut unread) = (VecDeque::new(), 0, keys.clone());
        let scanned = index.scan(&keys, limits.direction, |key, entry| {
            let entry = entry();
            let seen = entry.visible_at(view.seq()).map(|located| {
                let is_present = view.is_present(key, located.version, &layers.deletes);
                let has_value = is_present && limits.reads_values;
                bytes += if has_value { located.place.len as usize } else { key.len() };
                is_present.then(|| InLog::new(index, &entry, located))
            });
            let newest = entry.versions[0].version;
            in_log.push_back(LogKey { key: Bytes::copy_from_slice(key), newest, seen });
            if in_log.len() < limits.most_keys && bytes < STRETCH_BYTES {
                return ControlFlow::Continue(());
            }
            unread.advance_past(key, limits.direction);
            ControlFlow::Break(())
        });
        if scanned.is_break() {
            keys.advance_beyond(&unread, limits.direction.reversed());
        }
        Self { in_log, keys, layers }
    }
}

/// A value that a scan has yet to get from the log.
pub(super) struct WantedValue<'a> {
    pub(super) key: &'a [u8],
    pub(super) record: InLog,
    pub(super) value: &'a mut Result<Bytes>,
}

/// Takes from the record cache what that has, and reads the rest together. Those are cached in
/// turn while the `allowance` of bytes lasts, so that a long scan displaces little.
pub(super) fn read_values(
    tiers: &Tiers,
    mut wanted: Vec<WantedValue<'_>>,
    allowance: &mut u64,
    warms: bool,
) {
    let (cache, is_short) = (&tiers.caches.records, *allowance > 0);
    wanted.retain_mut(|WantedValue { key, record, value }| {
        let hash = KeyHash::of(key);
        let cached = if is_short { cache.get(key, hash) } else { cache.peek(key, hash) };
        let cached = cached.filter(|cached| cached.version == record.version);
        cached.map(|cached| **value = Ok(cached.value)).is_none()
    });
    let (records, mut values): (Vec<_>, Vec<_>) =
        wanted.into_iter().map(|it| ((it.key, it.record), it.value)).unzip();
    let pins = Vec::from_iter(records.iter().map(|(_, record)| &record.pinned));
    tiers.log.reader().warming(warms).read_values(&pins, |at, value| {
        let (key, record) = &records[at];
        *values[at] = value.and_then(|value| tiers.intact(record.version, value.into()));
        if let Ok(value) = &*values[at]
            && let Some(rest) = allowance.checked_sub(RecordCache::weight(key.len() + value.len()))
        {
            *allowance = rest;
            record.cache(tiers, key, KeyHash::of(key), value);
        } else {
            *allowance = 0;
        }
    });
}
