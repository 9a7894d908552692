//! Records that are about more than one key: range deletes, and keyspaces.
//!
//! All that a directive says is in its record's key. So a segment's summary repeats it, and
//! recovery needs no value. It stays on the fast tier for as long as it is in force.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Place;
use super::usage::SegmentTable;
use crate::Placement;
use crate::encoding::{Decoder, Put};
use crate::ids::Seq;
use crate::keys::KeyspaceId;
use crate::keys::{Key, KeyRange, RangeDelete, RangeDeletes};

/// What a directive takes in memory, beyond two copies of its key.
const OVERHEAD: u64 = 256;
const PLACEMENTS: [Placement; 3] = [Placement::Automatic, Placement::Fast, Placement::Slow];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Directive {
    DeleteRange(KeyRange),
    /// Replaces any earlier definition of the keyspace.
    Define(KeyspaceId, Definition),
    /// Ends the definition, and deletes the keyspace's whole range.
    Drop(KeyspaceId),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Definition {
    pub(crate) name: String,
    pub(crate) placement: Placement,
}

impl Directive {
    pub(crate) fn key(&self) -> Key {
        let mut key = Key::new();
        match self {
            Self::DeleteRange(range) => {
                key.put_u8(0);
                key.put_string(&range.start);
                key.put_string(&range.end);
            }
            Self::Define(id, Definition { name, placement }) => {
                key.put_u8(1);
                key.put_varint(id.0);
                key.put_u8(*placement as u8);
                key.put_string(name.as_bytes());
            }
            Self::Drop(id) => {
                key.put_u8(2);
                key.put_varint(id.0);
            }
        }
        key
    }

    pub(super) fn from_key(key: &[u8]) -> Option<Self> {
        let mut reader = Decoder(key);
        let directive = match reader.u8()? {
            0 => Self::DeleteRange(KeyRange {
                start: reader.string()?.into(),
                end: reader.string()?.into(),
            }),
            1 => {
                let (id, code) = (KeyspaceId(reader.varint()?), reader.u8()?);
                let placement =
                    PLACEMENTS.into_iter().find(|&placement| placement as u8 == code)?;
                Self::Define(
                    id,
                    Definition { name: str::from_utf8(reader.string()?).ok()?.into(), placement },
                )
            }
            2 => Self::Drop(KeyspaceId(reader.varint()?)),
            _ => return None,
        };
        (&directive.key()[..] == key).then_some(directive)
    }

    pub(crate) fn deleted_range(&self) -> Option<KeyRange> {
        match self {
            Self::DeleteRange(range) => Some(range.clone()),
            Self::Drop(id) => Some(id.prefix(&[])),
            Self::Define(..) => None,
        }
    }
}

/// The directives in force.
#[derive(Default)]
pub(crate) struct Directives {
    places: BTreeMap<(Seq, Key), Place>,
    definitions: BTreeMap<KeyspaceId, (Seq, Definition)>,
    range_deletes: Arc<RangeDeletes>,
    /// The last keyspace that any has named.
    last_keyspace: KeyspaceId,
    memory: u64,
    /// The part of that which range deletes take.
    range_delete_memory: u64,
}

impl Directives {
    #[inline]
    pub(crate) fn range_deletes(&self) -> &Arc<RangeDeletes> {
        &self.range_deletes
    }

    pub(crate) fn definitions(&self) -> impl Iterator<Item = (KeyspaceId, &Definition)> {
        self.definitions.iter().map(|(id, (_, definition))| (*id, definition))
    }

    /// Beyond every keyspace that exists, or whose records may not be gone yet.
    pub(crate) fn unused_keyspace(&self) -> Option<KeyspaceId> {
        self.last_keyspace.0.checked_add(1).map(KeyspaceId)
    }

    /// The first commit after `seq` that has a directive in force, and the ranges that it deletes.
    pub(crate) fn commit_after(&self, seq: Seq) -> Option<(Seq, Vec<KeyRange>)> {
        let later = self.places.range((seq.next(), Key::new())..).map(|(id, _)| id);
        let &(next, _) = later.clone().next()?;
        let keys = later.take_while(|(seq, _)| *seq == next);
        Some((
            next,
            keys.filter_map(|(_, key)| Directive::from_key(key)?.deleted_range()).collect(),
        ))
    }

    pub(crate) fn range_delete_memory(&self) -> u64 {
        self.range_delete_memory
    }

    pub(super) fn memory(&self) -> u64 {
        self.memory
    }

    /// Recovery may add them in any order.
    pub(super) fn add(
        &mut self,
        segments: &mut SegmentTable,
        directive: Directive,
        seq: Seq,
        place: Place,
    ) {
        if let Directive::Define(id, _) | Directive::Drop(id) = directive
            && let Some((defined_at, old)) = self.definitions.get(&id).cloned()
        {
            if defined_at <= seq {
                self.remove(segments, &Directive::Define(id, old), defined_at);
            } else if matches!(directive, Directive::Define(..)) {
                return;
            }
        }
        let key = directive.key();
        if self.places.contains_key(&(seq, key.clone())) {
            return;
        }
        segments.toggle(place, key.len());
        let memory = OVERHEAD + 2 * key.len() as u64;
        self.memory += memory;
        self.places.insert((seq, key), place);
        if let Some(range) = directive.deleted_range() {
            self.last_keyspace = self.last_keyspace.max(KeyspaceId::of(&range.start));
            self.range_delete_memory += memory;
            Arc::make_mut(&mut self.range_deletes).insert(RangeDelete { range, seq });
        } else if let Directive::Define(id, definition) = directive {
            self.last_keyspace = self.last_keyspace.max(id);
            self.definitions.insert(id, (seq, definition));
        }
    }

    /// For a range delete that has nothing left to hide.
    pub(super) fn retire(&mut self, segments: &mut SegmentTable, delete: &RangeDelete) {
        let drop = Directive::Drop(KeyspaceId::of(&delete.range.start));
        for directive in [Directive::DeleteRange(delete.range.clone()), drop] {
            if directive.deleted_range().as_ref() == Some(&delete.range) {
                self.remove(segments, &directive, delete.seq);
            }
        }
    }

    /// Follows a record that cleaning has copied, if it is still in force.
    pub(super) fn relocate(
        &mut self,
        segments: &mut SegmentTable,
        seq: Seq,
        key: Key,
        from: Place,
        to: Place,
    ) {
        let len = key.len();
        if let Some(place) = self.places.get_mut(&(seq, key)).filter(|place| **place == from) {
            *place = to;
            [from, to].into_iter().for_each(|place| segments.toggle(place, len));
        }
    }

    fn remove(&mut self, segments: &mut SegmentTable, directive: &Directive, seq: Seq) {
        let Some(((_, key), place)) = self.places.remove_entry(&(seq, directive.key())) else {
            return;
        };
        segments.toggle(place, key.len());
        let memory = OVERHEAD + 2 * key.len() as u64;
        self.memory -= memory;
        if let Some(range) = directive.deleted_range() {
            self.range_delete_memory -= memory;
            Arc::make_mut(&mut self.range_deletes).remove(&RangeDelete { range, seq });
        } else if let Directive::Define(id, _) = directive {
            self.definitions.remove(id);
        }
    }
}
