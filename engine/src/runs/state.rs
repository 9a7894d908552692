//! What the manifest records of a tier's runs.
//!
//! Each run is stored as a change to the run of the same id in the state before: how many pieces
//! it keeps from the front and from the back, and the pieces between.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::bounds::BoundCoder;
use super::{Codec, ExtentInfo, Piece, Run};
use crate::device::{HEADER_LEN, Span};
use crate::encoding::{Decoder, Format, Put};
use crate::ids::{MigrationId, Offset, RunId, RunsCommit};
use crate::keys::KeyRange;

type StoredPiece = Piece<Arc<ExtentInfo>>;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct RunSetState {
    pub(crate) capacity: u64,
    pub(crate) commit: RunsCommit,
    pub(super) runs: Vec<Run<Arc<ExtentInfo>>>,
}

impl RunSetState {
    pub(crate) fn empty(capacity: u64) -> Self {
        Self { capacity, ..Self::default() }
    }

    /// The end of the last extent.
    pub(crate) fn end(&self) -> Offset {
        self.spans().last().map_or(Offset(HEADER_LEN), |last| last.end())
    }

    /// Each once, in order of id.
    pub(crate) fn extents(&self) -> impl Iterator<Item = &ExtentInfo> {
        BTreeMap::from_iter(self.pieces().map(|piece| (piece.extent.id, &*piece.extent)))
            .into_values()
    }

    /// Of the runs, which new extents take, and of the extents, which a merge may have adopted as they were.
    pub(crate) fn codecs(&self) -> impl Iterator<Item = Codec> {
        self.runs.iter().map(|run| run.codec).chain(self.pieces().map(|piece| piece.extent.codec))
    }

    /// Sorted.
    pub(crate) fn spans(&self) -> Vec<Span> {
        let mut spans: Vec<_> = self.extents().flat_map(|it| it.spans.iter().copied()).collect();
        spans.sort_unstable();
        spans
    }

    pub(crate) fn encode(&self, before: &Self, out: &mut Vec<u8>) {
        out.put_varint(self.capacity);
        out.put_varint(self.commit.0);
        let bounds = &mut BoundCoder::default();
        out.put_list(&self.runs, |out, run| {
            out.put_varint(run.id.0);
            out.put_varint(run.migration.0);
            out.put_u8(run.codec as u8);
            let old =
                before.runs.iter().find(|old| old.id == run.id).map_or(&[][..], |old| &old.pieces);
            let front = run.pieces.iter().zip(old).take_while(|(a, b)| a == b).count();
            let rest = run.pieces[front..].iter().rev().zip(old[front..].iter().rev());
            let back = rest.take_while(|(a, b)| a == b).count();
            out.put_len(front);
            out.put_len(back);
            out.put_list(&run.pieces[front..run.pieces.len() - back], |out, piece| {
                piece.extent.encode(bounds, out);
                out.put_option(piece.clip.as_deref(), |out, clip| bounds.encode(clip, out));
            });
        });
    }

    /// The result may be unsound.
    pub(crate) fn decode(
        reader: &mut Decoder<'_>,
        format: Format,
        mut before: Self,
    ) -> Option<Self> {
        let (capacity, commit) = (reader.varint()?, RunsCommit(reader.varint()?));
        let bounds = &mut BoundCoder::default();
        let runs = reader.list(|reader| {
            let (id, migration) = (RunId(reader.varint()?), MigrationId(reader.varint()?));
            let codec = Codec::from_code(reader.u8()?)?;
            let old = before.runs.iter_mut().find(|old| old.id == id);
            let pieces = match format {
                Format::One => decode_format_1_pieces(reader)?,
                Format::Two => decode_pieces(
                    reader,
                    bounds,
                    old.map_or(Vec::new(), |old| std::mem::take(&mut old.pieces)),
                )?,
            };
            Some(Run { id, migration, codec, pieces })
        })?;
        Some(Self { capacity, commit, runs })
    }

    /// Whether every id is one that has been drawn and names one thing, and no two extents overlap.
    pub(crate) fn is_sound(&self, last_id: u64) -> bool {
        let mut named = BTreeMap::new();
        let mut is_one_thing = |id, run, extent| {
            id <= last_id && *named.entry(id).or_insert((run, extent)) == (run, extent)
        };
        let follows = |end, span: &Span| (end <= span.offset).then(|| span.end());
        self.runs.iter().enumerate().all(|(at, run)| {
            is_one_thing(run.id.0, at, None)
                && run
                    .pieces
                    .iter()
                    .all(|piece| is_one_thing(piece.extent.id.0, at, Some(&piece.extent)))
        }) && self.spans().iter().try_fold(Offset(HEADER_LEN), follows).is_some()
    }

    fn pieces(&self) -> impl Iterator<Item = &StoredPiece> {
        self.runs.iter().flat_map(|run| &run.pieces)
    }
}

fn decode_pieces(
    reader: &mut Decoder<'_>,
    bounds: &mut BoundCoder,
    mut pieces: Vec<StoredPiece>,
) -> Option<Vec<StoredPiece>> {
    let (front, back): (usize, usize) = (reader.varint()?, reader.varint()?);
    let end = pieces.len().checked_sub(back).filter(|&end| front <= end)?;
    let between = reader.list(|reader| {
        let extent = ExtentInfo::decode(reader, bounds, Format::Two)?.into();
        Some(Piece { extent, clip: reader.option(|reader| bounds.decode(reader))?.map(Arc::new) })
    })?;
    pieces.splice(front..end, between);
    Some(pieces)
}

/// A run of format 1 has a floor, below which its keys have been merged away.
fn decode_format_1_pieces(reader: &mut Decoder<'_>) -> Option<Vec<StoredPiece>> {
    let kept = KeyRange { start: reader.string()?.into(), ..KeyRange::all() };
    reader.list(|reader| {
        let extent = ExtentInfo::decode(reader, &mut BoundCoder::default(), Format::One)?;
        let clip = (extent.keys.start < kept.start).then(|| extent.keys.intersection(&kept).into());
        Some(Piece { extent: extent.into(), clip })
    })
}
