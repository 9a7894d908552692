//! The keyspaces that exist. Their definitions are directives in the log.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crossbeam::atomic::AtomicCell;
use parking_lot::{Mutex, RwLock};

use crate::ids::Seq;
use crate::keys::KeyspaceId;
use crate::log::{Definition, Index};
use crate::{Error, Placement, Result};

/// What all the handles to one keyspace share.
#[derive(Debug)]
pub(crate) struct KeyspaceState {
    pub(crate) id: KeyspaceId,
    pub(crate) name: String,
    placement: AtomicCell<Placement>,
    dropped_at: AtomicCell<Seq>,
    /// Tells this opening of this store from every other in the process.
    opening: u64,
}

impl KeyspaceState {
    #[inline]
    pub(crate) fn placement(&self) -> Placement {
        self.placement.load()
    }

    /// Returns the one before.
    pub(crate) fn replace_placement(&self, placement: Placement) -> Placement {
        self.placement.swap(placement)
    }

    pub(crate) fn is_dropped(&self) -> bool {
        self.dropped_at.load() != Seq::LATEST
    }

    pub(crate) fn mark_dropped(&self, seq: Seq) {
        self.dropped_at.store(seq);
    }
}

pub(crate) struct Keyspaces {
    pub(crate) default: Arc<KeyspaceState>,
    by_id: RwLock<BTreeMap<KeyspaceId, Arc<KeyspaceState>>>,
    /// Held while one is created, dropped or placed. It comes before the write gate. It guards the
    /// last id given out: a read may still be under way with a dropped one, so none is given twice.
    pub(crate) changing: Mutex<KeyspaceId>,
}

impl Keyspaces {
    pub(super) fn new(index: &Index) -> Self {
        static OPENINGS: AtomicU64 = AtomicU64::new(0);
        let opening = OPENINGS.fetch_add(1, Ordering::Relaxed);
        let mut by_id: BTreeMap<_, _> = index
            .directives()
            .definitions()
            .map(|(id, definition)| (id, state(id, definition, opening)))
            .collect();
        let unnamed = Definition { name: String::new(), placement: Placement::Automatic };
        let default = by_id
            .entry(KeyspaceId::DEFAULT)
            .or_insert_with(|| state(KeyspaceId::DEFAULT, &unnamed, opening));
        let (default, last_id) = (default.clone(), by_id.keys().copied().max().unwrap_or_default());
        Self { default, by_id: RwLock::new(by_id), changing: Mutex::new(last_id) }
    }

    /// A keyspace that nobody can find until it is [added](Self::add).
    pub(crate) fn prepare(&self, id: KeyspaceId, definition: &Definition) -> Arc<KeyspaceState> {
        state(id, definition, self.default.opening)
    }

    pub(crate) fn add(&self, keyspace: Arc<KeyspaceState>) {
        self.by_id.write().insert(keyspace.id, keyspace);
    }

    pub(crate) fn remove(&self, id: KeyspaceId) {
        self.by_id.write().remove(&id);
    }

    /// The default one too.
    pub(crate) fn all(&self) -> Vec<Arc<KeyspaceState>> {
        self.by_id.read().values().cloned().collect()
    }

    pub(crate) fn named(&self, name: &str) -> Option<Arc<KeyspaceState>> {
        self.by_id
            .read()
            .values()
            .find(|state| state.id != KeyspaceId::DEFAULT && state.name == name)
            .cloned()
    }

    pub(crate) fn placed(&self, placement: Placement) -> Vec<KeyspaceId> {
        self.by_id
            .read()
            .values()
            .filter(|state| state.placement() == placement)
            .map(|state| state.id)
            .collect()
    }

    pub(crate) fn placement_of(&self, key: &[u8]) -> Placement {
        self.by_id
            .read()
            .get(&KeyspaceId::of(key))
            .map_or(Placement::Automatic, |state| state.placement())
    }

    /// Whether the keyspace of `key` still exists, and is not placed on the slow tier.
    pub(crate) fn takes_promotions(&self, key: &[u8]) -> bool {
        let by_id = self.by_id.read();
        by_id.get(&KeyspaceId::of(key)).is_some_and(|state| state.placement() != Placement::Slow)
    }

    /// Fails unless `keyspace` is this store's, and exists for a reader of the commits up to `seq`.
    #[inline]
    pub(crate) fn check(&self, keyspace: &KeyspaceState, seq: Seq) -> Result<()> {
        let dropped_at = keyspace.dropped_at.load();
        match keyspace.opening == self.default.opening
            && (dropped_at == Seq::LATEST || seq < dropped_at)
        {
            true => Ok(()),
            false => Err(Error::NoKeyspace { name: keyspace.name.clone() }),
        }
    }
}

fn state(id: KeyspaceId, definition: &Definition, opening: u64) -> Arc<KeyspaceState> {
    let (name, placement) = (definition.name.clone(), AtomicCell::new(definition.placement));
    Arc::new(KeyspaceState {
        id,
        name,
        placement,
        dropped_at: AtomicCell::new(Seq::LATEST),
        opening,
    })
}
