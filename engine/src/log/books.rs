//! The counts that must follow every change to an entry of the index.

use std::collections::BTreeMap;

use super::keyspace_usage::KeyspaceUsage;
use super::placed_usage::PlacedUsage;
use super::size_classes::SizeClasses;
use super::usage::SegmentTable;
use super::{Entry, LogVersion};
use crate::keys::{EmptyRanges, Expiries, KeyspaceId};

/// The parts of the index that describe its entries, borrowed beside those.
pub(super) struct Books<'a> {
    pub(super) segments: &'a mut SegmentTable,
    pub(super) sizes: &'a mut SizeClasses,
    pub(super) tallies: &'a mut BTreeMap<KeyspaceId, KeyspaceUsage>,
    pub(super) total: &'a mut KeyspaceUsage,
    pub(super) placed: &'a mut PlacedUsage,
    pub(super) expiries: &'a mut Expiries,
    pub(super) empty_ranges: &'a mut EmptyRanges,
    pub(super) most_for_empty_ranges: u64,
    pub(super) arrivals: &'a mut u64,
}

impl Books<'_> {
    /// For `key`, which had the versions `before` and now has `entry`.
    #[inline]
    pub(super) fn replace(&mut self, key: &[u8], before: &[LogVersion], entry: &Entry) {
        let after = &entry.versions[..];
        for (these, those) in [(before, after), (after, before)] {
            for LogVersion { version, place } in these {
                let same = those.binary_search_by(|other| version.seq.cmp(&other.version.seq));
                if same.ok().is_none_or(|at| those[at].place != *place) {
                    self.segments.toggle(*place, key.len());
                }
            }
        }
        let (old, new) = (before.first(), after.first());
        // A later write in the same batch has the same commit.
        if let Some(LogVersion { version, .. }) = new
            && old.is_none_or(|old| old.version != *version)
            && !entry.has_cold_copy
        {
            *self.arrivals += 1;
            if version.is_value() && self.empty_ranges.memory() > 0 {
                self.empty_ranges.remove_key(key);
                self.empty_ranges.fit(self.most_for_empty_ranges);
            }
        }
        let len = |newest: Option<&LogVersion>| Some(newest?.place.len);
        self.sizes.replace(len(old), len(new), key.len());
        self.count_for_keyspace(key, old, new);
        let expiry = |it: Option<&LogVersion>| Some((it?.version.expires?, it?.place.len.into()));
        expiry(old).into_iter().for_each(|(time, len)| self.expiries.remove(time, len));
        expiry(new).into_iter().for_each(|(time, len)| self.expiries.add(time, len));
    }

    #[inline]
    fn count_for_keyspace(
        &mut self,
        key: &[u8],
        old: Option<&LogVersion>,
        new: Option<&LogVersion>,
    ) {
        let keyspace = KeyspaceId::of(key);
        let tally = self.tallies.entry(keyspace).or_default();
        let old_tally = *tally;
        for usage in [&mut *tally, &mut *self.total] {
            usage.count(key, old, self.segments, -1);
            usage.count(key, new, self.segments, 1);
        }
        self.placed.replace(keyspace, old_tally, *tally);
        if tally.entries == 0 {
            self.tallies.remove(&keyspace);
        }
    }
}
