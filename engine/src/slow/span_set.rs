//! A set of offsets, kept as the stretches that they form.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::device::Span;
use crate::ids::Offset;

/// No two stretches touch.
#[derive(Default)]
pub(super) struct SpanSet {
    lens: BTreeMap<Offset, u64>,
    bytes: u64,
}

impl SpanSet {
    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// In order.
    pub(super) fn iter(&self) -> impl Iterator<Item = Span> {
        self.lens.iter().map(|(&offset, &len)| Span { offset, len })
    }

    pub(super) fn starting_at(&self, offset: Offset) -> Option<Span> {
        self.lens.get(&offset).map(|&len| Span { offset, len })
    }

    /// The parts of `range` that are in the set, last first.
    pub(super) fn within(&self, range: Range<Offset>) -> Vec<Span> {
        let clipped = self.lens.range(..range.end).rev().map_while(|(&offset, &len)| {
            let (start, end) = (offset.max(range.start), (offset + len).min(range.end));
            (start < end).then(|| Span { offset: start, len: end - start })
        });
        clipped.collect()
    }

    /// None of `span` may be in the set.
    pub(super) fn insert(&mut self, span: Span) {
        let before = self.lens.range(..span.offset).next_back();
        let joined = before.filter(|&(&offset, &len)| offset + len == span.offset);
        let start = joined.map_or(span.offset, |(&offset, _)| offset);
        let end = span.end() + self.lens.remove(&span.end()).unwrap_or(0);
        self.lens.insert(start, end - start);
        self.bytes += span.len;
    }

    /// `span` must lie within one stretch.
    pub(super) fn remove(&mut self, span: Span) {
        let Some((&start, &len)) = self.lens.range(..=span.offset).next_back() else { return };
        debug_assert!(span.end() <= start + len);
        self.lens.remove(&start);
        let rests = [(start, span.offset - start), (span.end(), start + len - span.end())];
        self.lens.extend(rests.into_iter().filter(|&(_, len)| len > 0));
        self.bytes -= span.len;
    }
}
