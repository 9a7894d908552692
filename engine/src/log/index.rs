//! The ordered index: from a key to its places in the log and its slot in the heat side table.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use smallvec::SmallVec;

use super::books::Books;
use super::departures::Departures;
use super::directive::{Directive, Directives};
use super::keyspace_usage::KeyspaceUsage;
use super::packed::PackedMap;
use super::placed_usage::PlacedUsage;
use super::size_classes::SizeClasses;
use super::usage::SegmentTable;
use super::{Entry, LogVersion, NoteId, Place, RecordSet};
use crate::Placement;
use crate::ids::{Seq, Slot};
use crate::keys::KeyspaceId;
use crate::keys::{
    Direction, EmptyRanges, Expiries, Key, KeyHash, KeyRange, RangeDelete, Version, Versions,
};
use crate::layout::Geometry;

/// A record is live in `segments` exactly while an entry, a note or a directive names its place.
pub(crate) struct Index {
    keys: PackedMap,
    notes: BTreeMap<NoteId, Place>,
    note_bytes: u64,
    directives: Directives,
    tallies: BTreeMap<KeyspaceId, KeyspaceUsage>,
    /// Of all keyspaces.
    total: KeyspaceUsage,
    /// Of the keys' newest versions.
    pub(crate) expiries: Expiries,
    pub(crate) placed: PlacedUsage,
    pub(crate) sizes: SizeClasses,
    pub(crate) segments: SegmentTable,
    /// The last commit that readers can see.
    pub(crate) visible: Seq,
    /// The newest commit that has left the index, or bypassed it. A key that is not here has not
    /// been written since.
    pub(crate) departed: Seq,
    departures: Departures,
    pub(crate) empty_ranges: EmptyRanges,
    most_for_empty_ranges: u64,
    /// Counts the versions that have come, each of which may have left another dead.
    pub(crate) arrivals: u64,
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
            total: KeyspaceUsage::default(),
            expiries: Expiries::default(),
            placed: PlacedUsage::default(),
            sizes: SizeClasses::default(),
            segments: SegmentTable::new(geometry),
            visible,
            departed: visible,
            departures: Departures::up_to(visible),
            empty_ranges: EmptyRanges::default(),
            most_for_empty_ranges: 0,
            arrivals: 0,
            edits: 0,
        }
    }

    pub(crate) fn len(&self) -> u64 {
        self.keys.len()
    }

    /// The entries whose newest version is a value.
    pub(crate) fn values(&self) -> u64 {
        self.total.values
    }

    /// The part of the live bytes that tombstones and overwritten versions take.
    pub(crate) fn obsolete_bytes(&self) -> u64 {
        self.segments.live_bytes().saturating_sub(self.note_bytes + self.total.value_bytes)
    }

    pub(crate) fn memory(&self) -> u64 {
        self.keys.memory() + self.directives.memory() + self.empty_ranges.memory()
    }

    /// The limit also holds when puts cut them into more.
    pub(crate) fn limit_empty_ranges(&mut self, memory: u64) {
        self.most_for_empty_ranges = memory;
        self.empty_ranges.fit(memory);
    }

    /// Says where the keyspace counts in `placed`. That can be ahead of its definition.
    pub(crate) fn place(&mut self, keyspace: KeyspaceId, placement: Placement) {
        let tally = self.tallies.get(&keyspace).copied().unwrap_or_default();
        self.placed.place(keyspace, placement, tally);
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
        self.departures.add_range(delete.seq);
        self.keep_books(|index| index.directives.retire(&mut index.segments, delete));
    }

    /// For the versions of a key up to `seq`, which are leaving.
    pub(crate) fn notice_departure(&mut self, hash: KeyHash, seq: Seq) {
        self.departed = self.departed.max(seq);
        self.departures.add(hash, seq);
    }

    /// For the commit `seq`, which puts so many `rows` among `keys` straight into a run.
    pub(crate) fn notice_ingest(&mut self, seq: Seq, keys: &KeyRange, rows: u64) {
        self.departures.add_range(seq);
        self.empty_ranges.remove(keys);
        self.arrivals += rows;
    }

    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Option<Entry> {
        self.keys.get(key).map(Entry::decode)
    }

    /// Makes the searches for several `keys` quicker.
    pub(crate) fn prefetch<'a>(&self, keys: impl Iterator<Item = &'a [u8]>) {
        self.keys.prefetch(keys);
    }

    /// Without the versions beneath the one that a reader of the commits up to `seq` sees.
    #[inline]
    pub(crate) fn get_down_to(&self, key: &[u8], seq: Seq) -> Option<Entry> {
        let is_seen = |found: &[LogVersion]| found.last().is_some_and(|it| it.version.seq <= seq);
        self.keys.get(key).map(|bytes| Entry::decode_until(bytes, is_seen).0)
    }

    pub(crate) fn edits(&self) -> u64 {
        self.edits
    }

    /// Whether `key` is not in the log and surely has no version after `seq`, even one that has
    /// since been spilled or demoted. Only then may a version that was read as of `seq` be cached or promoted.
    ///
    /// The caller must have checked the range deletes of that same instant: one can become a
    /// tombstone and leave the log, all without a later commit.
    pub(crate) fn is_unwritten_since(&self, key: &[u8], version: Version, seq: Seq) -> bool {
        self.departures.of(KeyHash::of(key)).max(version.seq) <= seq
            && !self.is_ingesting()
            && self.keys.get(key).is_none()
            && !self.is_range_deleted(key, version)
    }

    /// Whether a run is about to become the next commit, beneath which nothing may be promoted.
    pub(crate) fn is_ingesting(&self) -> bool {
        self.departed > self.visible
    }

    /// One left with no versions is removed.
    pub(crate) fn edit<T>(&mut self, key: &[u8], change: impl FnOnce(&mut Entry) -> T) -> T {
        self.edit_newest(key, |_| usize::MAX, change)
    }

    /// For a `change` that adds a version of the commit `seq`, and thins the others. Snapshots can
    /// keep thousands, so it mostly sees only the newest, and the longer the entry the more rarely all.
    pub(crate) fn edit_for_write<T>(
        &mut self,
        key: &[u8],
        seq: Seq,
        change: impl FnOnce(&mut Entry) -> T,
    ) -> T {
        const SHORT_ENTRY: usize = 256;
        const NEWEST: usize = 4;
        let is_drawn = |odds| KeyHash::of(&seq.0.to_le_bytes()).0.is_multiple_of(odds as u64);
        let most = |len: usize| match len <= SHORT_ENTRY || is_drawn(len / SHORT_ENTRY) {
            true => usize::MAX,
            false => NEWEST,
        };
        self.edit_newest(key, most, change)
    }

    /// `most` gives, for the entry's encoded length, the number of versions that `change` sees. If
    /// there are more, it must leave one.
    fn edit_newest<T>(
        &mut self,
        key: &[u8],
        most: impl FnOnce(usize) -> usize,
        change: impl FnOnce(&mut Entry) -> T,
    ) -> T {
        let (keys, mut books) = self.keys_and_books();
        keys.edit(key, |old, new| {
            let most = most(old.map_or(0, <[u8]>::len));
            let decode = |bytes| Entry::decode_until(bytes, |found| found.len() == most);
            let (mut entry, older) = old.map(decode).unwrap_or_default();
            let before = Versions::from_slice(&entry.versions);
            let outcome = change(&mut entry);
            books.replace(key, &before, &entry);
            if !entry.versions.is_empty() {
                entry.encode(new);
                new.extend_from_slice(older);
            }
            outcome
        })
    }

    /// Removes `records`, and the versions beneath them, from a few entries at the front of `range`,
    /// and moves the range past those. `left` is given each key that has no version any more.
    pub(crate) fn remove_records(
        &mut self,
        range: &mut KeyRange,
        records: &RecordSet,
        mut left: impl FnMut(&[u8], KeyHash, Slot),
    ) {
        let mut departures = SmallVec::<[_; 64]>::new();
        let (keys, mut books) = self.keys_and_books();
        keys.edit_leaf(range, |key, old, new| {
            let mut entry = Entry::decode(old);
            let is_among = |it: &LogVersion| records.contains(books.segments, it.place);
            let Some(staying) = entry.versions.iter().position(is_among) else {
                return new.extend_from_slice(old);
            };
            let (before, hash) = (Versions::from_slice(&entry.versions), KeyHash::of(key));
            departures.push((hash, before[staying].version.seq));
            entry.versions.truncate(staying);
            books.replace(key, &before, &entry);
            if staying == 0 { left(key, hash, entry.slot) } else { entry.encode(new) }
        });
        departures.into_iter().for_each(|(hash, seq)| self.notice_departure(hash, seq));
    }

    /// The one way to change entries.
    #[inline]
    fn keys_and_books(&mut self) -> (&mut PackedMap, Books<'_>) {
        self.edits += 1;
        let books = Books {
            segments: &mut self.segments,
            sizes: &mut self.sizes,
            tallies: &mut self.tallies,
            total: &mut self.total,
            placed: &mut self.placed,
            expiries: &mut self.expiries,
            empty_ranges: &mut self.empty_ranges,
            most_for_empty_ranges: self.most_for_empty_ranges,
            arrivals: &mut self.arrivals,
        };
        (&mut self.keys, books)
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

    /// Visits a few thousand entries of `range`, or all if there are fewer. Returns how many each
    /// stands for.
    pub(crate) fn sample(&self, range: &KeyRange, mut visit: impl FnMut(&[u8], Entry)) -> f64 {
        const LEAVES: usize = 96;
        self.keys.sample(range, LEAVES, |key, value| visit(key, Entry::decode(value)))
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
