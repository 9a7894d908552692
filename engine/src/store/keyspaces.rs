//! The keyspaces that exist. Their definitions are directives in the log.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crossbeam::atomic::AtomicCell;
use parking_lot::{Mutex, RwLock};

use super::{Change, Store, Write};
use crate::base::{KeyspaceId, Seq};
use crate::fast::{Definition, Directive, Index};
use crate::{Error, FullCause, Placement, Result};

const MAX_NAME_LEN: usize = 255;
/// What a definition takes in memory, beyond two copies of its name.
const DEFINITION_BYTES: usize = 272;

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

    pub(super) fn mark_dropped(&self, seq: Seq) {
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

impl Store {
    pub(crate) fn create_keyspace(&self, name: &str) -> Result<Arc<KeyspaceState>> {
        let mut last_id = self.keyspaces.changing.lock();
        if let Some(existing) = self.keyspaces.named(name) {
            return Ok(existing);
        }
        if !(1..=MAX_NAME_LEN).contains(&name.len()) {
            return Err(Error::InvalidName { name: name.into() });
        }
        // Definitions never leave the fast tier, so they must not crowd out the means to drop them.
        let taken: usize =
            self.keyspaces.all().iter().map(|other| DEFINITION_BYTES + 2 * other.name.len()).sum();
        let has_room = taken as u64 <= (self.budget.index / 4).min(self.budget.pinned / 2);
        let unused = self.fast.index.read().directives().unused_keyspace();
        let id =
            unused.zip(last_id.0.checked_add(1)).map(|(unused, next)| unused.max(KeyspaceId(next)));
        let id = id.filter(|_| has_room).ok_or_else(|| self.full(FullCause::Keyspaces))?;
        *last_id = id;
        let definition = Definition { name: name.into(), placement: Placement::Automatic };
        let keyspace = state(id, &definition, self.keyspaces.default.opening);
        self.direct(&keyspace, Directive::Define(id, definition))?;
        self.keyspaces.by_id.write().insert(id, keyspace.clone());
        Ok(keyspace)
    }

    pub(crate) fn drop_keyspace(&self, name: &str) -> Result<bool> {
        let _alone = self.keyspaces.changing.lock();
        let Some(keyspace) = self.keyspaces.named(name) else { return Ok(false) };
        let dropped = self.direct(&keyspace, Directive::Drop(keyspace.id));
        // The commit may be in force although its sync failed.
        if keyspace.dropped_at.load() != Seq::LATEST {
            self.keyspaces.by_id.write().remove(&keyspace.id);
        }
        dropped.map(|()| true)
    }

    /// A keyspace is recorded as always fast only once all of it is there.
    pub(crate) fn set_placement(
        &self,
        keyspace: &KeyspaceState,
        placement: Placement,
    ) -> Result<()> {
        let _alone = self.keyspaces.changing.lock();
        self.keyspaces.check(keyspace, Seq::LATEST)?;
        let before = keyspace.placement.swap(placement);
        if before == placement {
            return Ok(());
        }
        let definition = Definition { name: keyspace.name.clone(), placement };
        let moved = if placement == Placement::Fast { self.pin(keyspace.id) } else { Ok(()) };
        let placed =
            moved.and_then(|()| self.direct(keyspace, Directive::Define(keyspace.id, definition)));
        self.wakers.migrator.wake();
        placed.inspect_err(|_| keyspace.placement.store(before))
    }

    fn direct(&self, keyspace: &KeyspaceState, directive: Directive) -> Result<()> {
        self.commit(&[Write { keyspace, change: Change::Directive(directive) }])
    }
}
