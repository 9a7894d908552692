//! Stretches of a device.

use std::ops::Range;

use smallvec::SmallVec;

use crate::ids::Offset;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span {
    pub(crate) offset: Offset,
    pub(crate) len: u64,
}

impl Span {
    pub(crate) fn end(self) -> Offset {
        self.offset + self.len
    }

    /// Where `range` lies, of the bytes that are stored in `spans` one after another.
    pub(crate) fn locate(
        spans: impl IntoIterator<Item = Self>,
        range: Range<u64>,
    ) -> SmallVec<[Self; 1]> {
        let mut located = SmallVec::<[Self; 1]>::new();
        let mut passed = 0u64;
        for span in spans {
            let (from, to) = (range.start.max(passed), range.end.min(passed + span.len));
            if from < to {
                let offset = span.offset + (from - passed);
                match located.last_mut() {
                    Some(last) if last.end() == offset => last.len += to - from,
                    _ => located.push(Self { offset, len: to - from }),
                }
            }
            passed += span.len;
        }
        located
    }
}
