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

/// What a definition takes in memory, beyond two copies of its name.
const DEFINITION_BYTES: u64 = 272;

/// A clone copies nothing.
pub(crate) type KeyspaceSet = rpds::RedBlackTreeSetSync<KeyspaceId>;

/// What all the handles to one keyspace share.
#[derive(Debug)]
pub(crate) struct KeyspaceState {
    pub(crate) id: KeyspaceId,
    pub(crate) name: Arc<str>,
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

    pub(crate) fn is_dropped(&self) -> bool {
        self.dropped_at.load() != Seq::LATEST
    }

    pub(crate) fn mark_dropped(&self, seq: Seq) {
        self.dropped_at.store(seq);
    }
}

pub(crate) struct Keyspaces {
    pub(crate) default: Arc<KeyspaceState>,
    table: RwLock<KeyspaceTable>,
    /// Held while one is created, dropped or placed. It comes before the write gate. It guards the
    /// last id given out: a read may still be under way with a dropped one, so none is given twice.
    pub(crate) changing: Mutex<KeyspaceId>,
}

#[derive(Default)]
struct KeyspaceTable {
    by_id: BTreeMap<KeyspaceId, Arc<KeyspaceState>>,
    /// Without the default one.
    by_name: BTreeMap<Arc<str>, KeyspaceId>,
    always_fast: KeyspaceSet,
    always_slow: KeyspaceSet,
    memory: u64,
}

impl KeyspaceTable {
    fn add(&mut self, keyspace: Arc<KeyspaceState>) {
        if keyspace.id != KeyspaceId::DEFAULT {
            self.by_name.entry(keyspace.name.clone()).or_insert(keyspace.id);
        }
        self.place(keyspace.id, keyspace.placement());
        self.memory += memory_of(&keyspace);
        self.by_id.insert(keyspace.id, keyspace);
    }

    fn remove(&mut self, id: KeyspaceId) {
        if let Some(keyspace) = self.by_id.remove(&id) {
            self.by_name.remove(&keyspace.name);
            self.place(id, Placement::Automatic);
            self.memory -= memory_of(&keyspace);
        }
    }

    fn place(&mut self, id: KeyspaceId, placement: Placement) {
        let Self { always_fast, always_slow, .. } = self;
        for (ids, of_ids) in [(always_fast, Placement::Fast), (always_slow, Placement::Slow)] {
            match (ids.contains(&id), placement == of_ids) {
                (false, true) => ids.insert_mut(id),
                (true, false) => _ = ids.remove_mut(&id),
                _ => {}
            }
        }
    }
}

impl Keyspaces {
    pub(super) fn new(index: &mut Index) -> Self {
        static OPENINGS: AtomicU64 = AtomicU64::new(0);
        let (opening, mut table) =
            (OPENINGS.fetch_add(1, Ordering::Relaxed), KeyspaceTable::default());
        for (id, definition) in index.directives().definitions() {
            table.add(state(id, definition, opening));
        }
        if !table.by_id.contains_key(&KeyspaceId::DEFAULT) {
            let unnamed = Definition { name: String::new(), placement: Placement::Automatic };
            table.add(state(KeyspaceId::DEFAULT, &unnamed, opening));
        }
        table.by_id.values().for_each(|state| index.place(state.id, state.placement()));
        let default = table.by_id[&KeyspaceId::DEFAULT].clone();
        let last_id = index.directives().unused_keyspace().map_or(u32::MAX, |unused| unused.0 - 1);
        Self { default, table: table.into(), changing: KeyspaceId(last_id).into() }
    }

    /// A keyspace that nobody can find until it is [added](Self::add).
    pub(crate) fn prepare(&self, id: KeyspaceId, definition: &Definition) -> Arc<KeyspaceState> {
        state(id, definition, self.default.opening)
    }

    pub(crate) fn add(&self, keyspace: Arc<KeyspaceState>) {
        self.table.write().add(keyspace);
    }

    pub(crate) fn remove(&self, id: KeyspaceId) {
        self.table.write().remove(id);
    }

    /// Returns the placement before. The keyspace must exist.
    pub(crate) fn place(&self, keyspace: &KeyspaceState, placement: Placement) -> Placement {
        let mut table = self.table.write();
        table.place(keyspace.id, placement);
        keyspace.placement.swap(placement)
    }

    /// What their definitions take.
    pub(crate) fn memory(&self) -> u64 {
        self.table.read().memory
    }

    /// The default one too.
    pub(crate) fn all(&self) -> Vec<Arc<KeyspaceState>> {
        self.table.read().by_id.values().cloned().collect()
    }

    pub(crate) fn named(&self, name: &str) -> Option<Arc<KeyspaceState>> {
        let table = self.table.read();
        table.by_id.get(table.by_name.get(name)?).cloned()
    }

    /// It has none for [`Placement::Automatic`].
    pub(crate) fn placed(&self, placement: Placement) -> KeyspaceSet {
        let table = self.table.read();
        match placement {
            Placement::Fast => table.always_fast.clone(),
            Placement::Slow => table.always_slow.clone(),
            Placement::Automatic => KeyspaceSet::default(),
        }
    }

    pub(crate) fn placement_of(&self, key: &[u8]) -> Placement {
        self.placement_if_any(key).unwrap_or_default()
    }

    /// Whether the keyspace of `key` still exists, and is not placed on the slow tier.
    pub(crate) fn takes_promotions(&self, key: &[u8]) -> bool {
        self.placement_if_any(key).is_some_and(|placement| placement != Placement::Slow)
    }

    fn placement_if_any(&self, key: &[u8]) -> Option<Placement> {
        self.table.read().by_id.get(&KeyspaceId::of(key)).map(|state| state.placement())
    }

    /// Fails unless `keyspace` is this store's, and exists for a reader of the commits up to `seq`.
    #[inline]
    pub(crate) fn check(&self, keyspace: &KeyspaceState, seq: Seq) -> Result<()> {
        let dropped_at = keyspace.dropped_at.load();
        match keyspace.opening == self.default.opening
            && (dropped_at == Seq::LATEST || seq < dropped_at)
        {
            true => Ok(()),
            false => Err(Error::NoKeyspace { name: keyspace.name.to_string() }),
        }
    }
}

fn memory_of(keyspace: &KeyspaceState) -> u64 {
    DEFINITION_BYTES + 2 * keyspace.name.len() as u64
}

fn state(id: KeyspaceId, definition: &Definition, opening: u64) -> Arc<KeyspaceState> {
    let (name, placement) =
        (definition.name.as_str().into(), AtomicCell::new(definition.placement));
    Arc::new(KeyspaceState {
        id,
        name,
        placement,
        dropped_at: AtomicCell::new(Seq::LATEST),
        opening,
    })
}
