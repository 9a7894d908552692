//! What the index holds of the keyspaces that have a placement, kept up to date so that no put and
//! no step has to visit them all.

use std::collections::{BTreeMap, BTreeSet};

use super::keyspace_usage::KeyspaceUsage;
use crate::Placement;
use crate::keys::KeyspaceId;

#[derive(Default)]
pub(crate) struct PlacedUsage {
    /// None is automatic.
    placements: BTreeMap<KeyspaceId, Placement>,
    always_fast: KeyspaceUsage,
    /// Those that have entries, by the bytes of their values.
    always_slow: BTreeSet<(u64, KeyspaceId)>,
}

impl PlacedUsage {
    /// Of them all together.
    pub(crate) fn always_fast(&self) -> KeyspaceUsage {
        self.always_fast
    }

    /// The always-slow keyspace that has most in the log, and the bytes of those values.
    pub(crate) fn largest_always_slow(&self) -> Option<(u64, KeyspaceId)> {
        self.always_slow.last().copied()
    }

    pub(crate) fn has_several_always_slow(&self) -> bool {
        self.always_slow.len() > 1
    }

    /// `usage` is the keyspace's.
    pub(super) fn place(&mut self, id: KeyspaceId, placement: Placement, usage: KeyspaceUsage) {
        self.replace(id, usage, KeyspaceUsage::default());
        match placement {
            Placement::Automatic => self.placements.remove(&id),
            _ => self.placements.insert(id, placement),
        };
        self.replace(id, KeyspaceUsage::default(), usage);
    }

    #[inline]
    pub(super) fn replace(&mut self, id: KeyspaceId, old: KeyspaceUsage, new: KeyspaceUsage) {
        match self.placements.get(&id) {
            Some(Placement::Fast) => {
                let all = &mut self.always_fast;
                all.entries = all.entries + new.entries - old.entries;
                all.values = all.values + new.values - old.values;
                all.value_bytes = all.value_bytes + new.value_bytes - old.value_bytes;
                all.key_bytes = all.key_bytes + new.key_bytes - old.key_bytes;
            }
            Some(_) => {
                self.always_slow.remove(&(old.value_bytes, id));
                self.always_slow.extend((new.entries > 0).then_some((new.value_bytes, id)));
            }
            None => {}
        }
    }
}
