//! The ordered index: from a key to its places in the log and its slot in the heat side table.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use super::Place;
use super::directive::{Directive, Directives};
use super::packed::PackedMap;
use super::size_classes::SizeClasses;
use super::usage::SegmentTable;
use crate::encoding::{Decoder, Put};
use crate::ids::{ExtentId, Generation, Seq, Slot};
use crate::keys::KeyspaceId;
use crate::keys::{Direction, Key, KeyRange, RangeDelete, Version, Versions};
use crate::layout::Geometry;

/// A version in the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LogVersion {
    pub(crate) version: Version,
    pub(crate) place: Place,
}

/// What the log holds of a key: none older than anything that a run holds.
#[derive(Clone, Debug, Default)]
pub(crate) struct Entry {
    pub(crate) slot: Slot,
    /// Empty if the key is not in the log.
    pub(crate) versions: Versions<LogVersion>,
    /// Whether the one version was promoted, so that the slow tier holds it too.
    pub(crate) has_cold_copy: bool,
}

impl Entry {
    /// The version that a reader of the commits up to `seq` sees, if it is in the log.
    pub(crate) fn visible_at(&self, seq: Seq) -> Option<LogVersion> {
        self.versions.iter().find(|located| located.version.seq <= seq).copied()
    }

    fn encode(&self, out: &mut impl Put) {
        out.put_varint(u64::from(self.slot.0) << 1 | u64::from(self.has_cold_copy));
        for located in &self.versions {
            located.version.encode(out);
            located.place.encode(out);
        }
    }

    #[inline]
    fn decode(bytes: &[u8]) -> Self {
        let mut reader = Decoder(bytes);
        let packed: u64 = reader.varint().unwrap_or_default();
        let mut versions = Versions::new();
        while let Some(version) = Version::decode(&mut reader)
            && let Some(place) = Place::decode(&mut reader)
        {
            versions.push(LogVersion { version, place });
        }
        Self { slot: Slot((packed >> 1) as u32), versions, has_cold_copy: packed & 1 == 1 }
    }
}

/// What a note is about. It is dropped with its subject.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum NoteId {
    /// A copy of an extent's index.
    ExtentIndex(ExtentId),
    /// The heat of a segment's records.
    Heat(Generation),
    /// A copy of an extent's range filter.
    RangeFilter(ExtentId),
    /// A slice of the access log.
    Slice(u64),
    /// The heat of the rows in an extent of a fast run.
    RowHeat(ExtentId),
    /// The heat of the covered ranges.
    RangeHeat,
}

impl NoteId {
    const KEY_LEN: usize = 9;

    pub(crate) fn key(self) -> Key {
        let (subject, id) = match self {
            Self::ExtentIndex(extent) => (0, extent.0),
            Self::Heat(generation) => (1, generation.0),
            Self::RangeFilter(extent) => (2, extent.0),
            Self::Slice(number) => (3, number),
            Self::RowHeat(extent) => (4, extent.0),
            Self::RangeHeat => (5, 0),
        };
        let mut key = Key::new();
        key.put_u8(subject);
        key.put_u64(id);
        key
    }

    pub(crate) fn from_key(key: &[u8]) -> Option<Self> {
        let mut reader = Decoder(key);
        match (reader.u8()?, reader.u64()?) {
            (0, id) => Some(Self::ExtentIndex(ExtentId(id))),
            (1, id) => Some(Self::Heat(Generation(id))),
            (2, id) => Some(Self::RangeFilter(ExtentId(id))),
            (3, number) => Some(Self::Slice(number)),
            (4, id) => Some(Self::RowHeat(ExtentId(id))),
            (5, 0) => Some(Self::RangeHeat),
            _ => None,
        }
    }
}

/// What the index holds of one keyspace.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct KeyspaceUsage {
    pub(crate) entries: u64,
    /// The entries whose newest version is a value, and what that takes in the log and as a key.
    pub(crate) values: u64,
    pub(crate) value_bytes: u64,
    pub(crate) key_bytes: u64,
}

impl KeyspaceUsage {
    /// `sign` is 1 or -1.
    fn count(
        &mut self,
        key: &[u8],
        newest: Option<&LogVersion>,
        segments: &SegmentTable,
        sign: i64,
    ) {
        let add = |sum: &mut u64, amount: u64| *sum = sum.wrapping_add_signed(sign * amount as i64);
        add(&mut self.entries, newest.is_some().into());
        if let Some(newest) = newest.filter(|newest| newest.version.is_value()) {
            add(&mut self.values, 1);
            add(&mut self.value_bytes, segments.footprint(newest.place, key.len()));
            add(&mut self.key_bytes, key.len() as u64);
        }
    }
}

/// A record is live in `segments` exactly while an entry, a note or a directive names its place.
pub(crate) struct Index {
    keys: PackedMap,
    notes: BTreeMap<NoteId, Place>,
    note_bytes: u64,
    directives: Directives,
    tallies: BTreeMap<KeyspaceId, KeyspaceUsage>,
    pub(crate) sizes: SizeClasses,
    pub(crate) segments: SegmentTable,
    /// The last commit that readers can see.
    pub(crate) visible: Seq,
    /// The newest commit that has left the index, or bypassed it. A key that is not here has not
    /// been written since.
    pub(crate) departed: Seq,
    /// Counts the changes to entries, so that a reader can tell without a second search that its
    /// entry still stands.
    edits: u64,
}

impl Index {
    pub(super) fn new(geometry: Geometry, visible: Seq) -> Self {
        Self {
            keys: PackedMap::default(),
            notes: BTreeMap::new(),
            note_bytes: 0,
            directives: Directives::default(),
            tallies: BTreeMap::new(),
            sizes: SizeClasses::default(),
            segments: SegmentTable::new(geometry),
            visible,
            departed: visible,
            edits: 0,
        }
    }

    pub(crate) fn len(&self) -> u64 {
        self.keys.len()
    }

    pub(crate) fn memory(&self) -> u64 {
        self.keys.memory() + self.directives.memory()
    }

    pub(crate) fn tally(&self, keyspace: KeyspaceId) -> KeyspaceUsage {
        self.tallies.get(&keyspace).copied().unwrap_or_default()
    }

    #[inline]
    pub(crate) fn directives(&self) -> &Directives {
        &self.directives
    }

    #[inline]
    pub(crate) fn is_range_deleted(&self, key: &[u8], version: Version) -> bool {
        self.directives.range_deletes().deleted_at(key, version.seq).is_some()
    }

    pub(crate) fn add_directive(&mut self, directive: Directive, seq: Seq, place: Place) {
        self.keep_books(|index| index.directives.add(&mut index.segments, directive, seq, place));
    }

    pub(super) fn relocate_directive(&mut self, seq: Seq, key: Key, from: Place, to: Place) {
        self.keep_books(|index| index.directives.relocate(&mut index.segments, seq, key, from, to));
    }

    /// Whatever `delete` hides must be gone from both tiers and the cache, or hidden by another.
    pub(crate) fn retire(&mut self, delete: &RangeDelete) {
        self.departed = self.departed.max(delete.seq);
        self.keep_books(|index| index.directives.retire(&mut index.segments, delete));
    }

    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Option<Entry> {
        self.keys.get(key).map(Entry::decode)
    }

    pub(crate) fn edits(&self) -> u64 {
        self.edits
    }

    /// Whether `key` is not in the log and surely has no version after `seq`, even one that has
    /// since been spilled or demoted. Only then may a version that was read as of `seq` be cached or promoted.
    pub(crate) fn is_unwritten_since(&self, key: &[u8], version: Version, seq: Seq) -> bool {
        self.departed.max(version.seq) <= seq
            && self.keys.get(key).is_none()
            && !self.is_range_deleted(key, version)
    }

    /// Whether a run is about to become the next commit, beneath which nothing may be promoted.
    pub(crate) fn is_ingesting(&self) -> bool {
        self.departed > self.visible
    }

    /// The one way to change an entry. One left with no versions is removed.
    pub(crate) fn edit<T>(&mut self, key: &[u8], change: impl FnOnce(&mut Entry) -> T) -> T {
        self.edits += 1;
        self.keys.edit(key, |old, new| {
            let mut entry = old.map(Entry::decode).unwrap_or_default();
            let before = entry.versions.clone();
            let outcome = change(&mut entry);
            for (these, those) in [(&before, &entry.versions), (&entry.versions, &before)] {
                for LogVersion { version, place } in these {
                    let same = those.binary_search_by(|other| version.seq.cmp(&other.version.seq));
                    if same.ok().is_none_or(|at| those[at].place != *place) {
                        self.segments.toggle(*place, key.len());
                    }
                }
            }
            let len = |versions: &[LogVersion]| versions.first().map(|newest| newest.place.len);
            self.sizes.replace(len(&before), len(&entry.versions), key.len());
            let keyspace = KeyspaceId::of(key);
            let tally = self.tallies.entry(keyspace).or_default();
            tally.count(key, before.first(), &self.segments, -1);
            tally.count(key, entry.versions.first(), &self.segments, 1);
            if tally.entries == 0 {
                self.tallies.remove(&keyspace);
            }
            if !entry.versions.is_empty() {
                entry.encode(new);
            }
            outcome
        })
    }

    /// Visits the entries in `range`, decoding only those that `visit` asks for.
    pub(crate) fn scan(
        &self,
        range: &KeyRange,
        direction: Direction,
        mut visit: impl FnMut(&[u8], &dyn Fn() -> Entry) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.keys.scan(range, direction, |key, value| visit(key, &|| Entry::decode(value)))
    }

    pub(crate) fn note(&self, id: NoteId) -> Option<Place> {
        self.notes.get(&id).copied()
    }

    pub(crate) fn notes(&self) -> impl Iterator<Item = NoteId> {
        self.notes.keys().copied()
    }

    /// The part of the live bytes that notes and directives take.
    pub(crate) fn note_bytes(&self) -> u64 {
        self.note_bytes
    }

    pub(crate) fn set_note(&mut self, id: NoteId, place: Option<Place>) {
        let old = match place {
            Some(place) => self.notes.insert(id, place),
            None => self.notes.remove(&id),
        };
        let places = old.into_iter().chain(place);
        self.keep_books(|index| {
            places.for_each(|place| index.segments.toggle(place, NoteId::KEY_LEN))
        });
    }

    fn keep_books(&mut self, change: impl FnOnce(&mut Self)) {
        let others = self.segments.live_bytes() - self.note_bytes;
        change(self);
        self.note_bytes = self.segments.live_bytes() - others;
    }
}
