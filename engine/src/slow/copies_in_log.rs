//! The notes in the log that spare a get from fetching an extent's sections from the slow tier.

use std::sync::Arc;

use crate::ids::ExtentId;
use crate::log::{Log, NoteId};
use crate::runs::{Section, SectionCopies};

pub(crate) struct CopiesInLog(Arc<Log>);

impl CopiesInLog {
    pub(crate) fn shared(log: &Arc<Log>) -> Arc<dyn SectionCopies> {
        Arc::new(Self(log.clone()))
    }

    pub(crate) fn note_of(extent: ExtentId, section: Section) -> NoteId {
        match section {
            Section::Index => NoteId::ExtentIndex(extent),
            Section::RangeFilter => NoteId::RangeFilter(extent),
        }
    }
}

impl SectionCopies for CopiesInLog {
    fn fetch(&self, extent: ExtentId, section: Section) -> Option<Vec<u8>> {
        self.0.reader().read_note(Self::note_of(extent, section))
    }
}
