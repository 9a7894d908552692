//! Where a page or a directory was last found. This keeps neither in memory.
//!
//! While their cache has room for everything, the order of its queues does not matter. A reader then
//! follows a shortcut, and spares the cache's lock and a search of its table.

use std::sync::{Arc, Weak};

use parking_lot::RwLock;

use crate::Result;

#[derive(Debug)]
pub(super) struct Shortcut<T>(RwLock<Weak<T>>);

impl<T> Default for Shortcut<T> {
    fn default() -> Self {
        Self(RwLock::default())
    }
}

impl<T> Shortcut<T> {
    /// What it leads to, or else what `find` gives.
    #[inline]
    pub(super) fn follow_or(
        &self,
        is_crowded: bool,
        find: impl FnOnce() -> Result<Arc<T>>,
    ) -> Result<Arc<T>> {
        if is_crowded {
            return find();
        }
        let known = self.0.read().upgrade();
        known.map_or_else(|| find().inspect(|found| *self.0.write() = Arc::downgrade(found)), Ok)
    }
}
