//! Which versions somebody can still read.

use std::sync::Arc;

use super::{Kind, RangeDeletes, Version, Versions};
use crate::ids::{Millis, Seq};

/// The state that a snapshot reads: the commits up to `seq`, with expiry judged at `time`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ReadPoint {
    pub(crate) seq: Seq,
    pub(crate) time: Millis,
}

impl ReadPoint {
    /// The first that is earlier than neither, in commits or in time.
    pub(crate) fn latest(self, other: Self) -> Self {
        Self { seq: self.seq.max(other.seq), time: self.time.max(other.time) }
    }
}

/// The readers at one instant. It stays safe to use afterwards on versions that existed then,
/// because a later snapshot reads only the newest of them, at a later time.
#[derive(Clone, Debug, Default)]
pub(crate) struct Retention {
    /// Ascending.
    pub(crate) snapshots: Vec<Seq>,
    /// No reader will judge expiry at an earlier time.
    pub(crate) horizon: Millis,
    /// Every reader sees the commits up to here.
    pub(crate) settled: Seq,
    pub(crate) range_deletes: Arc<RangeDeletes>,
}

impl Retention {
    /// Thins one key's versions, given newest first, to those that somebody can read. An expired
    /// version becomes a tombstone, so that it uncovers nothing older.
    ///
    /// `nothing_older` says that no other version of the key lies beneath these, anywhere. Only
    /// then may the oldest go for being a tombstone.
    #[inline]
    pub(crate) fn thin<T>(
        &self,
        key: &[u8],
        versions: &mut Versions<T>,
        version_of: impl Fn(&mut T) -> &mut Version,
        nothing_older: bool,
    ) {
        if let [only] = &mut versions[..]
            && !self.is_gone(key, *version_of(only))
        {
            return;
        }
        let mut replaced_at = None;
        versions.retain_mut(|item| {
            let version = version_of(item);
            if version.is_absent(|| self.horizon) {
                *version = Version::new(version.seq, Kind::Tombstone);
            }
            let deleted_at = self.range_deletes.deleted_at(key, version.seq);
            let end = replaced_at.replace(version.seq).into_iter().chain(deleted_at).min();
            end.is_none_or(|end| self.is_read_between(version.seq, end))
        });
        while nothing_older
            && versions.last_mut().is_some_and(|oldest| version_of(oldest).kind == Kind::Tombstone)
        {
            versions.pop();
        }
    }

    /// The same for versions above which there is one more, of the commit `replaced_at`.
    pub(crate) fn thin_beneath<T: Default>(
        &self,
        key: &[u8],
        versions: &mut Versions<(Version, T)>,
        replaced_at: Option<Seq>,
        nothing_older: bool,
    ) {
        if let Some(seq) = replaced_at {
            versions.insert(0, (Version::new(seq, Kind::Tombstone), T::default()));
        }
        self.thin(key, versions, |(version, _)| version, nothing_older);
        versions.retain(|(version, _)| Some(version.seq) != replaced_at);
    }

    /// Whether no reader of the latest state can see this version.
    #[inline]
    pub(crate) fn is_gone(&self, key: &[u8], version: Version) -> bool {
        version.is_absent(|| self.horizon)
            || self.range_deletes.deleted_at(key, version.seq).is_some()
    }

    /// The same for every reader, those of snapshots too.
    pub(crate) fn is_gone_for_all(&self, key: &[u8], version: Version) -> bool {
        let deleted_at = self.range_deletes.deleted_at(key, version.seq);
        version.is_absent(|| self.horizon)
            || deleted_at.is_some_and(|end| !self.is_read_between(version.seq, end))
    }

    /// Whether every reader finds `key` absent, if this is its newest version.
    pub(crate) fn is_absent_for_all(&self, key: &[u8], version: Version) -> bool {
        version.seq <= self.settled && self.is_gone_for_all(key, version)
    }

    /// How many do not see the commit `seq`.
    pub(crate) fn snapshots_before(&self, seq: Seq) -> usize {
        self.snapshots.partition_point(|&snapshot| snapshot < seq)
    }

    /// Whether some snapshot sees the commit `start`, and not `end`.
    pub(crate) fn is_read_between(&self, start: Seq, end: Seq) -> bool {
        self.snapshots.get(self.snapshots_before(start)).is_some_and(|&snapshot| snapshot < end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn thinned(snapshots: &[u64], versions: &[(u64, Kind)], nothing_older: bool) -> Vec<u64> {
        let snapshots = snapshots.iter().copied().map(Seq).collect();
        let mut versions =
            versions.iter().map(|&(seq, kind)| Version::new(Seq(seq), kind)).collect();
        Retention { snapshots, ..Retention::default() }.thin(
            &[],
            &mut versions,
            |v| v,
            nothing_older,
        );
        versions.iter().map(|version| version.seq.0).collect()
    }

    #[test]
    fn an_old_version_stays_only_for_a_snapshot_that_reads_it() {
        let versions = [(9, Kind::Value), (6, Kind::Value), (3, Kind::Value)];
        assert_eq!(thinned(&[], &versions, true), [9]);
        assert_eq!(thinned(&[2, 9], &versions, true), [9]);
        assert_eq!(thinned(&[5], &versions, true), [9, 3]);
        assert_eq!(thinned(&[3, 6], &versions, true), [9, 6, 3]);
    }

    #[test]
    fn a_tombstone_stays_while_anything_may_lie_beneath_it() {
        let versions = [(9, Kind::Tombstone), (3, Kind::Value)];
        assert_eq!(thinned(&[], &versions, false), [9]);
        assert_eq!(thinned(&[4], &versions, true), [9, 3]);
        assert_eq!(thinned(&[], &versions, true), [0; 0]);
    }
}
