//! Runs, and the pieces that they are made of.

use std::ops::{Deref, Range};
use std::sync::Arc;

use super::{Codec, Extent, ExtentInfo};
use crate::ids::{MigrationId, RunId};
use crate::keys::{KeyRange, RangeDelete};

/// What a run has of an extent: all of it, or the keys that no merge has moved elsewhere.
/// `E` is how the extent is held: live, or as the manifest describes it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Piece<E = Arc<Extent>> {
    pub(crate) extent: E,
    pub(crate) clip: Option<Arc<KeyRange>>,
}

impl<E> From<E> for Piece<E> {
    fn from(extent: E) -> Self {
        Self { extent, clip: None }
    }
}

impl Deref for Piece {
    type Target = Extent;

    fn deref(&self) -> &Extent {
        &self.extent
    }
}

impl Piece {
    /// A range that has all of its keys.
    #[inline]
    pub(crate) fn keys(&self) -> &KeyRange {
        self.clip.as_deref().unwrap_or(&self.info.keys)
    }

    /// Whether it may still hold something that `delete` hides.
    pub(crate) fn awaits(&self, delete: &RangeDelete) -> bool {
        self.info.oldest.max(self.info.purged) < delete.seq && self.keys().overlaps(&delete.range)
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        self.info.id == other.info.id && self.clip == other.clip
    }

    /// `None` if it has nothing in `range`.
    pub(super) fn within(&self, range: &KeyRange) -> Option<Self> {
        if range.covers(self.keys()) {
            return Some(self.clone());
        }
        let keys = Some(self.keys().intersection(range)).filter(|keys| !keys.is_empty())?;
        Some(Self { extent: self.extent.clone(), clip: Some(keys.into()) })
    }
}

/// Pieces in key order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Run<E = Arc<Extent>> {
    pub(crate) id: RunId,
    /// The latest migration that any of its records came with.
    pub(crate) migration: MigrationId,
    pub(crate) codec: Codec,
    pub(crate) pieces: Vec<Piece<E>>,
}

impl<E> Run<E> {
    pub(super) fn with_extents<T>(&self, mut convert: impl FnMut(&E) -> T) -> Run<T> {
        let Self { id, migration, codec, .. } = *self;
        let piece =
            |piece: &Piece<E>| Piece { extent: convert(&piece.extent), clip: piece.clip.clone() };
        Run { id, migration, codec, pieces: self.pieces.iter().map(piece).collect() }
    }
}

impl Run {
    /// Each once, although a cut may have left two pieces of it.
    pub(crate) fn extents(&self) -> impl Iterator<Item = &Arc<Extent>> {
        let mut clipped = std::collections::BTreeSet::new();
        let is_new = move |piece: &&Piece| piece.clip.is_none() || clipped.insert(piece.info.id);
        self.pieces.iter().filter(is_new).map(|piece| &piece.extent)
    }

    pub(crate) fn sum(&self, figure: impl Fn(&ExtentInfo) -> u64) -> u64 {
        self.extents().map(|extent| figure(&extent.info)).sum()
    }

    pub(crate) fn size(&self) -> u64 {
        self.sum(ExtentInfo::size)
    }

    /// The pieces that may hold `key`: one at most, unless keys share a very long prefix.
    #[inline]
    pub(crate) fn pieces_for<'a>(&'a self, key: &'a [u8]) -> impl Iterator<Item = &'a Piece> {
        let first = self.pieces.partition_point(|piece| &piece.keys().end[..] <= key);
        self.pieces[first..].iter().take_while(move |piece| &piece.keys().start[..] <= key)
    }

    /// The indices of the pieces that may hold keys in `range`.
    pub(crate) fn pieces_in(&self, range: &KeyRange) -> Range<usize> {
        let start = self.pieces.partition_point(|piece| piece.keys().end <= range.start);
        let end = self.pieces.partition_point(|piece| piece.keys().start < range.end);
        start..if range.is_empty() { start } else { end.max(start) }
    }

    /// Gives up the keys in `range`, and puts `new` in their place. The pieces' ranges must not overlap.
    pub(crate) fn splice(&mut self, range: &KeyRange, new: Vec<Arc<Extent>>) {
        let old = self.pieces_in(range);
        let [below, above] = KeyRange::all().without(range);
        let before = self.pieces[old.clone()].first().and_then(|piece| piece.within(&below));
        let after = self.pieces[old.clone()].last().and_then(|piece| piece.within(&above));
        self.pieces
            .splice(old, before.into_iter().chain(new.into_iter().map(Piece::from)).chain(after));
    }

    /// Gives up the keys below `floor`.
    pub(super) fn raise_floor(&mut self, floor: &[u8]) {
        let kept = KeyRange { start: floor.into(), ..KeyRange::all() };
        let low = self.pieces.partition_point(|piece| piece.keys().start < kept.start);
        let clipped: Vec<_> = self.pieces[..low].iter().filter_map(|it| it.within(&kept)).collect();
        self.pieces.splice(..low, clipped);
    }
}
