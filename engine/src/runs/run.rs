//! Runs, and the pieces that they are made of.

use std::ops::{Deref, Range};
use std::sync::Arc;

use super::{Codec, Extent, ExtentInfo};
use crate::ids::{MigrationId, RunId, Seq};
use crate::keys::{KeyRange, compare};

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

    /// It holds nothing that the range deletes up to here hide.
    pub(crate) fn awaited_after(&self) -> Seq {
        self.info.oldest.max(self.info.purged)
    }

    /// Such as one with a long value.
    pub(super) fn has_one_key(&self) -> bool {
        self.info.key_count() == 1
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

    /// A range that has all of its keys.
    pub(crate) fn keys(&self) -> KeyRange {
        let ends = self.pieces.first().zip(self.pieces.last());
        ends.map_or_else(KeyRange::all, |(first, last)| first.keys().hull(last.keys()))
    }

    /// The pieces that may hold `key`: mostly one, and a few where bounds are cut short.
    #[inline]
    pub(crate) fn pieces_for<'a>(&'a self, key: &'a [u8]) -> impl Iterator<Item = &'a Piece> {
        let first = self.pieces.partition_point(|piece| compare(&piece.keys().end, key).is_le());
        self.pieces[first..]
            .iter()
            .take_while(move |piece| compare(&piece.keys().start, key).is_le())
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

    /// Narrows the bounds that were cut so short that they pass those of a neighbour. Searches need
    /// the starts of the pieces to ascend, and their ends too.
    pub(super) fn order_bounds(&mut self) {
        for at in 1..self.pieces.len() {
            let [before, piece] = [&self.pieces[at - 1], &self.pieces[at]].map(Piece::keys);
            if piece.start < before.start {
                let keys = KeyRange { start: before.start.clone(), end: piece.end.clone() };
                self.pieces[at].clip = Some(keys.into());
            }
        }
        for at in (1..self.pieces.len()).rev() {
            let [piece, after] = [&self.pieces[at - 1], &self.pieces[at]].map(Piece::keys);
            if after.end < piece.end {
                let keys = KeyRange { start: piece.start.clone(), end: after.end.clone() };
                self.pieces[at - 1].clip = Some(keys.into());
            }
        }
    }

    /// Gives up the keys below `floor`.
    pub(super) fn raise_floor(&mut self, floor: &[u8]) {
        let kept = KeyRange { start: floor.into(), ..KeyRange::all() };
        let low = self.pieces.partition_point(|piece| piece.keys().start < kept.start);
        let clipped: Vec<_> = self.pieces[..low].iter().filter_map(|it| it.within(&kept)).collect();
        self.pieces.splice(..low, clipped);
    }
}
