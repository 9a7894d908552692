//! Runs, and the set of them that makes up a tier at one moment.

use std::sync::Arc;

use super::extent_info::ExtentInfo;
use super::{Codec, Extent, RunStore};
use crate::device::{HEADER_LEN, Span};
use crate::encoding::{Decoder, Put};
use crate::ids::{MigrationId, Offset, RunId, Seq, SlowCommit};
use crate::keys::{Key, KeyHash, KeyRange, Retention};
use crate::{Error, Result};

/// Extents in key order. `E` is how each is held: live, or as the manifest describes it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Run<E = Arc<Extent>> {
    pub(crate) id: RunId,
    /// The latest migration that any of its records came with.
    pub(crate) migration: MigrationId,
    pub(crate) codec: Codec,
    /// A merge has moved every key below this to another run. Its first extent may still hold some.
    pub(crate) floor: Key,
    pub(crate) extents: Vec<E>,
}

impl<E> Run<E> {
    fn with_extents<T>(&self, convert: impl FnMut(&E) -> T) -> Run<T> {
        let Self { id, migration, codec, .. } = *self;
        let extents = self.extents.iter().map(convert).collect();
        Run { id, migration, codec, floor: self.floor.clone(), extents }
    }
}

impl Run {
    pub(crate) fn sum(&self, figure: impl Fn(&ExtentInfo) -> u64) -> u64 {
        self.extents.iter().map(|extent| figure(&extent.info)).sum()
    }

    pub(crate) fn size(&self) -> u64 {
        self.sum(ExtentInfo::size)
    }

    /// The extents that may hold `key`: one at most, unless keys share a very long prefix.
    pub(super) fn extents_for<'a>(
        &'a self,
        key: &'a [u8],
    ) -> impl Iterator<Item = &'a Arc<Extent>> {
        let first = self.extents.partition_point(|extent| extent.info.is_before(key));
        let may_hold =
            move |extent: &&Arc<Extent>| &self.floor[..] <= key && &extent.info.first[..] <= key;
        self.extents[first..].iter().take_while(may_hold)
    }

    /// The indices of the extents that may hold keys in `range`.
    pub(super) fn extents_in(&self, range: &KeyRange) -> std::ops::Range<usize> {
        self.extents.partition_point(|extent| extent.info.is_before(&range.start))
            ..self.extents.partition_point(|extent| extent.info.first < range.end)
    }
}

#[derive(Clone)]
pub(crate) struct RunSet {
    /// Newest first.
    pub(crate) runs: Vec<Arc<Run>>,
    pub(crate) commit: SlowCommit,
}

impl RunSet {
    pub(crate) fn from_state(state: RunSetState, store: &Arc<RunStore>) -> Self {
        let extent = |info: &ExtentInfo| Arc::new(Extent::new(info.clone(), store));
        let runs = state.runs.iter().map(|run| Arc::new(run.with_extents(extent))).collect();
        Self { runs, commit: state.commit }
    }

    pub(crate) fn state(&self, capacity: u64) -> RunSetState {
        let runs =
            self.runs.iter().map(|run| run.with_extents(|extent| extent.info.clone())).collect();
        RunSetState { capacity, commit: self.commit, runs }
    }

    pub(crate) fn extents(&self) -> impl Iterator<Item = &Arc<Extent>> {
        self.runs.iter().flat_map(|run| &run.extents)
    }

    pub(crate) fn sum(&self, figure: impl Fn(&ExtentInfo) -> u64) -> u64 {
        self.runs.iter().map(|run| run.sum(&figure)).sum()
    }

    /// The part of all rows that `rows` are.
    pub(crate) fn share_of(&self, rows: u64) -> f64 {
        rows as f64 / self.sum(|extent| extent.rows).max(1) as f64
    }

    /// The runs that have anything newer than `seq`.
    pub(crate) fn newer_than(&self, seq: Seq) -> Self {
        let is_newer = |run: &&Arc<Run>| run.extents.iter().any(|extent| extent.info.newest > seq);
        Self { runs: self.runs.iter().filter(is_newer).cloned().collect(), ..*self }
    }

    pub(crate) fn extents_in<'a>(
        &'a self,
        range: &'a KeyRange,
    ) -> impl Iterator<Item = &'a Arc<Extent>> {
        self.runs.iter().flat_map(|run| run.extents.get(run.extents_in(range)).unwrap_or_default())
    }

    /// Whether a lookup would surely read no extent. Nor does this.
    pub(crate) fn rules_out(&self, key: &[u8], hash: KeyHash) -> bool {
        let mut extents = self.runs.iter().flat_map(|run| run.extents_for(key));
        extents.all(|extent| extent.index_nearby().is_some_and(|it| !it.filter.may_contain(hash)))
    }

    /// Whether a filter lets the key through.
    pub(crate) fn may_contain(&self, key: &[u8], hash: KeyHash) -> Result<bool> {
        for extent in self.runs.iter().flat_map(|run| run.extents_for(key)) {
            if extent.index()?.filter.may_contain(hash) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Where the damage is that `error` reports, if it reports any.
    pub(crate) fn site_of(&self, error: &Error) -> Option<(&Run, &Arc<Extent>)> {
        let is_the_site =
            |extent: &&Arc<Extent>| extent.store.space.is_site_of(&extent.info, error);
        self.runs.iter().find_map(|run| Some((&**run, run.extents.iter().find(is_the_site)?)))
    }

    /// Whether a later migration has come since the run's.
    pub(super) fn is_past_migration(&self, run: &Run) -> bool {
        self.runs.iter().any(|other| other.migration > run.migration)
    }

    /// The rows that a merge of everything would surely drop, with those that they hide.
    pub(super) fn droppable_rows(&self, retention: &Retention) -> u64 {
        self.sum(|extent| {
            let is_unpinned =
                retention.snapshots.first().is_none_or(|&oldest| oldest >= extent.newest);
            let is_expired = extent.last_expiry <= retention.horizon;
            u64::from(is_unpinned) * (2 * extent.tombstones + extent.old_rows)
                + u64::from(is_expired) * extent.expiring
        })
    }

    /// What the set itself takes, with the copy that a checkpoint makes of it.
    pub(crate) fn memory(&self) -> u64 {
        self.runs.iter().map(|run| 2 * run.extents.len() * size_of::<Extent>()).sum::<usize>()
            as u64
    }
}

/// What the manifest records of a set of runs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct RunSetState {
    pub(crate) capacity: u64,
    pub(crate) commit: SlowCommit,
    runs: Vec<Run<ExtentInfo>>,
}

impl RunSetState {
    pub(crate) fn empty(capacity: u64) -> Self {
        Self { capacity, ..Self::default() }
    }

    /// The end of the last extent.
    pub(crate) fn end(&self) -> Offset {
        self.spans().last().map_or(Offset(HEADER_LEN), |last| last.end())
    }

    pub(crate) fn extents(&self) -> impl Iterator<Item = &ExtentInfo> {
        self.runs.iter().flat_map(|run| &run.extents)
    }

    /// Sorted.
    pub(crate) fn spans(&self) -> Vec<Span> {
        let mut spans: Vec<_> =
            self.extents().flat_map(|extent| extent.spans.iter().copied()).collect();
        spans.sort_unstable();
        spans
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.capacity);
        out.put_varint(self.commit.0);
        out.put_list(&self.runs, |out, run| {
            out.put_varint(run.id.0);
            out.put_varint(run.migration.0);
            out.put_u8(run.codec as u8);
            out.put_string(&run.floor);
            out.put_list(&run.extents, |out, extent| extent.encode(out));
        });
    }

    pub(crate) fn decode(reader: &mut Decoder<'_>, last_id: u64) -> Option<Self> {
        let state = Self {
            capacity: reader.varint()?,
            commit: SlowCommit(reader.varint()?),
            runs: reader.list(|reader| {
                Some(Run {
                    id: RunId(reader.varint()?),
                    migration: MigrationId(reader.varint()?),
                    codec: Codec::from_code(reader.u8()?)?,
                    floor: reader.string()?.into(),
                    extents: reader.list(ExtentInfo::decode)?,
                })
            })?,
        };
        let mut ids = std::collections::BTreeSet::new();
        let mut is_new = |id| id <= last_id && ids.insert(id);
        let is_sound = |run: &Run<ExtentInfo>| {
            is_new(run.id.0)
                && run
                    .extents
                    .iter()
                    .all(|extent| is_new(extent.id.0) && extent.newest < Seq::LIMIT)
        };
        state.runs.iter().all(is_sound).then_some(())?;
        let follows = |end, span: &Span| (end <= span.offset).then(|| span.end());
        state.spans().iter().try_fold(Offset(HEADER_LEN), follows).map(|_| state)
    }
}
