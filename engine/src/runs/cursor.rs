//! Reading runs in key order, in either direction.

use std::cmp::Reverse;
use std::sync::Arc;

use bytes::Bytes;

use super::block_rows::NextRow;
use super::read_style::ReadStyle;
use super::run_cursor::RunCursor;
use super::{Gap, HeldBlocks, Piece, Row, Run, RunStore};
use crate::Result;
use crate::ids::{RunId, Seq};
use crate::keys::{Direction, KeyRange, RangeDelete, Version, Versions, compare};

/// Several runs as one. After an error it has moved past the keys at fault.
pub(crate) struct MergedCursor {
    /// Empty while it is [suspended](Self::suspend).
    runs: Vec<Arc<Run>>,
    cursors: Vec<RunCursor>,
    /// Those that have a row in hand, by its key and then by their age, with the foremost last.
    order: Vec<usize>,
    /// Whether every other has ended, so that the foremost has the next key.
    is_ready: bool,
    style: ReadStyle,
    store: Arc<RunStore>,
    has_read: bool,
    is_read_between: Option<ReadersBetween>,
}

/// What one reader finds of a key.
pub(crate) struct Seen {
    pub(crate) newest: Version,
    /// The newest version that the reader may see, and its value.
    pub(crate) visible: Option<(Version, Bytes)>,
}

/// Whether anybody sees the first commit and not the second.
type ReadersBetween = Box<dyn Fn(Seq, Seq) -> bool + Send + Sync>;

impl MergedCursor {
    pub(crate) fn for_scan(
        store: &Arc<RunStore>,
        runs: &[Arc<Run>],
        range: &KeyRange,
        direction: Direction,
    ) -> Self {
        Self::new(store, runs, range, ReadStyle::for_scan(store, direction))
    }

    /// Has a scan cache and hold the first blocks that it reads.
    pub(crate) fn warming(mut self, warms: bool) -> Self {
        self.style.warms = warms;
        self
    }

    /// Lets it leave out an overwritten long value that nobody reads.
    pub(crate) fn for_readers(
        mut self,
        is_read_between: impl Fn(Seq, Seq) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.is_read_between = Some(Box::new(is_read_between));
        self
    }

    pub(crate) fn for_merge(store: &Arc<RunStore>, runs: &[Arc<Run>], range: &KeyRange) -> Self {
        Self::new(store, runs, range, ReadStyle::for_background(store, runs))
    }

    /// For background work that [skips](Self::skip_to) from key to key.
    pub(crate) fn for_probing(store: &Arc<RunStore>, runs: &[Arc<Run>], range: &KeyRange) -> Self {
        let style = ReadStyle::for_background(store, runs);
        let first_read = style.max_read.min(store.shape.read_cost / 8);
        Self::new(store, runs, range, ReadStyle { first_read, ..style })
    }

    /// It reads only the blocks that are neither `held` nor cached.
    pub(crate) fn for_promotion(
        store: &Arc<RunStore>,
        runs: &[Arc<Run>],
        range: &KeyRange,
        held: HeldBlocks,
    ) -> Self {
        let style = ReadStyle { uses_caches: true, held, ..ReadStyle::for_background(store, runs) };
        Self::new(store, runs, range, style)
    }

    /// The blocks that it has held for [warming](Self::warming).
    pub(crate) fn into_held(self) -> HeldBlocks {
        let mut held = HeldBlocks::default();
        self.cursors.into_iter().for_each(|cursor| held.append(cursor.kept));
        held
    }

    /// Whether it has asked the device for any block.
    pub(crate) fn has_read(&self) -> bool {
        self.has_read
    }

    fn new(store: &Arc<RunStore>, runs: &[Arc<Run>], range: &KeyRange, style: ReadStyle) -> Self {
        let cursors = runs.iter().map(|run| RunCursor::new(run, range, &style)).collect();
        Self {
            runs: runs.into(),
            order: Vec::with_capacity(runs.len()),
            is_ready: false,
            cursors,
            style,
            store: store.clone(),
            has_read: false,
            is_read_between: None,
        }
    }

    /// Lets go of the runs, so that their space can be reused while it waits.
    pub(crate) fn suspend(&mut self) {
        self.runs.clear();
    }

    /// `runs` must be those that it was made with.
    pub(crate) fn resume(&mut self, runs: &[Arc<Run>]) {
        self.runs = runs.into();
    }

    /// Goes on at the front of `rest`, unless it is past that.
    pub(crate) fn skip_to(&mut self, rest: &KeyRange) {
        self.is_ready = false;
        for (cursor, run) in self.cursors.iter_mut().zip(&self.runs) {
            cursor.skip_to(run, rest, &self.style);
        }
    }

    /// Passes the pieces that have nothing but what `delete` hides. Its range must start where the cursor is.
    pub(crate) fn skip_deleted(&mut self, delete: &RangeDelete) {
        self.is_ready = false;
        for (cursor, run) in self.cursors.iter_mut().zip(&self.runs) {
            cursor.skip_deleted(run, delete, &self.style);
        }
    }

    /// The next key.
    #[inline]
    pub(crate) fn peek(&mut self) -> Result<Option<Bytes>> {
        self.peek_or_gap().map_err(|(_, gap)| gap.error)
    }

    /// The same, for a caller who wants to know what it could not read, and in which run.
    #[inline]
    pub(crate) fn peek_or_gap(&mut self) -> Result<Option<Bytes>, (RunId, Box<Gap>)> {
        if !self.is_ready {
            self.get_ready()?;
        }
        Ok(self.foremost().map(NextRow::shared_key))
    }

    #[inline]
    fn foremost(&self) -> Option<NextRow<'_>> {
        self.cursors[*self.order.last()?].rows.next()
    }

    /// Gives every run a row in hand, unless it has ended or may still wait.
    fn get_ready(&mut self) -> Result<(), (RunId, Box<Gap>)> {
        loop {
            self.order.clear();
            while self.fill()? {}
            (0..self.cursors.len()).for_each(|at| _ = self.enter_order(at));
            if !self.end_a_wait() {
                self.is_ready = self.cursors.iter().all(|cursor| !cursor.is_waiting);
                return Ok(());
            }
        }
    }

    /// Returns false if that cursor has no row in hand.
    #[inline]
    fn enter_order(&mut self, at: usize) -> bool {
        let key_of = |at: usize| self.cursors[at].rows.next().map(NextRow::key);
        let Some(key) = key_of(at) else { return false };
        let comes_later = |&other: &usize| {
            let by_key = self.style.direction.order(key_of(other).unwrap_or_default(), key);
            by_key.then(other.cmp(&at)).is_gt()
        };
        // Related keys tend to lie in one run, which then stays the foremost.
        match self.order.last().is_none_or(comes_later) {
            true => self.order.push(at),
            false => self.order.insert(self.order.partition_point(comes_later), at),
        }
        true
    }

    /// Moves on the foremost of the runs that wait. Returns false if all of those come after the foremost row.
    fn end_a_wait(&mut self) -> bool {
        let next = self.foremost().map(NextRow::key);
        let runs =
            self.cursors.iter().zip(&self.runs).enumerate().filter(|(_, (it, _))| it.is_waiting);
        let waiting = runs.filter_map(|(at, (cursor, run))| Some((at, &run.pieces[cursor.piece?])));
        let foremost = match self.style.direction {
            Direction::Forward => waiting
                .min_by_key(|(_, piece)| &piece.keys().start)
                .filter(|(_, piece)| next.is_none_or(|next| &piece.keys().start[..] <= next)),
            Direction::Backward => waiting
                .min_by_key(|(_, piece)| Reverse(&piece.keys().end))
                .filter(|(_, piece)| next.is_none_or(|next| next < &piece.keys().end[..])),
        };
        let Some((at, piece)) = foremost else { return false };
        let newer = self.cursors[..at].iter().filter_map(|cursor| cursor.rows.next());
        let mut replacing = newer.filter(|row| *piece.keys() == KeyRange::only(row.key()));
        let is_unread = self.is_read_between.as_ref().is_some_and(|is_read_between| {
            replacing.any(|row| !is_read_between(piece.info.oldest, row.version().seq))
        });
        match is_unread {
            true => self.cursors[at].pass_block(),
            false => self.cursors[at].is_waiting = false,
        }
        true
    }

    /// Has each run decode its next rows, and reads for all that cannot. Returns whether it read.
    fn fill(&mut self) -> Result<bool, (RunId, Box<Gap>)> {
        let mut reads = Vec::new();
        for (number, (cursor, run)) in self.cursors.iter_mut().zip(&self.runs).enumerate() {
            if cursor.rows.is_empty() {
                let wanted = cursor.fill(run, &self.style).map_err(|gap| (run.id, gap))?;
                reads.extend(wanted.into_iter().map(|read| (number, read)));
            }
        }
        if reads.is_empty() {
            return Ok(false);
        }
        if !self.style.in_background && !self.has_read {
            self.store.wasted.add_for_scan(reads.len() as u64 - 1);
        }
        self.has_read = true;
        let wanted: Vec<_> = (reads.iter())
            .map(|(number, read)| {
                (&*self.runs[*number].pieces[read.piece].info, read.range.clone())
            })
            .collect();
        let answers = match self.style.in_background {
            true => self.store.space.read_in_background(&wanted),
            false => self.store.space.read_each(&wanted),
        };
        for ((number, read), answer) in reads.into_iter().zip(answers) {
            self.cursors[number].accept(read, answer);
        }
        Ok(true)
    }

    /// Takes every version of `key`, which [`peek`](Self::peek) has just returned, newest first.
    pub(crate) fn take(&mut self, key: &[u8]) -> Versions<Row> {
        self.take_with(key, |_, _| ())
    }

    /// The same, and shows `visit` where each came from.
    #[inline]
    pub(crate) fn take_with(
        &mut self,
        key: &[u8],
        mut visit: impl FnMut(&Piece, &Row),
    ) -> Versions<Row> {
        let mut versions = Versions::new();
        self.pass(key, |piece, row| {
            let row = row.to_row();
            visit(piece, &row);
            versions.push(row);
        });
        if versions.len() > 1 {
            versions.sort_by_key(|row| Reverse(row.version.seq));
        }
        versions
    }

    /// The same, for a reader of the commits up to `seq`. `None` if no run has the key.
    #[inline]
    pub(crate) fn take_seen(&mut self, key: &[u8], seq: Seq) -> Option<Seen> {
        let mut seen = None::<Seen>;
        self.pass(key, |_, row| {
            let version = row.version();
            let Seen { newest, visible } =
                seen.get_or_insert(Seen { newest: version, visible: None });
            if version.seq > newest.seq {
                *newest = version;
            }
            if version.seq <= seq && visible.as_ref().is_none_or(|(best, _)| version.seq > best.seq)
            {
                *visible = Some((version, row.shared_value()));
            }
        });
        seen
    }

    /// Takes keys for as long as it has them in hand, each has only one version, and `take` accepts
    /// them. That is nearly every row of a scan, and needs no search for other versions.
    #[inline]
    pub(crate) fn take_single_rows(&mut self, mut take: impl FnMut(NextRow<'_>) -> bool) {
        while self.is_ready
            && let Some(&at) = self.order.last()
        {
            // Until one of its keys reaches this one, the foremost run stays so.
            let second = self.order.len().checked_sub(2).map(|second| self.order[second]);
            let (rows, rival) =
                match second.map(|second| self.cursors.get_disjoint_mut([at, second])) {
                    Some(Ok([foremost, second])) => {
                        (&mut foremost.rows, second.rows.next().map(NextRow::key))
                    }
                    Some(Err(_)) => return,
                    None => (&mut self.cursors[at].rows, None),
                };
            let is_ahead = |row: &NextRow<'_>| {
                rival.is_none_or(|rival| self.style.direction.order(row.key(), rival).is_lt())
            };
            let (mut has_moved, mut is_refused) = (false, false);
            while !is_refused && let Some(row) = rows.next().filter(is_ahead) {
                is_refused = !(row.is_only_version() && take(row));
                if !is_refused {
                    rows.pass();
                    has_moved = true;
                }
            }
            if is_refused || !has_moved {
                return;
            }
            self.order.pop();
            self.is_ready = self.enter_order(at);
        }
    }

    /// Visits the rows of `key`, those of newer runs first, and moves past them.
    #[inline]
    fn pass(&mut self, key: &[u8], mut visit: impl FnMut(&Piece, NextRow<'_>)) {
        while let Some(&at) = self.order.last() {
            let RunCursor { rows, piece, .. } = &mut self.cursors[at];
            let Some(row) = rows.next().filter(|row| compare(row.key(), key).is_eq()) else {
                break;
            };
            piece.iter().for_each(|&piece| visit(&self.runs[at].pieces[piece], row));
            rows.pass();
            self.order.pop();
            self.is_ready &= self.enter_order(at);
        }
    }

    /// Just after a `take`: the pieces in which the key was the last of a block.
    pub(super) fn pieces_just_finished(&self) -> impl Iterator<Item = &Piece> {
        let emptied = self
            .cursors
            .iter()
            .zip(&self.runs)
            .filter(|(it, _)| it.rows.is_empty() && !it.is_waiting);
        emptied.filter_map(|(cursor, run)| Some(&run.pieces[cursor.piece?]))
    }

    /// Just after a forward `peek`: for each run, how many pieces have no rows left.
    pub(super) fn pieces_finished(&self) -> Vec<(RunId, usize)> {
        let finished = |(cursor, run): (&RunCursor, &Arc<Run>)| {
            (run.id, cursor.piece.unwrap_or(run.pieces.len()))
        };
        self.cursors.iter().zip(&self.runs).map(finished).collect()
    }
}
