//! Deleting the objects that no run needs: those of freed extents, and those that a crash left.
//!
//! Dropping an extent only notes it here. So the extents that are dropped when the store closes,
//! which are all of them, stay in the bucket.

use std::sync::OnceLock;

use parking_lot::Mutex;
use thermocline_devices::PageToken;

use super::{SlowState, SlowTier};
use crate::Result;
use crate::base::{ExtentId, IdSource, Name};

pub(super) struct Orphans {
    known: Mutex<Vec<ExtentId>>,
    /// Held for a deletion, so that whoever waits for it finds the objects gone.
    deleting: Mutex<()>,
    search: Mutex<Option<Search>>,
    notify: OnceLock<Box<dyn Fn() + Send + Sync>>,
}

/// One pass over the listing, for extents of earlier openings that the manifest did not name.
struct Search {
    /// Sorted. Any of these that is freed meanwhile is noted when its last reader drops it.
    named: Vec<ExtentId>,
    /// Every extent of this opening comes after it.
    opened_at: ExtentId,
    next: Option<PageToken>,
}

impl Orphans {
    pub(super) fn new(state: &SlowState, ids: &IdSource) -> Self {
        let mut named: Vec<_> = state.extents().map(|extent| extent.id).collect();
        named.sort_unstable();
        let search = Search { named, opened_at: ExtentId(ids.draw()), next: None };
        Self {
            known: Mutex::default(),
            deleting: Mutex::default(),
            search: Mutex::new(Some(search)),
            notify: OnceLock::new(),
        }
    }

    pub(super) fn add(&self, extent: ExtentId) {
        self.known.lock().push(extent);
        self.notify.get().into_iter().for_each(|notify| notify());
    }
}

impl SlowTier {
    /// Has `notify` called whenever there is a new object to delete.
    pub(crate) fn on_orphan(&self, notify: impl Fn() + Send + Sync + 'static) {
        if let Some(orphans) = &self.holdings.orphans {
            orphans.notify.get_or_init(|| Box::new(notify));
        }
    }

    /// Returns false if none is known.
    pub(crate) fn delete_orphans(&self) -> Result<bool> {
        let Some((orphans, objects)) = self.holdings.orphans.as_ref().zip(self.medium.bucket())
        else {
            return Ok(false);
        };
        let _alone = orphans.deleting.lock();
        let known = orphans.known.lock().clone();
        objects.delete(known.iter().map(|&id| self.name_of(id)))?;
        orphans.known.lock().drain(..known.len());
        Ok(!known.is_empty())
    }

    /// Looks through one page of the listing. Returns false once it has seen them all.
    pub(crate) fn search_for_orphans(&self) -> Result<bool> {
        let Some((orphans, objects)) = self.holdings.orphans.as_ref().zip(self.medium.bucket())
        else {
            return Ok(false);
        };
        let mut under_way = orphans.search.lock();
        let Some(search) = &mut *under_way else { return Ok(false) };
        // After a failure it starts again, because the token may be what the server refused.
        let page = objects.list_page(Name::EXTENTS, search.next.take())?;
        for (name, _) in page.objects {
            if let Name::Extent { store, id } = name
                && store == self.store
                && id < search.opened_at
                && search.named.binary_search(&id).is_err()
            {
                orphans.add(id);
            }
        }
        search.next = page.next;
        under_way.take_if(|search| search.next.is_none());
        Ok(true)
    }
}
