//! Deleting the objects that no run needs: those of freed extents, and those that a crash left.
//!
//! Dropping an extent only notes it here. So the extents that are dropped when the store closes,
//! which are all of them, stay in the bucket.

use std::sync::OnceLock;

use parking_lot::Mutex;
use thermocline_devices::PageToken;

use crate::Result;
use crate::device::{ObjectName, Objects};
use crate::ids::{ExtentId, IdSource, StoreId};
use crate::runs::RunSetState;

pub(super) struct Orphans {
    store: StoreId,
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
    pub(super) fn new(store: StoreId, state: &RunSetState, ids: &IdSource) -> Self {
        let named = state.extents().map(|extent| extent.id).collect();
        let search = Search { named, opened_at: ExtentId(ids.draw()), next: None };
        Self {
            store,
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

    pub(super) fn on_add(&self, notify: Box<dyn Fn() + Send + Sync>) {
        self.notify.get_or_init(|| notify);
    }

    /// Returns false if none is known.
    pub(super) fn delete(&self, objects: &Objects) -> Result<bool> {
        let _alone = self.deleting.lock();
        let known = self.known.lock().clone();
        objects.delete(known.iter().map(|&id| ObjectName::Extent { store: self.store, id }))?;
        self.known.lock().drain(..known.len());
        Ok(!known.is_empty())
    }

    /// Looks through one page of the listing. Returns false once it has seen them all.
    pub(super) fn search(&self, objects: &Objects) -> Result<bool> {
        let mut under_way = self.search.lock();
        let Some(search) = &mut *under_way else { return Ok(false) };
        // After a failure it starts again, because the token may be what the server refused.
        let page = objects.list_page(ObjectName::EXTENTS, search.next.take())?;
        for (name, _) in page.objects {
            if let ObjectName::Extent { store, id } = name
                && store == self.store
                && id < search.opened_at
                && search.named.binary_search(&id).is_err()
            {
                self.add(id);
            }
        }
        search.next = page.next;
        under_way.take_if(|search| search.next.is_none());
        Ok(true)
    }
}
