//! The room that an append to the log needs.

use super::occupancy::DELETE_RESERVE;
use crate::layout::Budget;

/// Deletes may overfill the index by an eighth.
const FOR_DELETES: u64 = 9;

/// What must be planned for the log before something is appended.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Need {
    pub(crate) segments: usize,
    /// How full the index may be, in eighths of its limit.
    index_eighths: u64,
    /// Range deletes must not crowd the records out of the index while they wait to be expanded.
    pub(crate) has_range_deletes: bool,
}

impl Need {
    pub(crate) fn new(segments: usize, has_puts: bool) -> Self {
        let (reserve, index_eighths) =
            if has_puts { (DELETE_RESERVE, 8) } else { (0, FOR_DELETES) };
        Self { segments: segments + reserve, index_eighths, has_range_deletes: false }
    }

    /// For what can be done without.
    pub(crate) fn optional(segments: usize) -> Self {
        Self::new(segments, true)
    }

    pub(crate) fn for_note(segments: usize) -> Self {
        Self { index_eighths: u64::MAX, ..Self::optional(segments) }
    }

    /// For a tombstone that stands in for a range delete. It frees memory in the end, so it may
    /// overfill the index more than deletes do.
    pub(crate) fn for_expansion(segments: usize) -> Self {
        Self { index_eighths: FOR_DELETES + 1, ..Self::optional(segments) }
    }

    pub(crate) fn is_for_deletes(self) -> bool {
        self.index_eighths == FOR_DELETES
    }

    /// Whether an index that takes `memory`, so much of it for `range_deletes`, has room for it.
    pub(crate) fn fits_index(self, memory: u64, range_deletes: u64, budget: &Budget) -> bool {
        memory < (budget.index / 8).saturating_mul(self.index_eighths)
            && !(self.has_range_deletes && range_deletes > 2 * budget.range_deletes)
    }
}
