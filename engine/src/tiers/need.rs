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
}

impl Need {
    pub(crate) fn new(segments: usize, has_puts: bool) -> Self {
        match has_puts {
            true => Self { segments: segments + DELETE_RESERVE, index_eighths: 8 },
            false => Self { segments, index_eighths: FOR_DELETES },
        }
    }

    /// For what can be done without.
    pub(crate) fn optional(segments: usize) -> Self {
        Self::new(segments, true)
    }

    pub(crate) fn for_note(segments: usize) -> Self {
        Self { index_eighths: u64::MAX, ..Self::optional(segments) }
    }

    pub(crate) fn is_for_deletes(self) -> bool {
        self.index_eighths == FOR_DELETES
    }

    /// Whether an index that takes `memory` has room for it.
    pub(crate) fn fits_index(self, memory: u64, budget: &Budget) -> bool {
        memory < (budget.index / 8).saturating_mul(self.index_eighths)
    }
}
