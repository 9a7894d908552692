//! Remembering where a scan has passed over nothing but deleted and expired keys.

use std::ops::ControlFlow;

use crate::ids::Seq;
use crate::keys::{Direction, EmptyRange, Key, KeyRange, ReadPoint};
use crate::tiers::Tiers;

/// Fewer in a row are as quickly passed over as skipped.
const FEWEST: u64 = 16;

#[derive(Default)]
pub(super) struct DeadKeys {
    /// Those since the last live key, or since the last were remembered.
    open: Option<Passed>,
    closed: Vec<Passed>,
    /// The latest range delete under which the scan has skipped rows unseen.
    skipped_under: Seq,
    /// The commit as of which it passed the latest.
    latest: Seq,
    has_failed: bool,
}

struct Passed {
    range: EmptyRange,
    /// The commits after this one were not looked at.
    as_of: Seq,
}

impl DeadKeys {
    /// For a key that has had no value `since` then, and up to the commit `as_of`.
    pub(super) fn pass(&mut self, key: &[u8], since: ReadPoint, as_of: Seq) {
        let since = since.latest(ReadPoint { seq: self.skipped_under, ..since });
        let range = EmptyRange { keys: KeyRange::only(key), since, dead_keys: 1 };
        self.latest = as_of;
        match &mut self.open {
            Some(open) => open.range.absorb(&range),
            None => self.open = Some(Passed { range, as_of }),
        }
    }

    /// For a key that has a value for some reader, or may have.
    #[inline]
    pub(super) fn interrupt(&mut self) {
        if self.open.is_some() {
            self.closed.extend(self.open.take().filter(|open| open.range.dead_keys >= FEWEST));
        }
    }

    /// For a scan that could not read some keys. It cannot tell where those end.
    pub(super) fn fail(&mut self) {
        self.has_failed = true;
    }

    /// For a scan that starts at the front of `unread`, or has skipped there.
    pub(super) fn resume_at(&mut self, unread: &KeyRange, direction: Direction, as_of: Seq) {
        let front = if direction == Direction::Forward { &unread.start } else { &unread.end };
        let keys = KeyRange { start: front.clone(), end: front.clone() };
        let range = EmptyRange { keys, since: ReadPoint::default(), dead_keys: 0 };
        let before = self.open.replace(Passed { range, as_of });
        self.closed.extend(before.filter(|before| before.range.dead_keys > 0));
    }

    pub(super) fn skip_under(&mut self, delete: Seq) {
        self.skipped_under = self.skipped_under.max(delete);
    }

    /// For the end of a stretch.
    pub(super) fn remember(&mut self, tiers: &Tiers, direction: Direction) {
        if self.has_failed {
            return self.closed.clear();
        }
        if let Some(Passed { range, .. }) =
            self.open.as_ref().filter(|it| it.range.dead_keys >= FEWEST)
        {
            let mut unread = KeyRange::all();
            unread.advance_beyond(&range.keys, direction);
            self.resume_at(&unread, direction, self.latest);
        }
        self.closed.drain(..).for_each(|passed| passed.remember(tiers));
    }
}

impl Passed {
    /// Leaves out the keys that have been written since, all of which must still be in the index.
    fn remember(self, tiers: &Tiers) {
        let Self { range, as_of } = self;
        let (mut index, mut written) = (tiers.log.index.write(), Vec::<Key>::new());
        if index.departed > as_of {
            return;
        }
        if index.visible > as_of {
            let _ = index.scan(&range.keys, Direction::Forward, |key, entry| {
                written.extend((entry().versions[0].version.seq > as_of).then(|| key.into()));
                ControlFlow::Continue(())
            });
        }
        let snapshots = tiers.snapshots.borrow_retention();
        index.empty_ranges.add(range, |start, end| snapshots.is_read_between(start, end));
        written.iter().for_each(|key| index.empty_ranges.remove_key(key));
        index.limit_empty_ranges(tiers.budget.empty_ranges);
    }
}
